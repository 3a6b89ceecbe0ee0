"""The Earth's field, and the water's answer to a pulse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hardware_sim.site.loop import TransmitterLoop
from hardware_sim.site.scene import Grid, Receiver, Volts

PROTON_HZ_PER_NT = 0.04257638543
_AUDIBLE_S = 3.0


@dataclass(frozen=True)
class EarthField:
    surface_nt: float = 49_920.0
    anomaly_nt: float = 35.0  # the water feels this much more than the magnetometer does
    drift_nt_per_s: float = 0.0

    def at_surface_nt(self, t_s: float) -> float:
        return self.surface_nt + self.drift_nt_per_s * t_s

    def larmor_hz(self, t_s: float) -> float:
        return PROTON_HZ_PER_NT * (self.at_surface_nt(t_s) + self.anomaly_nt)


class Ground(Protocol):
    def decays(self, moment_as: float, receiver: Receiver) -> list[tuple[complex, float]]:
        """Pairs of amplitude (V, with its phase from the current's, at the end of the pulse) and T2* (s)."""


@dataclass(frozen=True)
class CurveGround:
    """A sounding curve given outright: one aquifer, with T2* and phase growing with depth."""

    peak_v: float = 2.5e-7
    peak_moment_as: float = 1.2

    def decays(self, moment_as: float, receiver: Receiver) -> list[tuple[complex, float]]:
        if not receiver.coincident:
            return []
        depth = np.log(moment_as / self.peak_moment_as)
        amplitude_v = self.peak_v * (0.25 + 0.75 * np.exp(-(depth**2) / 1.6))
        return [(amplitude_v * np.exp(1j * (0.5 + 0.35 * np.tanh(depth))), 0.2 + 0.06 * np.tanh(depth))]


@dataclass(frozen=True)
class FreeDecays:
    """The `Source` of free-induction decays: every pulse meets fully recovered water."""

    ground: Ground
    field: EarthField
    loop: TransmitterLoop

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        volts = np.zeros((len(receivers), grid.count))
        for pulse in self.loop.emissions(grid.start_s - _AUDIBLE_S, grid.stop_s):
            after = grid.between(pulse.end_s, pulse.end_s + _AUDIBLE_S)
            age_s = grid.t_s[after] - pulse.end_s
            carrier = np.exp(1j * (2 * np.pi * self.field.larmor_hz(pulse.end_s) * age_s + pulse.end_phase_rad))
            for row, receiver in zip(volts, receivers, strict=True):
                for amplitude_v, t2star_s in self.ground.decays(pulse.moment_as, receiver):
                    row[after] += (amplitude_v * carrier).real * np.exp(-age_s / t2star_s)
        return volts
