"""The Earth's field, and the water's answer to a pulse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from dsp.earth.kernel import Layout
from dsp.earth.layout import Earth, Loop
from hardware_sim.site.loop import Emission, TransmitterLoop
from hardware_sim.site.scene import Grid, Receiver, Volts

PROTON_HZ_PER_NT = 0.04257638543
_AUDIBLE_S = 3.0
_FINENESS = 0.5  # quick, good to 1 %, and not the grid that the inversion integrates on


@dataclass(frozen=True)
class EarthField:
    surface_nt: float = 49_920.0
    anomaly_nt: float = 35.0  # the water feels this much more than the magnetometer does
    drift_nt_per_s: float = 0.0

    def at_surface_nt(self, t_s: float) -> float:
        return self.surface_nt + self.drift_nt_per_s * t_s

    def larmor_hz(self, t_s: float) -> float:
        return PROTON_HZ_PER_NT * (self.at_surface_nt(t_s) + self.anomaly_nt)


Decays = list[tuple[complex, float]]


class Ground(Protocol):
    def decays(self, moment_as: float, receiver: Receiver, pulse_s: float = 0.0, offset_hz: float = 0.0) -> Decays:
        """Pairs of amplitude (V, with its phase from the current's, at the end of the pulse) and T2* (s).

        `offset_hz` is the Larmor frequency less the pulse's.
        """


@dataclass(frozen=True)
class CurveGround:
    """A sounding curve given outright: one aquifer, with T2* and phase growing with depth."""

    peak_v: float = 2.5e-7
    peak_moment_as: float = 1.2

    def decays(self, moment_as: float, receiver: Receiver, pulse_s: float = 0.0, offset_hz: float = 0.0) -> Decays:
        if not receiver.coincident:
            return []
        depth = np.log(moment_as / self.peak_moment_as)
        amplitude_v = self.peak_v * (0.25 + 0.75 * np.exp(-(depth**2) / 1.6))
        return [(amplitude_v * np.exp(1j * (0.5 + 0.35 * np.tanh(depth))), 0.2 + 0.06 * np.tanh(depth))]


@dataclass(frozen=True)
class Aquifer:
    top_m: float
    bottom_m: float
    water: float  # fraction
    t2star_s: float = 0.2


@dataclass(frozen=True)
class LayeredGround:
    """Layers of water seen through the kernel, by every receiver. Between the layers the ground is dry."""

    layers: tuple[Aquifer, ...] = (Aquifer(0, 8, 0.04), Aquifer(8, 20, 0.25), Aquifer(20, 100, 0.06))
    loop: Loop = Loop("square", 50.0)  # noqa: RUF009 (frozen)
    earth: Earth = Earth(EarthField.surface_nt + EarthField.anomaly_nt, 65.0, resistivity_ohm_m=(200.0,))  # noqa: RUF009
    other_loops: Loop | None = None  # the build of every other receiver; None: as the transmitter loop

    def __post_init__(self) -> None:
        self.prepare([Receiver()])

    def prepare(self, receivers: Sequence[Receiver]) -> None:
        """Integrate now, which takes about 0.1 s a receiver, and not while a converter waits for samples."""
        for receiver in receivers:
            self.decays(1.0, receiver)

    def decays(self, moment_as: float, receiver: Receiver, pulse_s: float = 0.0, offset_hz: float = 0.0) -> Decays:
        return list(_layered_decays(self, moment_as, receiver, pulse_s, offset_hz))

    def description(self) -> dict[str, Any]:
        """The `site` that a crew would type for it, which says nothing of the water."""
        return {
            "loop": f"{self.loop.shape}:{self.loop.size_m:g}",
            "turns": round(self.loop.turns),
            "azimuth_deg": self.loop.azimuth_deg,
            "inclination_deg": self.earth.inclination_deg,
            "declination_deg": self.earth.declination_deg,
            "temperature_k": self.earth.temperature_k,
            "resistivity_ohm_m": list(self.earth.resistivity_ohm_m) or None,
            "thickness_m": list(self.earth.thickness_m) or None,
        }


@lru_cache(maxsize=256)  # a decay is rendered in many pieces
def _layered_decays(
    ground: LayeredGround, moment_as: float, receiver: Receiver, pulse_s: float, offset_hz: float
) -> tuple[tuple[complex, float], ...]:
    placed = replace(ground.other_loops or ground.loop, north_m=receiver.north_m, east_m=receiver.east_m)
    layout = Layout(ground.earth, ground.loop, None if receiver.coincident else placed, fineness=_FINENESS)
    depth_m = max((layer.bottom_m for layer in ground.layers), default=0.0)
    kernel = layout.kernel(np.array([moment_as]), 2 * np.pi * offset_hz * pulse_s, depth_m=depth_m)
    by_t2star: dict[float, complex] = {}
    for layer in ground.layers:
        volts = layer.water * kernel.layers(np.array([layer.top_m, layer.bottom_m])).item()
        by_t2star[layer.t2star_s] = by_t2star.get(layer.t2star_s, 0) + volts * np.exp(-pulse_s / 2 / layer.t2star_s)
    return tuple((volts, t2star_s) for t2star_s, volts in by_t2star.items())


@dataclass(frozen=True)
class FreeDecays:
    """The `Source` of free-induction decays: every pulse meets fully recovered water."""

    ground: Ground
    field: EarthField
    loop: TransmitterLoop

    def after(self, pulse: Emission, receiver: Receiver) -> Decays:
        offset_hz = self.field.larmor_hz(pulse.end_s) - pulse.frequency_hz
        return self.ground.decays(pulse.moment_as, receiver, pulse.end_s - pulse.start_s, offset_hz)

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        volts = np.zeros((len(receivers), grid.count))
        for pulse in self.loop.emissions(grid.start_s - _AUDIBLE_S, grid.stop_s):
            after = grid.between(pulse.end_s, pulse.end_s + _AUDIBLE_S)
            age_s = grid.t_s[after] - pulse.end_s
            carrier = np.exp(1j * (2 * np.pi * self.field.larmor_hz(pulse.end_s) * age_s + pulse.end_phase_rad))
            for row, receiver in zip(volts, receivers, strict=True):
                for amplitude_v, t2star_s in self.after(pulse, receiver):
                    row[after] += (amplitude_v * carrier).real * np.exp(-age_s / t2star_s)
        return volts
