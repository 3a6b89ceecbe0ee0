"""The inductance and resistance of a loop of copper cable.

Two turns of one lobe whose centres run a distance d apart, with d far below the lobe's size, share the inductance

    circle of radius r:  M = mu0 r (ln(8 r / d) - 2)          square of side s:  M = (2 mu0 s / pi) (ln(s / d) - 0.774)

A turn's own inductance, outside its copper, is the same with the wire's radius for d. So N turns have N^2 M(g), where g
is the geometric mean of all N^2 distances. The copper adds its internal impedance, and the ground its eddy currents.
The capacitance between turns and to the ground is left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex
from dsp.earth.fields import MU0, Induction
from dsp.earth.layout import Earth, Loop

COPPER_OHM_M = 1.7241e-8  # annealed, at 20 degrees C (IEC 60028)
INSULATION_M = 1e-3  # the wall of a usual single-core cable
_SQUARE = math.asinh(1) - math.sqrt(2) + 2 - math.log(2)  # 0.774
# Between the lobes of an eight, where their wires run d apart. Circles share mu0 r (this - sqrt(d / r)),
_TOUCHING_CIRCLES = 0.4568
# and squares (mu0 s / 2 pi) (ln(s / d) - this).
_ADJACENT_SQUARES = 1.6654
_WIDEST_BUNDLE = 0.1  # of the loop's size
_FLUX_RINGS, _FLUX_PER_QUARTER = 12, 16  # points at which the ground's field is summed over a lobe


@dataclass(frozen=True)
class Cable:
    """One round copper conductor. Its turns lie in a bundle, `spacing_m` from centre to centre; by default touching."""

    area_m2: float
    spacing_m: float | None = None

    @property
    def radius_m(self) -> float:
        return math.sqrt(self.area_m2 / math.pi)

    @property
    def pitch_m(self) -> float:
        return self.spacing_m or 2 * (self.radius_m + INSULATION_M)

    def bundle_m(self, turns: int) -> Complex:
        """Where the turns cross a section of the bundle, as x + iy: the points of a hexagonal grid nearest one spot."""
        steps = np.arange(-(reach := math.isqrt(turns) + 1), reach + 1)
        grid = (steps[:, None] + steps * np.exp(1j * np.pi / 3)).ravel()
        off_centre = 0.2 + 0.1j  # no two points are equally far from here
        return np.asarray(self.pitch_m * grid[np.argsort(np.abs(grid - off_centre))[:turns]])

    def bundle_width_m(self, turns: int) -> float:
        places_m = self.bundle_m(turns)
        return float(2 * np.abs(places_m - places_m.mean()).max()) + self.pitch_m


@dataclass(frozen=True)
class LoopCircuit:
    """At one frequency. The first two include the ground's part."""

    inductance_h: float
    resistance_ohm: float
    dc_resistance_ohm: float
    ground_inductance_h: float  # negative
    ground_resistance_ohm: float


def cable_length_m(loop: Loop) -> float:
    return abs(loop.turns) * len(loop.lobes) * loop.size_m * (math.pi if loop.lobes[0].round else 4)


def is_thin(loop: Loop, cable: Cable) -> bool:
    """Whether the bundle is narrow enough, beside the loop, for these formulas."""
    return cable.bundle_width_m(round(abs(loop.turns))) <= _WIDEST_BUNDLE * loop.size_m


def loop_circuit(loop: Loop, cable: Cable, frequency_hz: float, earth: Earth | None = None) -> LoopCircuit:
    """Without an `earth`, or with one that has no resistivities, the ground is an insulator."""
    omega, length_m = 2 * math.pi * frequency_hz, cable_length_m(loop)
    copper_ohm = length_m * copper_ohm_per_m(cable, round(abs(loop.turns)), frequency_hz)
    ground_ohm = ground_impedance_ohm(loop, earth, frequency_hz) if earth and earth.resistivity_ohm_m else 0j
    return LoopCircuit(
        inductance_h=external_inductance_h(loop, cable) + (copper_ohm + ground_ohm).imag / omega,
        resistance_ohm=(copper_ohm + ground_ohm).real,
        dc_resistance_ohm=COPPER_OHM_M * length_m / cable.area_m2,
        ground_inductance_h=ground_ohm.imag / omega,
        ground_resistance_ohm=ground_ohm.real,
    )


