"""The way of a sample: digitizer, store, and only then the engine and the bus.

One thread polls the digitizer and another writes, so a slow disk never delays a poll.
"""

import contextlib
import dataclasses
import queue
import secrets
import sqlite3
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future

from acq.bus import Publisher
from acq.rig import Rig
from acq.station.health import Health
from acq.station.interlock import Interlock
from drivers.errors import InstrumentError
from drivers.roles.digitizer import Block, Digitizer, Gap
from dsp.arrays import Real
from spinwell.documents.journal import (
    GAP,
    GapEntry,
)
from spinwell.jsonable import Row
from spinwell.store import blocks as codec
from spinwell.store.reader import RunReader
from spinwell.store.writer import RunWriter

_POLL_S = 0.02
_REOPEN_S = 1.0
_KEPT_S = 12.0
_BUS_BYTES_PER_S = 8e6
_BACKLOG_BYTES = 50e6  # waiting for the disk; beyond it the instrument's own buffer must hold them


class SampleStream:
    """Its sample count is the engine's clock: every delay in a sequence is counted in samples."""

    def __init__(
        self, rig: Rig, digitizer: Digitizer, publisher: Publisher, health: Health, interlock: Interlock | None = None
    ) -> None:
        self._interlock = interlock
        self._digitizer, self._publisher, self._health = digitizer, publisher, health
        self._gains = [channel.gain for channel in rig.channels]
        self._queue: queue.SimpleQueue[tuple[Block, float] | None] = queue.SimpleQueue()
        self._polled_bytes = self._taken_bytes = self._polled_stop = 0
        self._stopping = threading.Event()
        self._writing = threading.Lock()
        self._writer: RunWriter | None = None
        self._unstored: tuple[str, bool] | None = None  # why the file lacks the latest samples, and if by plan
        self._stored_from = 0  # the sample at which that writer was given
        self._told: dict[tuple[int, ...], int] = {}  # by inputs: where the latest gap that the driver described ends
        self._shift = 0  # our sample number less the driver's
        self._position = self._published = 0
        self._bus_free_at = 0.0
        self.advanced = threading.Condition()
        self.numbering = secrets.token_hex(4)  # sample numbers can be compared while this is unchanged
        self.failure: str | None = None  # why samples are not being stored
        self.outage: str | None = None  # why none are arriving
        self.whole_since = 0  # the first sample after the latest jump
        self.polled_at = 0.0  # every sample that had arrived by this `time.monotonic` is counted in `newest`
        self.received_at = time.time()  # when the newest stored sample left the digitizer
        opened: Future[None] = Future()
        self._polling = threading.Thread(target=self._poll, args=[opened], name="digitizer", daemon=True)
        self._polling.start()
        opened.result()
        self._heard_at = time.monotonic()
        self.sample_rate_hz = digitizer.sample_rate_hz
        self._recent = codec.RecentBlocks(round(_KEPT_S * self.sample_rate_hz))
        self._storing = threading.Thread(target=self._store, name="store", daemon=True)
        self._storing.start()

    @property
    def position(self) -> int:
        """One past the newest stored sample."""
        return self._position

    @property
    def newest(self) -> int:
        """One past the newest sample to arrive. Behind a slow disk this, and not `position`, is the present."""
        return self._polled_stop + self._shift

    @property
    def alive(self) -> bool:
        return self._polling.is_alive() and self._storing.is_alive()

    @property
    def silent_s(self) -> float:
        """How long ago the position last moved."""
        return time.monotonic() - self._heard_at

    @property
    def unready(self) -> str | None:
        """Why no pulse should be fired now."""
        return self._digitizer.unready

    def gaps(self, first: int, stop: int) -> list[Gap]:
        """The digitizer's recent gaps that touch these samples, in our numbering."""
        shifted = (
            dataclasses.replace(
                gap, first_sample=gap.first_sample + self._shift, stop_sample=gap.stop_sample + self._shift
            )
            for gap in self._digitizer.gaps.copy()
        )
        return [gap for gap in shifted if gap.first_sample < stop and gap.stop_sample > first]

    def samples(self, first: int, stop: int, inputs: Sequence[int]) -> Real:
        """Recent samples, in volts at the loop or amperes."""
        with self.advanced:
            blocks, forgotten = self._recent.since(first), first < self._position - _KEPT_S * self.sample_rate_hz
        if forgotten and (writer := self._writer):  # as when a receiver catches up after a dropout
            with RunReader(writer.path) as run:
                return codec.assemble(run.blocks(first, stop), first, stop, inputs, self._gains)
        return codec.assemble(blocks, first, stop, inputs, self._gains)

    def record_into(self, writer: RunWriter | None, gap_cause: str | None = None) -> int:
        """Store from the returned sample on. With None, samples only feed the live trace.

        `gap_cause` says why a file lacks the samples since it was last written to, unless that was planned.
        """
        with self._writing:
            self._journal_open_gaps()
            self._writer, self.failure, self._stored_from = writer, None, self._position
            self._told = {}
            self._unstored = gap_cause or "not recorded", gap_cause is None
            return self._position

    def suspend_storing(self, reason: str) -> None:
        """Until the next `record_into`."""
        with self._writing:
            self.failure = self.failure or reason

    def renumber(self, position: int) -> None:
        """Call the next sample `position`, to carry on the count of a run that another stream began."""
        with self._writing, self.advanced:
            self._shift += position - self._position
            self._position = self.whole_since = position
            self._recent = codec.RecentBlocks(round(_KEPT_S * self.sample_rate_hz))
            self.numbering = secrets.token_hex(4)

    def close(self) -> None:
        self._stopping.set()
        self._polling.join()
        self._queue.put(None)
        self._storing.join()

    def _journal_open_gaps(self) -> None:
        """A driver describes a gap when it closes, which is too late for a file that is left meanwhile."""
        if not (writer := self._writer) or self.failure:
            return
        for gap in self.gaps(self._stored_from, writer.stop_sample):
            if self._stored_from < writer.stop_sample and gap.stop_sample > self._told.get(gap.inputs, 0):
                entry: GapEntry = {
                    "first_sample": max(gap.first_sample, self._stored_from),
                    "stop_sample": min(gap.stop_sample, writer.stop_sample),
                    "inputs": list(gap.inputs),
                    "exact": gap.exact,
                    "cause": gap.cause,
                }
                with contextlib.suppress(sqlite3.Error):  # the entry that ends the run will meet the same
                    writer.add_entry(GAP, entry)

    def _poll(self, opened: Future[None]) -> None:
        digitizer = self._digitizer
        try:
            digitizer.open()
        except Exception as error:
            return opened.set_exception(error)
        self._report()
        opened.set_result(None)
        while not self._stopping.wait(_REOPEN_S if self.outage else _POLL_S):
            if self._polled_bytes - self._taken_bytes > _BACKLOG_BYTES:
                continue
            try:
                if self.outage:
                    digitizer.open()
                self._fetch()
                self.outage = None
            except InstrumentError as error:
                self.outage = str(error)
                digitizer.close()
            self._report()
        return digitizer.close()

    def _fetch(self) -> None:
        digitizer, interlock, asked_at = self._digitizer, self._interlock, time.monotonic()
        if not (blocks := digitizer.read()):
            return
        if interlock:  # first, so that no step sees samples that it has not
            for block in blocks:
                interlock.take(block, digitizer.sample_rate_hz)
            if not digitizer.unready:
                interlock.caught_up(asked_at)
        self._polled_stop, self.polled_at = blocks[-1].stop_sample, asked_at
        for block in blocks:
            self._polled_bytes += block.counts.nbytes
            self._queue.put((block, time.time()))

    def _report(self) -> None:
        detail = self.outage or f"{self._digitizer.sample_rate_hz / 1e3:g} kS/s"
        self._health.report("digitizer", self._digitizer.identity, not self.outage, detail)
        for part in self._digitizer.conditions():
            self._health.report(part.role, part.identity, part.ok, part.detail)

    def _store(self) -> None:
        while (first := self._queue.get()) is not None:
            batch = [first]
            while not self._queue.empty():
                if (waiting := self._queue.get()) is None:
                    return self._commit(batch)
                batch.append(waiting)
            self._commit(batch)
        return None

    def _commit(self, batch: list[tuple[Block, float]]) -> None:
        with self._writing:
            blocks = [self._shifted(block) for block, _ in batch]
            if self._writer and not self.failure:
                try:
                    self._writer.add_blocks(blocks, self._events(self._writer, blocks))
                except sqlite3.Error as error:  # set before the position moves, so no step takes them as stored
                    self.failure = write_failure(error)
            with self.advanced:
                for block in blocks:
                    if block.first_sample != self._position:
                        self.whole_since = block.first_sample
                    self._recent.add(block)
                    self._position = block.stop_sample
                self.received_at, self._heard_at = batch[-1][1], time.monotonic()
                self.advanced.notify_all()
        self._taken_bytes += sum(block.counts.nbytes for block in blocks)
        for block in blocks:
            self._publish(block)

    def _publish(self, block: Block) -> None:
        """The bus counts its backlog in messages, so a flood of large blocks, as after a dropout, is thinned."""
        self._published += 1
        if self._bus_free_at < (now := time.monotonic()) + 1:
            layout, counts = codec.encode(block)
            self._publisher.send("block", layout | {"number": self._published, "rate_hz": self.sample_rate_hz}, counts)
            self._bus_free_at = max(self._bus_free_at, now) + len(counts) / _BUS_BYTES_PER_S

    def _shifted(self, block: Block) -> Block:
        if not self._shift:
            return block
        events = tuple(
            (kind, {key: value + self._shift if key.endswith("_sample") else value for key, value in data.items()})
            for kind, data in block.events
        )
        return dataclasses.replace(block, first_sample=block.first_sample + self._shift, events=events)

    def _events(self, writer: RunWriter, blocks: list[Block]) -> list[tuple[str, Row]]:
        """The driver describes the samples that it lost, and we those that we did not store."""
        events: list[tuple[str, Row]] = [event for block in blocks for event in block.events]
        self._told |= {tuple(data["inputs"]): data["stop_sample"] for kind, data in events if kind == GAP}
        unstored, self._unstored = self._unstored, None
        if unstored and 0 < writer.stop_sample < self._position:
            gap: GapEntry = {
                "first_sample": writer.stop_sample,
                "stop_sample": self._position,
                "inputs": list(range(len(self._gains))),
                "exact": self.whole_since <= writer.stop_sample,
                "cause": unstored[0],
                "planned": unstored[1],
            }
            events.insert(0, (GAP, gap))
        return events


def write_failure(error: sqlite3.Error) -> str:
    return f"cannot write the run file ({error}); free some disk space"
