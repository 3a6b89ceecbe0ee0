"""One supervised process."""

import contextlib
import dataclasses
import logging
import multiprocessing
import time
from multiprocessing.context import SpawnContext

from acq.lifeline import BEAT, BUSY, READY, Serve, Setup, run_child

log = logging.getLogger(__name__)
START_TIMEOUT_S = 120.0
BUSY_LIMIT_S = 120.0  # of computing without a beat, which may be an endless loop
_GRUDGE_S = 3600.0
_SETTLED_S, _LONGEST_DELAY_S = 30.0, 10.0


def _context() -> SpawnContext:
    return multiprocessing.get_context("spawn")  # the one method that every system has


class Child:
    """Its times are counted in the supervisor's ticks, so a laptop that slept does not make it look hung."""

    def __init__(self, name: str, serve: Serve, setup: Setup) -> None:
        self.name, self._serve, self._setup = name, serve, setup
        self.failure: str | None = None  # its own words for why it last gave up
        self.restarts = 0
        self.silent_s = 0.0  # since its last beat
        self.idle_s = 0.0  # since it last beat or computed
        self.killed_as_hung = False  # until its successor is ready
        self._hung_at: list[float] = []
        self.due_at: float | None = None  # when a dead one is to be started again
        self._quick_deaths = 0
        self._spawn(setup)

    def listen(self, elapsed_s: float) -> None:
        self.silent_s += elapsed_s
        self.idle_s += elapsed_s
        with contextlib.suppress(EOFError, OSError):
            while self.pipe.poll():
                news, self.idle_s = self.pipe.recv(), 0.0
                if news != BUSY:
                    self.silent_s = 0.0
                if news == READY:
                    self.ready, self.failure, self.killed_as_hung = True, None, False
                elif news not in (BEAT, BUSY):
                    self.failure = news

    def hung(self, limit_s: float) -> bool:
        return self.silent_s > (limit_s if self.ready else START_TIMEOUT_S)

    def hung_at_work(self, limit_s: float) -> bool:
        """For a worker, which may compute for long between beats.

        Each hang in the last hour doubles the limits, so that an honest computation is finished in the end.
        """
        patience = 1 << sum(time.monotonic() - at < _GRUDGE_S for at in self._hung_at)
        return self.hung(patience * BUSY_LIMIT_S) or (self.ready and self.idle_s > patience * limit_s)

    def note_hang(self) -> None:
        self.killed_as_hung = True
        self._hung_at = [at for at in self._hung_at if time.monotonic() - at < _GRUDGE_S] + [time.monotonic()]

    def bury(self) -> None:
        """Kill it if need be, and set the time of its restart: later each time that it fails to get going."""
        self.end(0.0)
        settled = self.ready and time.monotonic() - self._started_at > _SETTLED_S
        self._quick_deaths = 0 if settled else self._quick_deaths + 1
        delay_s = min(0.05 * self._quick_deaths, 1.0) if self.ready else min(0.5 * self._quick_deaths, _LONGEST_DELAY_S)
        if self.process.exitcode == 0:  # by a signal, which has probably reached the supervisor too
            delay_s = max(delay_s, 1.0)
        self.ready, self.due_at = False, time.monotonic() + delay_s

    def restart(self) -> None:
        self._spawn(dataclasses.replace(self._setup, restarted=True))
        self.restarts, self.due_at = self.restarts + 1, None

    def end(self, patience_s: float) -> None:
        if not patience_s:
            self.process.kill()
        self.pipe.close()
        self.process.join(patience_s or None)
        self.process.kill()
        self.process.join()

    def _spawn(self, setup: Setup) -> None:
        spawn = _context()
        ours, theirs = spawn.Pipe()
        with theirs:
            process = spawn.Process(target=run_child, args=(self._serve, setup, theirs), name=self.name)
            process.start()
        log.info("started %s as process %s", self.name, process.pid)
        self.process, self.pipe = process, ours
        self.ready = False
        self.silent_s, self.idle_s, self._started_at = 0.0, 0.0, time.monotonic()