def external_inductance_h(loop: Loop, cable: Cable) -> float:
    """Of the field outside the copper, in free space. The lobes of an eight lie bundle against bundle."""
    turns, size_m = round(abs(loop.turns)), loop.size_m
    places_m, gap_m = cable.bundle_m(turns), cable.bundle_width_m(turns)
    mean_m = np.exp(np.log(np.abs(places_m[:, None] - places_m) + cable.radius_m * np.eye(turns)).mean())
    if loop.lobes[0].round:
        radius_m = size_m / 2
        own_h = MU0 * radius_m * (math.log(8 * radius_m / mean_m) - 2)
        shared_h = MU0 * radius_m * (_TOUCHING_CIRCLES - math.sqrt(gap_m / radius_m))
    else:
        own_h = 2 * MU0 * size_m / math.pi * (math.log(size_m / mean_m) - _SQUARE)
        shared_h = MU0 * size_m / (2 * math.pi) * (math.log(size_m / gap_m) - _ADJACENT_SQUARES)
    return turns**2 * (own_h if len(loop.lobes) == 1 else 2 * (own_h + shared_h))


def copper_ohm_per_m(cable: Cable, turns: int, frequency_hz: float) -> complex:
    """The internal impedance of solid wire in a bundle, with x = (1 + i) radius / skin depth.

        skin effect:       R_dc x I0(x) / (2 I1(x))
        proximity effect:  4 pi rho H^2 Re[x I1(x) / I0(x)],  in the field H that an ampere in the other turns makes

    Fine strands suffer less from the second.
    """
    from scipy.special import ive

    skin_depth_m = math.sqrt(COPPER_OHM_M / (math.pi * frequency_hz * MU0))
    x = (1 + 1j) * cable.radius_m / skin_depth_m
    ratio = ive(1, x) / ive(0, x)
    places_m = cable.bundle_m(turns)
    apart_m = (places_m[:, None] - places_m)[~np.eye(turns, dtype=bool)].reshape(turns, turns - 1)
    field_per_m = np.abs((1 / apart_m).sum(axis=1)) / (2 * math.pi)
    skin = COPPER_OHM_M / cable.area_m2 * x / (2 * ratio)
    proximity = 4 * math.pi * COPPER_OHM_M * np.mean(field_per_m**2) * (x * ratio).real
    return complex(skin + proximity)


def ground_impedance_ohm(loop: Loop, earth: Earth, frequency_hz: float) -> complex:
    """i omega times the flux that the currents in the ground send back through the loop, per ampere."""
    induction = Induction(earth, frequency_hz, np.zeros(1), loop.size_m / 1000, 4 * loop.size_m)
    nodes, weights = np.polynomial.legendre.leggauss(_FLUX_RINGS)
    rings, widths = (nodes + 1) / 2, weights / 2  # as shares of the way from the centre to the wire
    flux_wb = 0j
    for lobe in loop.lobes:
        wire_m, _, lengths_m = lobe.wire(_FLUX_PER_QUARTER)
        north_m, east_m = (np.outer(rings, along_m).ravel() for along_m in wire_m)
        area_m2 = lobe.half_m * np.outer(rings * widths, lengths_m).ravel()
        field_t = induction.field(loop.lobes, lobe.north_m + north_m, lobe.east_m + east_m, slice(1), _FLUX_PER_QUARTER)
        flux_wb += lobe.turns * complex(field_t[0, 2] @ area_m2)
    return 2j * math.pi * frequency_hz * flux_wb
