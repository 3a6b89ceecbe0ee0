"""The bench's true time."""

import contextlib
import threading
import time
from collections.abc import Iterator

_MAX_LEAD_S = 0.5


class BenchClock:
    """Seconds since the bench started, at `speed` times the host's pace.

    Faster than real time it waits for whoever is streaming, so a busy host slows the bench and loses nothing.
    At real time it waits for no one, like the world.
    """

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._lock = threading.RLock()
        self._still = False
        self._now_s, self._host_s = 0.0, time.monotonic()
        self._fetched_s: dict[object, float] = {}
        self._released_s = self._held_s = 0.0

    def now_s(self) -> float:
        with self._lock:
            if self._still:
                return self._now_s
            host_s = time.monotonic()
            elapsed_s, self._host_s = host_s - self._host_s, host_s
            ahead_s = self._now_s + self.speed * elapsed_s
            if self.speed > 1 and self._fetched_s:
                ahead_s = min(ahead_s, max(min(self._fetched_s.values()) + _MAX_LEAD_S, self._released_s))
            if self._now_s < self._held_s:
                ahead_s = self._now_s
            self._now_s = max(ahead_s, self._now_s + min(self.speed, 1.0) * elapsed_s)
            return self._now_s

    @contextlib.contextmanager
    def instant(self) -> Iterator[None]:
        """No time passes within, so no converter samples a moment whose events are still being decided."""
        with self._lock:
            self.now_s()
            self._still = True
            try:
                yield
            finally:
                self._still = False

    def release(self, until_s: float) -> None:
        """Wait for no reader before this time, as while a receiver's own buffer covers for it."""
        self._released_s = max(self._released_s, until_s)

    def hold(self, duration_s: float) -> None:
        """Keep to the host's pace for a while, for a fault that only the host's clock can reveal."""
        self._held_s = self.now_s() + duration_s

    def fetched(self, reader: object, until_s: float | None) -> None:
        """Note how far a stream has been read; None once it stops."""
        with self._lock:
            if until_s is None:
                self._fetched_s.pop(reader, None)
            else:
                self._fetched_s[reader] = until_s
