"""What is believed of the ground before any measurement.

A layer is described by its top, its water fraction, and `TRAITS` numbers that are each normal with mean 0 and
standard deviation 1. `material` and `transition_m` give those their meaning. Where one is cut off at an end of its
range, that end keeps the rest of the probability: half of all boundaries are sharp, and half of all lines
Lorentzian.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Real
from dsp.spins.table import GAUSSIAN_SHARE, LN_T1_OVER_T2, LN_T2, LN_T2_OVER_T2STAR

MOST_LAYERS = 8
USUAL_BOUNDARIES = 3.0  # the mean of a Poisson distribution
MATERIAL_TRAITS, TRAITS = 5, 6  # the last is the width of the layer's top
SHORTEST_T2STAR_S = 0.015  # faster water is gone before a record begins, and so is not counted
# Each is a centre and a standard deviation.
_LN_T2STAR = (math.log(0.12), 0.85)
_LN_T2_OVER_T2STAR = (0.55, 0.9)
_SHORTENED_SHARE = 0.4  # of how far ln T2* lies under its centre, which is put down to the field and not to T2
_LN_T1_OVER_T2 = (0.45, 0.35)
_GAUSSIAN_SHARE = (0.0, 1.0)
# The standard deviation of ln T2 within a layer: that of the whole site, and a layer's own departure from it.
_SITE_SPREAD, _LAYER_SPREAD, _MOST_SPREAD = (0.0, 0.45), 0.15, 0.9
_TRANSITION_SHARE = 0.35  # a graded boundary's usual width, over its depth plus `Depths.scale_m`
# Water fractions: tight rock, poor ground, aquifers, and peat or open water. Each has its share of all layers.
_DRY, _POOR = (0.15, 0.004), (0.45, 0.05)  # with the mean of an exponential distribution
_AQUIFER, _OPEN = (0.39, 0.45), (0.01, 1.0)  # with the top of a uniform one
_DEEPEST_BOUNDARY_SIZES, _SCALE_SIZES = 1.6, 0.15
_THINNEST = 0.03  # in `Depths.place`


@dataclass(frozen=True)
class Material:
    """The geometric means of a layer's times, and how its decay departs from one exponential."""

    t2star_s: Real
    t2_s: Real
    t1_s: Real
    gaussian_share: Real
    spread: Real


@dataclass(frozen=True)
class Depths:
    """Boundaries are equally likely at any `place` = asinh(depth / scale), as resolution worsens with depth."""

    size_m: float  # of the loop

    @property
    def scale_m(self) -> float:
        return _SCALE_SIZES * self.size_m

    @property
    def deepest_place(self) -> float:
        return math.asinh(_DEEPEST_BOUNDARY_SIZES / _SCALE_SIZES)

    def depth_m(self, place: Real) -> Real:
        return np.asarray(self.scale_m * np.sinh(place))

    def transition_m(self, place: Real, trait: Real) -> Real:
        """The width over which one layer gives way to the next. The surface has none."""
        return np.asarray((place > 0) * _TRANSITION_SHARE * np.maximum(trait, 0) * (self.depth_m(place) + self.scale_m))

    def is_possible(self, place: Real, width_trait: Real) -> np.ndarray:
        """For rows of layers from the top, which end in infinite places: none is too thin, and no transitions meet."""
        inside = np.isfinite(place)
        place = np.where(inside, place, 0.0)
        top_m, half_m = self.depth_m(place), self.transition_m(place, width_trait) / 2
        apart = (np.diff(place) > _THINNEST) & (np.diff(top_m) >= half_m[:, 1:] + half_m[:, :-1])
        return np.asarray((apart | ~inside[:, 1:]).all(axis=1) & (place.max(axis=1) < self.deepest_place))


def material(traits: Real, site_trait: Real) -> Material:
    """`site_trait` is one more such number, which all the layers of a ground share."""

    def of(index: int, normal: tuple[float | Real, float], low: float, high: float | Real) -> Real:
        return np.asarray(np.minimum(np.maximum(normal[0] + normal[1] * traits[..., index], low), high))

    ln_t2star = of(0, _LN_T2STAR, math.log(SHORTEST_T2STAR_S), LN_T2.high)
    ratio = _LN_T2_OVER_T2STAR[0] + _SHORTENED_SHARE * (_LN_T2STAR[0] - ln_t2star), _LN_T2_OVER_T2STAR[1]
    ln_t2 = ln_t2star + of(1, ratio, 0.0, np.minimum(LN_T2_OVER_T2STAR.high, LN_T2.high - ln_t2star))
    return Material(
        t2star_s=np.exp(ln_t2star),
        t2_s=np.exp(ln_t2),
        t1_s=np.exp(ln_t2 + of(2, _LN_T1_OVER_T2, 0.0, LN_T1_OVER_T2.high)),
        gaussian_share=of(3, _GAUSSIAN_SHARE, 0.0, GAUSSIAN_SHARE.high),
        spread=of(4, (_SITE_SPREAD[0] + _SITE_SPREAD[1] * site_trait, _LAYER_SPREAD), 0.0, _MOST_SPREAD),
    )


def water_log_density(water: Real) -> Real:
    held = np.minimum(np.maximum(water, 0.0), 1.0)
    density = np.zeros_like(held)
    for (share, mean), (other_share, most) in ((_DRY, _AQUIFER), (_POOR, _OPEN)):
        density += share / mean * np.exp(-held / mean) + other_share / most * (held <= most)
    return np.asarray(np.where(held == water, np.log(density), -np.inf))


def draw_water(random: np.random.Generator, shape: tuple[int, ...]) -> Real:
    kinds = (_DRY, _POOR, _AQUIFER, _OPEN)
    kind = random.choice(len(kinds), shape, p=[share for share, _ in kinds])
    size = np.array([size for _, size in kinds])[kind]
    return np.asarray(np.minimum(size * np.where(kind < 2, random.exponential(size=shape), random.random(shape)), 1.0))
