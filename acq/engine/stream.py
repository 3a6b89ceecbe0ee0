"""The way of a sample: digitizer, store, and only then the engine and the bus.

One thread polls the digitizer and another writes, so a slow disk never delays a poll.
"""

import queue
import sqlite3
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future

from acq import blocks as codec
from acq.bus import Publisher
from acq.engine.health import Health
from acq.rig import Rig
from acq.store.writer import RunWriter
from drivers.errors import InstrumentError
from drivers.roles.digitizer import Block, Digitizer
from dsp.arrays import Real

_POLL_S = 0.02
_REOPEN_S = 1.0
_KEPT_S = 12.0


class SampleStream:
    """Its sample count is the engine's clock: every delay in a sequence is counted in samples."""

    def __init__(self, rig: Rig, digitizer: Digitizer, publisher: Publisher, health: Health) -> None:
        self._digitizer, self._publisher, self._health = digitizer, publisher, health
        self._gains = [channel.gain for channel in rig.channels]
        self._queue: queue.SimpleQueue[tuple[Block, float] | None] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._writing = threading.Lock()
        self._writer: RunWriter | None = None
        self._published = 0
        self.advanced = threading.Condition()
        self.failure: str | None = None  # why samples are not being stored
        self.received_at = time.time()  # when the newest stored sample left the digitizer
        opened: Future[None] = Future()
        self._polling = threading.Thread(target=self._poll, args=[opened], name="digitizer", daemon=True)
        self._polling.start()
        opened.result()
        self.sample_rate_hz = digitizer.sample_rate_hz
        self._recent = codec.RecentBlocks(round(_KEPT_S * self.sample_rate_hz))
        self._storing = threading.Thread(target=self._store, name="store", daemon=True)
        self._storing.start()

    @property
    def position(self) -> int:
        """One past the newest stored sample."""
        with self.advanced:
            return self._recent.stop_sample

    def samples(self, first: int, stop: int, inputs: Sequence[int]) -> Real:
        """Recent samples, in volts at the loop or amperes."""
        with self.advanced:
            blocks = self._recent.since(first)
        return codec.assemble(blocks, first, stop, inputs, self._gains)

    def record_into(self, writer: RunWriter | None) -> int:
        """Store from the returned sample on. With None, samples only feed the live trace."""
        with self._writing:
            self._writer, self.failure = writer, None
            return self.position

    def close(self) -> None:
        self._stopping.set()
        self._polling.join()
        self._queue.put(None)
        self._storing.join()

    def _poll(self, opened: Future[None]) -> None:
        digitizer = self._digitizer
        try:
            digitizer.open()
        except Exception as error:
            return opened.set_exception(error)
        opened.set_result(None)
        is_open = True
        while not self._stopping.wait(_POLL_S if is_open else _REOPEN_S):
            try:
                if not is_open:
                    digitizer.open()
                    is_open = True
                for block in digitizer.read():
                    self._queue.put((block, time.time()))
                self._health.report("digitizer", digitizer.identity, True, f"{digitizer.sample_rate_hz / 1e3:g} kS/s")
            except InstrumentError as error:
                self._health.report("digitizer", digitizer.identity, False, str(error))
                digitizer.close()
                is_open = False
        return digitizer.close()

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
        blocks = [block for block, _ in batch]
        with self._writing:
            try:
                if self._writer:
                    self._writer.add_blocks(blocks)
            except sqlite3.Error as error:
                self.failure = f"cannot write the run file ({error}); free some disk space"
                return
            with self.advanced:
                for block in blocks:
                    self._recent.add(block)
                self.received_at = batch[-1][1]
                self.advanced.notify_all()
        for block in blocks:
            layout, counts = codec.encode(block)
            self._published += 1
            self._publisher.send("block", layout | {"number": self._published, "rate_hz": self.sample_rate_hz}, counts)
