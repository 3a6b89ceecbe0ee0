"""Several boxes as one digitizer, their channels aligned by GPS time."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivers.digitizers.apsu.box import AHEAD_S, MAX_HELD_S, Box, BoxAddress, Piece
from drivers.digitizers.apsu.merge import CLIPPED_COUNT
from drivers.errors import InstrumentError
from drivers.roles.digitizer import REMEMBERED_GAPS, Block, Condition, Event, Gap

_LOST_COUNT = -(2**31)
_CAUGHT_UP_S, _BEHIND_S = 1.0, 2 * AHEAD_S
_MAX_DISAGREEMENT_S = 60.0
_LONGEST_GAP_ENTRY_S = 10.0  # a longer gap is journalled in parts, so that a run that ends inside it still shows it


class ApsuArray:
    """A box out of reach holds the stream back for as long as it can still have the samples, so none is lost.

    With `give_up_s`, the stream goes on without a dispensable box that has been away for that long.
    """

    def __init__(
        self,
        addresses: Sequence[BoxAddress],
        sample_rate_hz: float = 31_250.0,
        timeout_s: float = 3.0,
        max_time_error_s: float = 5e-6,
        give_up_s: float | None = None,
    ) -> None:
        self.identity = "Apsu-style boxes"
        self.sample_rate_hz = sample_rate_hz
        self.unready: str | None = None
        self.gaps: deque[Gap] = deque(maxlen=REMEMBERED_GAPS)
        self._addresses, self._timeout_s = addresses, timeout_s
        self._max_time_error_s, self._give_up_s = max_time_error_s, give_up_s
        self._boxes: list[Box] = []
        self._origin: int | None = None  # sample 0, like the positions below, numbered by GPS time
        self._position = 0
        self._catching_up = False
        self._open_gaps: dict[str, Gap] = {}
        self._clocks: dict[str, tuple[bool, float]] = {}  # lock and time error of each box's last merged sample
        self._events: list[Event] = []

    def open(self) -> None:
        try:
            for number, address in enumerate(self._addresses, 1):
                self._boxes.append(Box(f"box {number}", address, self._timeout_s))
            self._check()
        except InstrumentError:
            self.close()
            raise
        self.identity = f"Apsu-style boxes {', '.join(box.info.box_id for box in self._boxes)}"
        if self._origin is None:
            self._origin = self._position = self._newest()
        for box in self._boxes:
            box.start(self._position)

    def read(self) -> list[Block]:
        newest, first = self._newest(), self._position
        stop = min(self._decided(box, newest) for box in self._boxes)
        resumes = min((box.pieces[0].first for box in self._boxes if box.pieces), default=first)
        blocks = []
        if first < resumes <= stop:  # no box has these samples, so the count jumps
            self._merge(first, resumes, None)
            first = resumes
        if (stop := min(stop, first + self._samples(AHEAD_S))) > first:
            counts = np.full((sum(len(box.mergers) for box in self._boxes), stop - first), _LOST_COUNT, np.int32)
            over_range = self._merge(first, stop, counts)
            scales = tuple(scale for box in self._boxes for scale in box.volts_per_count)
            blocks = [Block(self._number(first), counts, scales, CLIPPED_COUNT, over_range, tuple(self._events))]
            self._events = []
        self.unready = self._why_unready(newest)
        return blocks

    def conditions(self) -> list[Condition]:
        conditions = []
        for box in self._boxes:
            fault = box.problem or self._clock_fault(box)
            for number, merger in zip(box.address.inputs, box.mergers, strict=True):
                if merger.disagrees and not fault:
                    fault = f"the two converters of input {number} of {box.name} disagree; use another input"
            conditions.append(Condition(box.name, box.info.box_id, not fault, fault or "GPS locked"))
        return conditions

    def close(self) -> None:
        boxes, self._boxes = self._boxes, []
        for box in boxes:
            box.close()

    def _check(self) -> None:
        seen: dict[str, str] = {}
        for box in self._boxes:
            if abs((rate_hz := 1e9 / box.info.period_ns) - self.sample_rate_hz) > 1e-6:
                raise InstrumentError(f"{box.name} samples at {rate_hz:g} Hz; set digitizer.sample_rate_hz to match")
            if (other := seen.setdefault(box.info.box_id, box.name)) != box.name:
                raise InstrumentError(f"{other} and {box.name} are both {box.info.box_id}; correct their addresses")
            if (behind_s := (self._newest() - box.status.newest) / rate_hz) > _MAX_DISAGREEMENT_S:
                raise InstrumentError(f"the GPS time of {box.name} is {behind_s:.0f} s behind another's; restart both")

    def _newest(self) -> int:
        return max(box.status.newest for box in self._boxes)

    def _samples(self, duration_s: float) -> int:
        return round(duration_s * self.sample_rate_hz)

    def _number(self, sample: int) -> int:
        return sample - (self._origin or 0)

    def _given_up(self, box: Box, newest: int) -> bool:
        away_s = (newest - box.status.newest) / self.sample_rate_hz
        return bool(box.problem and box.address.dispensable and self._give_up_s and away_s > self._give_up_s)

    def _decided(self, box: Box, newest: int) -> int:
        """Every sample of this box before the returned one is either here or will never be."""
        if self._given_up(box, newest):
            return newest
        if box.answering or not box.problem:
            return box.fetched
        shortest = min(other.info.capacity for other in self._boxes)
        return max(box.fetched, newest - min(box.info.capacity, shortest + self._samples(MAX_HELD_S)))

    def _merge(self, first: int, stop: int, counts: NDArray[np.int32] | None) -> tuple[bool, ...]:
        """Fill `counts` and move on to `stop`. Returns which inputs clipped."""
        over_range: list[bool] = []
        for box in self._boxes:
            rows, at = slice(len(over_range), len(over_range) + len(box.mergers)), first
            clipped, cause = np.zeros(len(box.mergers), bool), f"{box.name} was out of reach for too long"
            for piece in box.pieces.copy():
                low, high = max(piece.first, first), min(piece.stop, stop)
                if piece.first >= stop or counts is None:
                    cause = piece.gap_cause
                    break
                if low < high:
                    self._lose(box, rows, at, low, piece.gap_cause)
                    self._end_gap(box)
                    self._follow_clock(box, piece, low)
                    counts[rows, low - first : high - first] = piece.counts[:, low - piece.first : high - piece.first]
                    clipped, at = clipped | piece.over_range, high
            self._lose(box, rows, at, stop, cause)
            box.consumed(stop)
            over_range += clipped.tolist()
        self._position = stop
        return tuple(over_range)

    def _lose(self, box: Box, rows: slice, first: int, stop: int, cause: str) -> None:
        if stop <= first:
            return
        gap = Gap(self._number(first), self._number(stop), tuple(range(rows.start, rows.stop)), True, cause)
        if earlier := self._open_gaps.get(box.name):
            gap = replace(earlier, stop_sample=gap.stop_sample)
        self._open_gaps[box.name] = gap
        self.gaps.append(gap)
        if earlier and earlier in self.gaps:
            self.gaps.remove(earlier)
        if gap.stop_sample - gap.first_sample >= self._samples(_LONGEST_GAP_ENTRY_S):
            self._end_gap(box)

    def _end_gap(self, box: Box) -> None:
        if gap := self._open_gaps.pop(box.name, None):
            self._events.append(gap.event)

    def _follow_clock(self, box: Box, piece: Piece, sample: int) -> None:
        locked, error_s = self._clocks.get(box.name, (True, 0.0))
        if piece.locked != locked:  # on regaining lock, the error is the worst that the samples before could have
            change = {"box": box.name, "locked": piece.locked, "time_error_s": max(error_s, piece.time_error_s)}
            stamp = {"first_sample": self._number(sample), "gps_time_ns": sample * box.info.period_ns}
            self._events.append(("clock", stamp | change))
        self._clocks[box.name] = piece.locked, piece.time_error_s

    def _clock_fault(self, box: Box) -> str | None:
        if box.status.locked:
            return None
        return (
            f"{box.name} has lost GPS lock, so its clock may be {1e6 * box.status.time_error_s:.0f} µs out; "
            "give its antenna a clear view of the sky"
        )

    def _why_unready(self, newest: int) -> str | None:
        awaited = [box for box in self._boxes if not self._given_up(box, newest)]
        if problem := next((box.problem for box in awaited if box.problem), None):
            self._catching_up = True
            return problem
        behind_s = (newest - self._position) / self.sample_rate_hz
        self._catching_up = behind_s > (_CAUGHT_UP_S if self._catching_up else _BEHIND_S)
        if self._catching_up:
            return "the boxes still hold samples that have not been fetched; wait, or improve the radio link"
        if len(awaited) > 1:  # one box's channels drift together
            for box in awaited:
                if box.status.time_error_s > self._max_time_error_s and (fault := self._clock_fault(box)):
                    return fault
        return None
