"""The amplifier and transmitter loop: the current that really flows, and what it does to the receivers."""

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hardware_sim.site.scene import Grid, Receiver, Volts

_REMEMBERED_PULSES = 20_000


@dataclass(frozen=True)
class Emission:
    """current_a sin(2 pi frequency_hz (t - start_s)) for whole cycles, in true time. A negative current is inverted."""

    start_s: float
    frequency_hz: float
    cycles: float
    current_a: float

    @property
    def end_s(self) -> float:
        return self.start_s + self.cycles / self.frequency_hz

    @property
    def moment_as(self) -> float:
        return abs(self.current_a) * self.cycles / self.frequency_hz

    @property
    def end_phase_rad(self) -> float:
        """Of the current as a cosine, at the end of the pulse."""
        return -np.pi / 2 if self.current_a > 0 else np.pi / 2


class TransmitterLoop:
    """Also the `Source` of the pulse's breakthrough and ring-down."""

    def __init__(self, amps_per_volt: float = 19.3, rise_s: float = 0.0002, ring_s: float = 0.0004) -> None:
        self.amps_per_volt, self.rise_s, self.ring_s = amps_per_volt, rise_s, ring_s
        self.emitted = 0
        self._emissions: deque[Emission] = deque(maxlen=_REMEMBERED_PULSES)
        self._lock = threading.Lock()

    def drive(self, start_s: float, frequency_hz: float, cycles: float, peak_v: float) -> None:
        wanted_a = self.amps_per_volt * peak_v
        with self._lock:  # the supply sags under load, so the nominal moment is not the true one
            self._emissions.append(Emission(start_s, frequency_hz, cycles, wanted_a / (1 + abs(wanted_a) / 4000)))
            self.emitted += 1

    def emissions(self, start_s: float = -np.inf, stop_s: float = np.inf) -> list[Emission]:
        """Those that overlap this time, oldest first."""
        found = []
        with self._lock:
            for emission in reversed(self._emissions):
                if emission.end_s < start_s:
                    break
                if emission.start_s < stop_s:
                    found.append(emission)
        return found[::-1]

    def current_a(self, grid: Grid) -> Volts:
        return self._carrier(grid, self.rise_s, 0.0)

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        coupling_v_per_a = np.array([2e-3 if loop.coincident else 2e-6 for loop in receivers])
        return np.outer(coupling_v_per_a, self._carrier(grid, self.ring_s, np.pi / 2))

    def _carrier(self, grid: Grid, lag_s: float, lead_rad: float) -> Volts:
        wave = np.zeros(grid.count)
        for pulse in self.emissions(grid.start_s - 30 * lag_s, grid.stop_s):
            during = grid.between(pulse.start_s, pulse.end_s + 30 * lag_s)
            age_s = grid.t_s[during] - pulse.start_s
            envelope = np.exp(-np.maximum(grid.t_s[during] - pulse.end_s, 0) / lag_s) - np.exp(-age_s / lag_s)
            wave[during] += pulse.current_a * envelope * np.sin(2 * np.pi * pulse.frequency_hz * age_s + lead_rad)
        return wave
