"""The costly part of a kernel: the integral over each plane, done once for every pulse that could be sent.

A pulse acts on water only through its tip rate, gamma times the co-rotating field. So each plane's receiving
sensitivity is sorted by tip rate, and any pulse's kernel is then one matrix product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Complex, Real
from dsp.earth.fields import MU0, Induction, loop_field
from dsp.earth.layout import Earth, Lobe, Loop
from dsp.memo import Arrays, remembered

GAMMA = 2.6751532e8  # of protons in water, rad / (s T)
HZ_PER_NT = GAMMA * 1e-9 / (2 * np.pi)
# At a fineness of 1:
_STEP = 0.06  # between points, as a share of their distance from the wire
_PER_QUARTER = 16  # points along a quarter of the wire
_RATE_STEP, _RATE_SPAN = 0.01, 22.0  # in the logarithm of the tip rate
_RESOLVED_TIP_RAD = 32.0
_PLANES_PER_GRID = 12


@dataclass(frozen=True)
class Sensitivity:
    """Plane i stands for the depths from scale sinh(i step) to scale sinh((i + 1) step)."""

    scale_m: float
    step: float
    rates: Real  # tip angle per pulse moment, rad / (A s)
    weights: Complex  # (rates, planes): sum of volume x receiving field x tip rate
    resolved_tip_rad: float  # beyond it the tip angle turns too fast between points to be followed

    def above(self, depths_m: Real) -> Real:
        """The matrix (planes, depths) that sums planes down to each depth, by cubic interpolation of the total."""
        planes = self.weights.shape[1]
        place = np.arcsinh(np.asarray(depths_m) / self.scale_m) / self.step
        first = np.clip(np.floor(place) - 1, 0, planes - 3)
        x = place - first
        lagrange = (
            -(x - 1) * (x - 2) * (x - 3) / 6,
            x * (x - 2) * (x - 3) / 2,
            -x * (x - 1) * (x - 3) / 2,
            x * (x - 1) * (x - 2) / 6,
        )
        plane = np.arange(planes)[:, None]
        return np.asarray(sum(weight * (plane < first + node) for node, weight in enumerate(lagrange)))


def _plane_grid(lobes: Sequence[Lobe], depth_m: float, reach_m: float, fineness: float) -> tuple[Real, Real, Real]:
    """North, east and area of points that crowd towards every wire.

    Each lobe has rings of its own shape. Smooth weights that sum to one give each place to the nearest wire's rings.
    """
    parts = []
    for own, lobe in enumerate(lobes):
        wire_m, _, lengths_m = lobe.wire(round(_PER_QUARTER * fineness))
        inner, outer = np.arcsinh([-lobe.half_m / depth_m, reach_m / depth_m])
        count = int((outer - inner) * fineness / _STEP) + 1
        u = inner + (outer - inner) * (np.arange(count) + 0.5) / count
        ring, width_m = 1 + depth_m * np.sinh(u) / lobe.half_m, depth_m * np.cosh(u) * (outer - inner) / count
        north_m = lobe.north_m + np.outer(ring, wire_m[0]).ravel()
        east_m = lobe.east_m + np.outer(ring, wire_m[1]).ravel()
        claims = np.array([(other.distance_m(north_m, east_m) ** 2 + depth_m**2) ** -3 for other in lobes])
        share = claims[own] / claims.sum(axis=0)
        parts.append(np.array([north_m, east_m, share * np.outer(ring * width_m, lengths_m).ravel()])[:, share > 1e-4])
    north_m, east_m, area_m2 = np.hstack(parts)
    return north_m, east_m, area_m2


@lru_cache(maxsize=16)
def sensitivity(transmitter: Loop, receiver: Loop, earth: Earth, depth_m: float, fineness: float) -> Sensitivity:
    """Doubling `fineness` halves every step of the integration."""
    steps, rates, weights = _integral(transmitter, receiver, earth, depth_m, fineness)
    return Sensitivity(float(steps[0]), float(steps[1]), rates, weights.T, _RESOLVED_TIP_RAD * fineness)


@remembered(most=0)  # `sensitivity` keeps them in memory
def _integral(transmitter: Loop, receiver: Loop, earth: Earth, depth_m: float, fineness: float) -> Arrays:
    """The planes' scale and step, the tip rates, and the weights (planes, rates)."""
    loops = list(dict.fromkeys([transmitter, receiver]))
    lobes = [lobe for loop in loops for lobe in loop.lobes]
    scale_m, step = min(loop.size_m for loop in loops) / 60, _STEP / fineness
    u = step * (np.arange(int(np.arcsinh(depth_m / scale_m) / step) + 2) + 0.5)
    depths_m, heights_m = scale_m * np.sinh(u), scale_m * np.cosh(u) * step
    apart_m = float(np.hypot(receiver.north_m - transmitter.north_m, receiver.east_m - transmitter.east_m))
    margin_m = 8 * max(loop.size_m for loop in loops) + 2 * apart_m
    induction = None
    if earth.resistivity_ohm_m:
        farthest_m = 2 * (margin_m + 8 * depths_m[-1])
        induction = Induction(earth, HZ_PER_NT * earth.field_nt, depths_m, scale_m / 4, farthest_m)

    rate_step, per_quarter = _RATE_STEP / fineness, round(0.75 * _PER_QUARTER * fineness)
    fastest = GAMMA * MU0 * abs(transmitter.turns) / depths_m[0]
    rates = fastest * np.exp(np.arange(-_RATE_SPAN, 0, rate_step))
    weights = np.zeros((len(depths_m), len(rates)), complex)
    for first in range(0, len(depths_m), _PLANES_PER_GRID):
        planes = slice(first, first + _PLANES_PER_GRID)
        grid_depth_m = float(depths_m[max(first, 2)])
        north_m, east_m, area_m2 = _plane_grid(lobes, grid_depth_m, margin_m + 8 * depths_m[planes][-1], fineness)
        induced = [
            induction.field(loop.lobes, north_m, east_m, planes, per_quarter) if induction else None for loop in loops
        ]
        for index, plane in enumerate(range(len(depths_m))[planes]):
            across = [
                earth.across
                @ loop_field(loop.lobes, north_m, east_m, depths_m[plane], None if add is None else add[index])
                for loop, add in zip(loops, induced, strict=True)
            ]
            # Protons turn clockwise about the field: that part of the ellipse tips them, and the other receives.
            tipping = GAMMA / 2 * (across[0][0] - 1j * across[0][1])
            value = tipping * (across[-1][0] + 1j * across[-1][1]) * (area_m2 * heights_m[plane])
            place = np.log(np.maximum(np.abs(tipping) / rates[0], 1)) / rate_step
            node = place.astype(int)
            upper = value * (place - node)
            np.add.at(weights[plane], node, value - upper)
            np.add.at(weights[plane, 1:], node, upper)
    return np.array([scale_m, step]), rates, weights
