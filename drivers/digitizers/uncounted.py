"""What digitizers with no sample counter share: only the host's clock can show, and size, what they lose."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.digitizers.pace import Pace
from drivers.errors import InstrumentError, LinkError
from drivers.roles.digitizer import REMEMBERED_GAPS, Block, Condition, Event, Gap

_SILENCE_S = 5.0
_LOSS_SHOWN_S = 30.0
_CATCH_UP_POLLS = 20
OVERRUN_REMEDY = "close other programs, turn power saving off, and plug it in without a hub"

Counts = NDArray[np.signedinteger[Any]]
Slice = tuple[Counts, int]  # (inputs, samples), and a bit for each input that was over range


class UncountedDigitizer(ABC):
    """Numbers the samples, and holds them back while the stream is so late that some may be missing."""

    def __init__(self, noun: str, inputs: int, sample_rate_hz: float, max_lag_s: float) -> None:
        self.identity = noun
        self.sample_rate_hz = sample_rate_hz
        self.unready: str | None = None
        self.gaps: deque[Gap] = deque(maxlen=REMEMBERED_GAPS)
        self._noun, self._inputs, self._max_lag_s = noun, inputs, max_lag_s
        self._pace = Pace(sample_rate_hz, max_lag_s)
        self._held: list[Slice] = []  # until it is clear that nothing is missing before them
        self._events: list[Event] = []
        self._next_sample = 0
        self._counted_at: float | None = None  # the host's time of `_next_sample`
        self._heard_at, self._lost_at = 0.0, -math.inf
        self._break_cause = f"the {noun} was reopened"

    def read(self) -> list[Block]:
        try:
            return self._read()
        except InstrumentError as error:
            self.unready = str(error)
            self._break_cause, self._lost_at = str(error).partition(";")[0], time.monotonic()
            raise

    def conditions(self) -> list[Condition]:
        if time.monotonic() - self._lost_at > _LOSS_SHOWN_S:
            return [Condition("samples", self.identity, True, "none lost lately")]
        return [Condition("samples", self.identity, False, f"samples were lost; if it recurs, {OVERRUN_REMEDY}")]

    @abstractmethod
    def _fetch(self) -> list[Slice]:
        """What has arrived since the last call."""

    @abstractmethod
    def _restart(self, cause: str) -> None:
        """Drop whatever is on its way, and call `_resume`."""

    @abstractmethod
    def _block(self, counts: Counts, overflow: int) -> Block:
        """Scale a slice, and hand it to `_numbered`."""

    def _read(self) -> list[Block]:
        for _ in range(_CATCH_UP_POLLS):
            if not (self._poll() and self._pace.behind):
                break
        if self._pace.lost:  # where the hole lies among the held samples is unknown, so none of them can be timed
            self._lost_at = time.monotonic()
            self._restart(f"the {self._noun} dropped samples unannounced")
        if self._pace.behind or not self._held:
            return []
        blocks = [self._block(*held) for held in self._held]
        self._held, self._counted_at = [], self._heard_at
        return blocks

    def _poll(self) -> int:
        asked_at = time.monotonic()
        slices = self._fetch()
        self._held += slices
        samples = sum(counts.shape[1] for counts, _ in slices)
        self._pace.update(samples, asked_at, time.monotonic())
        if samples:
            self._heard_at = time.monotonic()
        elif asked_at - self._heard_at > _SILENCE_S:
            raise LinkError(f"the {self._noun} sent nothing for {_SILENCE_S:g} s; check its USB cable")
        return samples

    def _resume(self, cause: str) -> None:
        """The stream starts now. If it ran before, the time since its last block is a gap."""
        now = time.monotonic()
        if self._counted_at is not None:
            first = self._next_sample
            self._next_sample += max(1, round((now - self._counted_at) * self.sample_rate_hz))
            self._note(Gap(first, self._next_sample, tuple(range(self._inputs)), False, cause))
        self._counted_at = self._heard_at = now
        self._held, self._pace, self.unready = [], Pace(self.sample_rate_hz, self._max_lag_s), None

    def _note(self, gap: Gap) -> None:
        self.gaps.append(gap)
        self._events.append(gap.event)

    def _numbered(self, counts: Counts, volts_per_count: tuple[float, ...], clipped_count: int, overflow: int) -> Block:
        first, events = self._next_sample, tuple(self._events)
        self._next_sample, self._events = first + counts.shape[1], []
        over_range = tuple(bool(overflow >> index & 1) for index in range(self._inputs))
        return Block(first, counts, volts_per_count, clipped_count, over_range, events)
