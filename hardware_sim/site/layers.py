"""Layers of water, and how much of each a receiver hears at each tip rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dsp.earth.layout import Earth, Loop
from dsp.earth.sensitivity import GAMMA, sensitivity
from hardware_sim.site.bloch import Envelope
from hardware_sim.site.scene import Volts
from hardware_sim.site.water import Water

_MAGNETISATION_K_A_PER_M_T = 3.287e-3 * 293.0  # of water, by Curie's law
_FIELD_STEP_NT = 100.0  # fields this near share the loops' induction
_DEPTH_IN_SIZES = 4.0  # the least, so that most grounds share one integral
_PORES = ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6))  # Gauss-Hermite points of a normal spread
_ACROSS_A_GRADE = (np.arange(16) + 0.5) / 16 - 0.5


@dataclass(frozen=True)
class Aquifer:
    """A layer. Unless told otherwise T1 = T2 = T2*, as in a uniform static field.

    The line is as wide as makes a free decay fall to 1/e in `t2star_s`. With `t2_spread`, that and `t2_s` are of the
    middle pores, and each pore has the layer's T1 / T2. Over `graded_m`, centred on its top, the layer takes the place
    of the one above little by little.
    """

    top_m: float
    bottom_m: float
    water: float  # fraction
    t2star_s: float = 0.2
    t2_s: float | None = None
    t1_s: float | None = None
    line: Literal["lorentzian", "gaussian"] = "lorentzian"
    t2_spread: float = 0.0  # standard deviation of ln T2
    graded_m: float = 0.0

    def __post_init__(self) -> None:
        t2_s = self.t2_s or self.t2star_s
        if not 0 < self.t2star_s <= t2_s <= (self.t1_s or t2_s):
            raise ValueError(f"the layer at {self.top_m:g} m cannot relax so; give 0 < t2star_s <= t2_s <= t1_s")
        if self.line not in ("lorentzian", "gaussian"):
            raise ValueError(f"the layer at {self.top_m:g} m has a line {self.line!r}; give lorentzian or gaussian")
        if not 0 <= self.graded_m <= 2 * min(self.top_m, self.bottom_m - self.top_m):
            raise ValueError(f"the layer at {self.top_m:g} m has no room for its grade; give a smaller graded_m")

    def waters(self) -> list[tuple[Water, float]]:
        """Each with its share."""
        t2_s, gaussian = self.t2_s or self.t2star_s, self.line == "gaussian"
        dephased = 1 - self.t2star_s / t2_s  # the line's part in the fall to 1/e
        width_per_s = (math.sqrt(dephased) if gaussian else dephased) / self.t2star_s
        pores = [(math.exp(self.t2_spread * at), share) for at, share in _PORES] if self.t2_spread else [(1.0, 1.0)]
        return [(Water(size * (self.t1_s or t2_s), size * t2_s, width_per_s, gaussian), share) for size, share in pores]


def lower_grade_m(layer: Aquifer, layers: Sequence[Aquifer]) -> float:
    """Its bottom is as graded as the top of the layer that begins there."""
    return next((below.graded_m for below in layers if below.top_m == layer.bottom_m), 0.0)


@dataclass(frozen=True, eq=False)
class Hearing:
    """The ground as one receiver hears it. A pulse acts on water only through its tip rate."""

    rates: bytes  # rad / (A s). As bytes they can key a cache, and receivers of one size share them
    resolved_rad: float  # the largest tip that the integral follows
    volts: dict[Water, Envelope]  # at each rate, were m = 1


def hearing(layers: Sequence[Aquifer], earth: Earth, transmitter: Loop, receiver: Loop, fineness: float) -> Hearing:
    """Only the loops' fields come from `dsp`."""
    deepest_m = max((layer.bottom_m for layer in layers), default=0.0)
    depth_m = max(float(deepest_m), _DEPTH_IN_SIZES * max(transmitter.size_m, receiver.size_m))
    rounded = replace(earth, field_nt=_FIELD_STEP_NT * round(earth.field_nt / _FIELD_STEP_NT), temperature_k=293.0)
    planes = sensitivity(transmitter, receiver, rounded, depth_m, fineness)
    field_t = 1e-9 * earth.field_nt
    scale = GAMMA * field_t * _MAGNETISATION_K_A_PER_M_T * field_t / earth.temperature_k / planes.rates

    def above(boundary_m: float, graded_m: float) -> Volts:
        return np.asarray(planes.above(boundary_m + graded_m * _ACROSS_A_GRADE).mean(axis=1))

    volts: dict[Water, Envelope] = {}
    for layer in layers:
        within = above(layer.bottom_m, lower_grade_m(layer, layers)) - above(layer.top_m, layer.graded_m)
        layer_v = layer.water * scale * (planes.weights @ within)
        for water, share in layer.waters():
            volts[water] = volts.get(water, 0) + share * layer_v
    return Hearing(planes.rates.tobytes(), planes.resolved_tip_rad, volts)
