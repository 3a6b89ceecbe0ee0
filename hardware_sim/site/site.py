"""A whole site, and the analogue electronics between its loops and a converter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hardware_sim.site.ground import PROTON_HZ_PER_NT, EarthField, FreeDecays, Ground, LayeredGround
from hardware_sim.site.injection import Injection
from hardware_sim.site.interference import SevereInterference, interference
from hardware_sim.site.loop import TransmitterLoop
from hardware_sim.site.noise import Floor, Mains
from hardware_sim.site.receiver import BandPass, RelayClick
from hardware_sim.site.scene import Grid, Receiver, Source, Volts, white
from hardware_sim.site.spins import DrivenWater
from hardware_sim.site.troubles import ORDINARY, SEVERE, Levels, Troubles
from hardware_sim.site.weather import StormyField

_AMPLIFIER_V_PER_RTHZ = 5e-10


class Site:
    """Holds the hidden truth. Tests may read it; the daemon sees only what the instruments measure.

    `noise` replaces the site's own, with the fence, sferics and motor drive of `troubles`. Faults take their levels
    from `severe`. The loop and the receiver are tuned for the field at the surface.
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        field: EarthField | None = None,
        ground: Ground | None = None,
        noise: Sequence[Source] | None = None,
        troubles: Troubles = ORDINARY,
        severe: Troubles = SEVERE,
    ) -> None:
        self.seed = seed
        self.field = field or StormyField()
        self.ground = ground or LayeredGround()
        self.levels = Levels(troubles, severe)
        self._tuned_for_hz = tuned_for_hz = PROTON_HZ_PER_NT * self.field.surface_nt
        self.loop = TransmitterLoop(levels=self.levels, tuned_for_hz=tuned_for_hz)
        self.injection = Injection(seed, self.levels)
        self.water: Source = FreeDecays(self.ground, self.field, self.loop)
        layered = self.ground if isinstance(self.ground, LayeredGround) else None
        self.driven_water = DrivenWater(self.field, self.loop, ground=layered)
        own: list[Source] = [Floor(seed), Mains(seed), *interference(seed, troubles, tuned_for_hz).values()]
        self.noise: list[Source] = list(own if noise is None else noise)
        self._troubles: list[Source] = [RelayClick(self.loop), SevereInterference(seed, self.levels, tuned_for_hz)]
        self.disturbances: list[Source] = []  # silent until a fault is started

    def loop_volts(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        volts = self.water.render(grid, receivers) + self.loop.render(grid, receivers)
        for source in (self.driven_water, *self.noise, *self._troubles, *self.disturbances):
            volts += source.render(grid, receivers)
        if self.loop.gates:
            volts[np.outer([receiver.coincident for receiver in receivers], self.loop.is_gated(grid.t_s))] = 0.0
        return volts

    def received_volts(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        """`loop_volts` behind each loop's cable and band-pass filter."""
        parts = []
        for part, troubles in self.levels.stretches(grid):
            band = self._band_pass(troubles)
            lead = band.memory(grid.step_s)
            wide = Grid(grid.step_s, part.first - lead, part.count + lead, grid.offset_s - troubles.receiver_delay_s)
            volts = (self.injection.received_v if troubles.injecting else self.loop_volts)(wide, receivers)
            if troubles.receiver_dead:
                unplugged = [receiver.coincident for receiver in receivers]
                volts[unplugged] = Floor(self.seed, _AMPLIFIER_V_PER_RTHZ).render(wide, [Receiver("amplifier")])
            parts.append(troubles.receiver_gain * band.filtered(volts, grid.step_s))
        return np.hstack(parts)

    def receiver_response(self, frequency_hz: float, t_s: float = 0.0) -> complex:
        """The gain and phase that a signal takes on between the loop and the converter, beyond the stated gain."""
        troubles = self.levels.at(t_s)
        delayed = complex(np.exp(-2j * np.pi * frequency_hz * troubles.receiver_delay_s))
        return troubles.receiver_gain * delayed * self._band_pass(troubles).response(frequency_hz)

    def _band_pass(self, troubles: Troubles) -> BandPass:
        return BandPass(self._tuned_for_hz * (1 + troubles.receiver_mistuning), troubles.receiver_q)


@dataclass(frozen=True)
class Input:
    """What is wired to one converter input: a loop through a preamplifier, or with no loop the current monitor."""

    receiver: Receiver | None
    gain: float  # V/V, or V/A for the monitor


def input_volts(site: Site, grid: Grid, inputs: Sequence[Input]) -> Volts:
    receivers = [wired.receiver for wired in inputs if wired.receiver]
    loops = list(site.received_volts(grid, receivers)) if receivers else []
    rows: list[Volts] = []
    for wired in inputs:
        if wired.receiver:
            rows.append(wired.gain * loops.pop(0))
        else:
            probe_noise_a = 2e-3 * white((site.seed, "monitor"), grid.first, grid.count)
            rows.append(site.injection.monitored_v(grid, wired.gain * (site.loop.current_a(grid) + probe_noise_a)))
    return np.array(rows)
