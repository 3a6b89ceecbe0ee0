"""A field 400 m across, between a powerline, houses and an electric fence whose loads change through the day."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hardware_sim.site.noise import Fence, Floor, Mains
from hardware_sim.site.scene import Grid, Receiver, Source, Volts, generator

_FILTER_REACH = 16


@dataclass(frozen=True)
class Emitter:
    """Its field falls with the square of the distance beyond `near_m`. Sizes are per square metre, at 100 m."""

    name: str
    east_m: float
    north_m: float
    bearing_deg: float | None  # of a line through that place; None for a point
    near_m: float
    harmonic_v: float = 0.0  # a typical odd one
    hiss_v_per_rthz: float = 0.0
    spike_v: float = 0.0

    def reach(self, east_m: Volts, north_m: Volts) -> float:
        """The mean field at these places, over that at 100 m."""
        east_m, north_m = east_m - self.east_m, north_m - self.north_m
        distance_m = np.hypot(east_m, north_m)
        if self.bearing_deg is not None:
            distance_m = east_m * np.cos(np.radians(self.bearing_deg)) - north_m * np.sin(np.radians(self.bearing_deg))
        return float(np.mean((100**2 + self.near_m**2) / (distance_m**2 + self.near_m**2)))


POWERLINE = Emitter("powerline", -300.0, 0.0, 10.0, 15.0, harmonic_v=9e-9, hiss_v_per_rthz=1.5e-11)
HOUSES = Emitter("houses", 70.0, -270.0, None, 25.0, harmonic_v=5e-9, hiss_v_per_rthz=3e-11)
FENCE = Emitter("fence", 0.0, 260.0, 80.0, 30.0, spike_v=2e-7)
TOWN = Emitter("town", 3000.0, -9000.0, None, 1e7, hiss_v_per_rthz=2.5e-12)  # so far off that it is even


@dataclass(frozen=True)
class Landscape:
    """Everything on the mains follows the day's load, which changes fourfold; the fence follows the dew, twofold.

    Each source also strays from that by itself, by up to `independence` in the logarithm.
    """

    seed: int
    emitters: tuple[Emitter, ...] = (POWERLINE, HOUSES, FENCE, TOWN)
    day_s: float = 86_400.0
    independence: float = 0.1
    start_s: float = 0.0  # after the day's peak load, when the bench starts

    def load(self, emitter: Emitter, t_s: Volts) -> Volts:
        rate, turn = _habits(self.seed, emitter.name)
        day_rad = 2 * np.pi * (self.start_s + t_s) / self.day_s
        shared = 2 ** (0.5 * np.sin(day_rad) if emitter.spike_v else np.cos(day_rad))
        return np.asarray(shared * np.exp(self.independence * np.sin(rate * day_rad + turn)))


@cache
def _habits(seed: int, name: str) -> tuple[float, float]:
    rate, turn = generator(seed, "habits", name).uniform([3, 0], [8, 2 * np.pi])
    return float(rate), float(turn)


@dataclass(frozen=True)
class Pickup:
    """What square loops pick up in a landscape, behind a fourth-order low-pass. `locate` gives a loop's centre."""

    landscape: Landscape
    locate: Callable[[Receiver, float], tuple[float, float]]
    side_m: float = 10.0
    turns: int = 7
    low_pass_hz: float = 6000.0

    def coupling_m2(self, emitter: Emitter, east_m: float, north_m: float) -> float:
        across_m = self.side_m * np.linspace(-0.4, 0.4, 5)
        return self.side_m**2 * self.turns * emitter.reach(east_m + across_m[None], north_m + across_m[:, None])

    def kinds(self, grid: Grid, places_m: Sequence[tuple[float, float]]) -> Volts:
        """Harmonics, spikes and hiss apart, shaped (3, places, samples): the truth for a survey."""
        return np.array([_filtered(kind, grid.step_s, self.low_pass_hz) for kind in self._unfiltered(grid, places_m)])

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        places_m = [self.locate(receiver, grid.start_s) for receiver in receivers]
        return _filtered(self._unfiltered(grid, places_m).sum(axis=0), grid.step_s, self.low_pass_hz)

    def _unfiltered(self, grid: Grid, places_m: Sequence[tuple[float, float]]) -> Volts:
        wide = Grid(grid.step_s, grid.first - _FILTER_REACH, grid.count + 2 * _FILTER_REACH)
        seed, knots_s = self.landscape.seed, np.arange(np.floor(wide.start_s), wide.stop_s + 1)
        volts = np.zeros((3, len(places_m), wide.count))
        for emitter in self.landscape.emitters:
            load = np.interp(wide.t_s, knots_s, self.landscape.load(emitter, knots_s))
            couplings_m2 = np.array([self.coupling_m2(emitter, *place_m) for place_m in places_m])
            sizes = (emitter.harmonic_v, emitter.spike_v, emitter.hiss_v_per_rthz)
            shapes: tuple[Source, ...] = (Mains(seed, harmonic_v=1.0), Fence(seed, spike_v=1.0), Floor(seed, 1.0))
            for kind, size, shape in zip(volts, sizes, shapes, strict=True):
                if size:  # one waveform per emitter, so that every loop hears the same one
                    kind += np.outer(size * couplings_m2, load * shape.render(wide, [Receiver(emitter.name)])[0])
        return volts


def _filtered(volts: Volts, step_s: float, corner_hz: float) -> Volts:
    return np.array([np.convolve(row, _taps(step_s, corner_hz), "valid") for row in volts])


@cache
def _taps(step_s: float, corner_hz: float) -> Volts:
    """A Butterworth filter's magnitude, without its delay."""
    response = np.fft.irfft((1 + (np.fft.rfftfreq(1024, step_s) / corner_hz) ** 8) ** -0.5)
    return np.asarray(np.roll(response, _FILTER_REACH)[: 2 * _FILTER_REACH + 1])
