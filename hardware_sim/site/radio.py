"""A naval radio station, far above the band, which a converter with no filter folds down into it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hardware_sim.faults import Faults
from hardware_sim.site.scene import Grid, Receiver, Volts, cosine, generator
from hardware_sim.site.site import Site

_FRAME_BITS = 4096
_LOWEST_ALIAS_HZ = 200.0


@dataclass(frozen=True)
class NavalStation:
    """Minimum-shift keying: each bit turns the phase by a quarter of a cycle, either way. It is 1.2 `baud` wide.

    The bench applies the receiver's `response` to samples, and so at the folded frequency, where a real receiver acts
    before the converter. The station is scaled to make up for that.
    """

    seed: int
    response: Callable[[float, float], complex] = lambda _frequency_hz, _t_s: 1.0
    carrier_hz: float = 22_100.0
    peak_v: float = 3e-6  # in the loop
    baud: float = 200.0

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        rate_hz = 1 / grid.step_s
        folded_hz = max(abs(self.carrier_hz - rate_hz * round(self.carrier_hz / rate_hz)), _LOWEST_ALIAS_HZ)
        peak_v = self.peak_v * abs(
            self.response(self.carrier_hz, grid.start_s) / self.response(folded_hz, grid.start_s)
        )
        keyed_rad = np.interp(grid.t_s * self.baud % _FRAME_BITS, np.arange(_FRAME_BITS + 1), _keying_rad(self.seed))
        sizes = [
            1.0 if loop.coincident else generator(self.seed, "radio", loop.name).uniform(0.6, 1.3) for loop in receivers
        ]
        return peak_v * np.outer(sizes, cosine(2 * np.pi * self.carrier_hz * grid.t_s + keyed_rad))


@lru_cache(maxsize=8)
def _keying_rad(seed: int) -> Volts:
    """The phase at each bit's edge. A frame has as many ones as zeros, so it repeats with no step."""
    bits = generator(seed, "keying").permutation(np.tile([-1.0, 1.0], _FRAME_BITS // 2))
    return np.asarray(np.pi / 2 * np.r_[0, np.cumsum(bits)])


@dataclass(frozen=True)
class _OnAir:
    station: NavalStation
    faults: Faults

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        on_air = np.zeros(grid.count, bool)
        for on_s, off_s in self.faults.spans("naval_station"):
            on_air[grid.between(on_s, off_s)] = True
        return on_air * self.station.render(grid, receivers) if on_air.any() else np.zeros((len(receivers), grid.count))


def add_radio(site: Site, faults: Faults) -> None:
    faults.declare({"naval_station": "Every loop hears 3 uV from a naval transmitter on 22.1 kHz."})
    site.disturbances.append(_OnAir(NavalStation(site.seed, site.receiver_response), faults))
