"""The amplifier and transmitter loop: the current that really flows, and what it does to the receivers."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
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


@dataclass(eq=False)
class Repetition:
    """A train: `first`, and again every `period_s` until there have been `count`."""

    first: Emission
    period_s: float
    alternating: bool
    count: float  # infinite where nothing bounds it
    now_s: Callable[[], float]

    def numbers(self, start_s: float, stop_s: float) -> range:
        """Of the pulses that overlap this time and have begun."""
        low = max(0.0, (start_s - self.first.end_s) / self.period_s)
        high = min(self.count, (min(stop_s, self.now_s()) - self.first.start_s) / self.period_s)
        return range(math.ceil(low), math.ceil(high))

    def pulse(self, number: int) -> Emission:
        first, sign = self.first, -1 if self.alternating and number % 2 else 1
        return Emission(
            first.start_s + number * self.period_s, first.frequency_hz, first.cycles, sign * first.current_a
        )


class TransmitterLoop:
    """Also the `Source` of the pulse's breakthrough and ring-down."""

    def __init__(self, amps_per_volt: float = 19.3, rise_s: float = 0.0002, ring_s: float = 0.0004) -> None:
        self.amps_per_volt, self.rise_s, self.ring_s = amps_per_volt, rise_s, ring_s
        self.trains: list[Repetition] = []
        self._singles = 0
        self._emissions: deque[Emission] = deque(maxlen=_REMEMBERED_PULSES)
        self._lock = threading.Lock()

    @property
    def emitted(self) -> int:
        """Pulses so far, those of trains included."""
        return self._singles + sum(len(train.numbers(-np.inf, np.inf)) for train in self.trains)

    def amplified(self, start_s: float, frequency_hz: float, cycles: float, peak_v: float) -> Emission:
        """The supply sags under load, so the nominal moment is not the true one."""
        wanted_a = self.amps_per_volt * peak_v
        return Emission(start_s, frequency_hz, cycles, wanted_a / (1 + abs(wanted_a) / 4000))

    def drive(self, start_s: float, frequency_hz: float, cycles: float, peak_v: float) -> None:
        with self._lock:
            self._emissions.append(self.amplified(start_s, frequency_hz, cycles, peak_v))
            self._singles += 1

    def cut(self) -> None:
        """No train begins another pulse."""
        for train in self.trains[-1:]:
            train.count = len(train.numbers(-np.inf, np.inf))

    def pulses(self, start_s: float = -np.inf, stop_s: float = np.inf) -> list[Emission]:
        """Single pulses and those of trains that overlap this time, oldest first."""
        repeated = [train.pulse(number) for train in self.trains for number in train.numbers(start_s, stop_s)]
        return sorted(self.emissions(start_s, stop_s) + repeated, key=lambda pulse: pulse.start_s)

    def emissions(self, start_s: float = -np.inf, stop_s: float = np.inf) -> list[Emission]:
        """The single pulses that overlap this time, oldest first."""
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
        for pulse in self.pulses(grid.start_s - 30 * lag_s, grid.stop_s):
            during = grid.between(pulse.start_s, pulse.end_s + 30 * lag_s)
            age_s = grid.t_s[during] - pulse.start_s
            envelope = np.exp(-np.maximum(grid.t_s[during] - pulse.end_s, 0) / lag_s) - np.exp(-age_s / lag_s)
            wave[during] += pulse.current_a * envelope * np.sin(2 * np.pi * pulse.frequency_hz * age_s + lead_rad)
        return wave
