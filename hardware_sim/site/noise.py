"""Sources of noise: a floor, distant broadband sources, the mains, an electric fence, and a recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hardware_sim.site.scene import Grid, Receiver, Volts, generator, white

_TABLE_POINTS = 1 << 14
_PATH_TAPS = 3


@dataclass(frozen=True)
class Floor:
    """White noise that no two loops share."""

    seed: int
    density_v_per_rthz: float = 4e-9

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        sd_v = self.density_v_per_rthz * (0.5 / grid.step_s) ** 0.5
        return np.array([sd_v * white((self.seed, "floor", loop.name), grid.first, grid.count) for loop in receivers])


@dataclass(frozen=True)
class Broadband:
    """Distant sources that every loop hears, each loop with its own strength and colour."""

    seed: int
    density_v_per_rthz: float = 1.2e-8  # of each source
    sources: int = 2

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        volts = np.zeros((len(receivers), grid.count))
        for source in range(self.sources):
            noise = white((self.seed, "broadband", source), grid.first, grid.count + _PATH_TAPS - 1)
            for row, loop in zip(volts, receivers, strict=True):
                row += np.convolve(noise, _path(self.seed, source, loop.name), "valid")
        return np.asarray(volts * self.density_v_per_rthz * (0.5 / grid.step_s) ** 0.5)


@cache
def _path(seed: int, source: int, loop: str) -> Volts:
    rng = generator(seed, "path", source, loop)
    return np.asarray(rng.choice([-1, 1]) * rng.uniform(0.6, 1.3) * np.r_[1, rng.uniform(-0.4, 0.4, _PATH_TAPS - 1)])


@dataclass(frozen=True)
class Mains:
    """Harmonics locked to a wandering fundamental.

    At `wander` 1 the frequency strays by about 20 mHz and moves about 1 mHz a second, as a measured grid does.
    """

    seed: int
    fundamental_hz: float = 50.0
    harmonic_v: float = 5e-7  # a typical odd harmonic
    wander: float = 1.0
    top_hz: float = 5000.0

    def phase_rad(self, t_s: Volts) -> Volts:
        rates_hz, sizes_hz, phases_rad = _wander_terms(self.seed)
        knots_s = 0.01 * np.arange(np.floor(t_s[0] / 0.01), np.ceil(t_s[-1] / 0.01) + 1)
        stray_rad = np.sin(2 * np.pi * np.outer(knots_s, rates_hz) + phases_rad) @ (sizes_hz / rates_hz)
        return np.asarray(2 * np.pi * self.fundamental_hz * t_s + self.wander * np.interp(t_s, knots_s, stray_rad))

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        at = self.phase_rad(grid.t_s) * (_TABLE_POINTS / (2 * np.pi)) % _TABLE_POINTS
        below = at.astype(int)
        orders = int(min(self.top_hz, 0.45 / grid.step_s) / self.fundamental_hz)
        tables = np.array([_one_cycle(self.seed, loop.name, orders) for loop in receivers])
        load = 1 + 0.15 * np.sin(2 * np.pi * grid.t_s / 170 + self.seed)
        lower = tables[:, below]
        return np.asarray(self.harmonic_v * load * (lower + (at - below) * (tables[:, below + 1] - lower)))


@cache
def _wander_terms(seed: int) -> tuple[Volts, Volts, Volts]:
    rng = generator(seed, "wander")
    rates_hz = np.geomspace(0.002, 0.8, 14) * rng.uniform(0.85, 1.15, 14)
    return rates_hz, 0.02 * (0.002 / rates_hz) ** 0.9, rng.uniform(0, 2 * np.pi, 14)


@cache
def _one_cycle(seed: int, loop: str, orders: int) -> Volts:
    rng = generator(seed, "mains", loop)
    sizes, turns = rng.uniform([0.5, 0], [1.5, 1], (orders, 2)).T
    spectrum = np.zeros(_TABLE_POINTS // 2 + 1, complex)
    spectrum[1 : orders + 1] = np.where(np.arange(orders) % 2, 0.15, 1.0) * sizes * np.exp(2j * np.pi * turns)
    cycle = np.fft.irfft(spectrum) * _TABLE_POINTS / 2
    return np.asarray(np.r_[cycle, cycle[:2]])


@dataclass(frozen=True)
class Fence:
    """An energiser that discharges at a steady beat; each discharge rings in the receiver."""

    seed: int
    period_s: float = 1.37
    spike_v: float = 6e-5
    ring_hz: float = 2300.0
    ring_s: float = 0.0006

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        volts = np.zeros((len(receivers), grid.count))
        for beat in range(int(grid.start_s / self.period_s) - 1, int(grid.stop_s / self.period_s) + 1):
            at_s = (beat + generator(self.seed, "beat", beat).uniform(0, 0.05)) * self.period_s
            ringing = grid.between(at_s, at_s + 20 * self.ring_s)
            age_s = grid.t_s[ringing] - at_s
            for row, loop in zip(volts, receivers if len(age_s) else (), strict=False):
                size, turn = generator(self.seed, "spike", beat, loop.name).uniform([0.4, 0], [1.6, 1])
                ring = np.exp(-age_s / self.ring_s) * np.sin(2 * np.pi * (self.ring_hz * age_s + turn))
                row[ringing] += self.spike_v * size * ring
        return volts


class Replay:
    """A recording, played round and round in every loop. A recording with more channels gives each loop its own."""

    def __init__(self, samples_v: Volts, sample_rate_hz: float) -> None:
        from scipy.interpolate import CubicSpline
        from scipy.signal import resample

        dense = resample(np.atleast_2d(samples_v), 4 * samples_v.shape[-1], axis=1)  # so that a spline is exact enough
        self._length_s = samples_v.shape[-1] / sample_rate_hz
        knots_s = np.linspace(0, self._length_s, dense.shape[1] + 1)
        self._spline = CubicSpline(knots_s, np.c_[dense, dense[:, :1]], axis=1)

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        channels = self._spline(grid.t_s % self._length_s)
        return np.asarray(channels[np.arange(len(receivers)) % len(channels)])
