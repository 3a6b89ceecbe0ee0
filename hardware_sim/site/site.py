"""A whole site, and the analogue electronics between its loops and a converter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hardware_sim.site.ground import EarthField, FreeDecays, Ground, LayeredGround
from hardware_sim.site.loop import TransmitterLoop
from hardware_sim.site.noise import Fence, Floor, Mains
from hardware_sim.site.scene import Grid, Receiver, Source, Volts, white
from hardware_sim.site.spins import DrivenWater
from hardware_sim.site.weather import StormyField


class Site:
    """Holds the hidden truth. Tests may read it; the daemon sees only what the instruments measure."""

    def __init__(
        self,
        seed: int = 0,
        *,
        field: EarthField | None = None,
        ground: Ground | None = None,
        noise: Sequence[Source] | None = None,
    ) -> None:
        self.seed = seed
        self.field = field or StormyField()
        self.ground = ground or LayeredGround()
        self.loop = TransmitterLoop()
        self.water: Source = FreeDecays(self.ground, self.field, self.loop)
        self.driven_water = DrivenWater(self.field, self.loop)
        self.noise = list((Floor(seed), Mains(seed), Fence(seed)) if noise is None else noise)
        self.disturbances: list[Source] = []  # silent until a fault is started

    def loop_volts(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        volts = self.water.render(grid, receivers) + self.loop.render(grid, receivers)
        for source in (self.driven_water, *self.noise, *self.disturbances):
            volts += source.render(grid, receivers)
        return volts


@dataclass(frozen=True)
class Input:
    """What is wired to one converter input: a loop through a preamplifier, or with no loop the current monitor."""

    receiver: Receiver | None
    gain: float  # V/V, or V/A for the monitor


def input_volts(site: Site, grid: Grid, inputs: Sequence[Input]) -> Volts:
    receivers = [wired.receiver for wired in inputs if wired.receiver]
    loops = list(site.loop_volts(grid, receivers)) if receivers else []
    rows: list[Volts] = []
    for wired in inputs:
        if wired.receiver:
            rows.append(wired.gain * loops.pop(0))
        else:
            probe_noise_a = 2e-3 * white((site.seed, "monitor"), grid.first, grid.count)
            rows.append(wired.gain * (site.loop.current_a(grid) + probe_noise_a))
    return np.array(rows)
