"""Listens to the magnetometer for as long as the daemon runs."""

import statistics
import threading
import time
from collections import deque
from collections.abc import Callable

from acq.engine.health import Health
from drivers.errors import InstrumentError
from drivers.roles.magnetometer import FieldReading, Magnetometer

STALE_S = 30.0
_REOPEN_S = 1.0


class FieldMonitor:
    def __init__(self, magnetometer: Magnetometer, health: Health, log: Callable[[FieldReading], None]) -> None:
        self._magnetometer, self._health, self._log = magnetometer, health, log
        self._good: deque[tuple[float, float]] = deque(maxlen=5)  # host time and Larmor frequency
        self._stopping = threading.Event()
        magnetometer.open()
        self._report(True, "waiting for a reading")
        self._thread = threading.Thread(target=self._listen, name="magnetometer", daemon=True)
        self._thread.start()

    def larmor_hz(self) -> float | None:
        """The median of the last few good readings, since no magnetometer's line has a checksum."""
        fresh = [hz for at, hz in self._good.copy() if time.monotonic() - at < STALE_S]
        return statistics.median(fresh) if fresh else None

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _listen(self) -> None:
        is_open, heard_at = True, time.monotonic()
        while not self._stopping.wait(0 if is_open else _REOPEN_S):
            try:
                if not is_open:
                    self._magnetometer.open()
                    is_open = True
                for reading in self._magnetometer.read():
                    heard_at = time.monotonic()
                    self._take(reading)
                if time.monotonic() - heard_at > STALE_S:
                    self._report(False, "silent; check that real-time transfer is on and its memory is not full")
            except InstrumentError as error:
                self._report(False, str(error))
                self._magnetometer.close()
                is_open = False
        self._magnetometer.close()

    def _take(self, reading: FieldReading) -> None:
        if reading.larmor_hz is None or reading.field_t is None:
            self._report(False, str(reading.fault))
        else:
            self._good.append((time.monotonic(), reading.larmor_hz))
            self._report(True, f"{1e9 * reading.field_t:.1f} nT, {reading.larmor_hz:.2f} Hz")
        self._log(reading)

    def _report(self, ok: bool, detail: str) -> None:
        self._health.report("magnetometer", self._magnetometer.identity, ok, detail)
