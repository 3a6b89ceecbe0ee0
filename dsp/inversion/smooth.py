"""QT inversion for water content and T2* in many thin layers.

    V(q, t) = sum over layers  K(q, z) W(z) exp(-(t + pulse / 2) / T2*(z))

The parameters are logit W and ln T2*. They are smoothed by a prior, not by a weight tuned to the misfit, so that the
uncertainty counts what the data cannot see as well as their noise.

Real layers hold a range of decay times. Denied that, a fit mimics it by alternating slow and fast layers. So one last
parameter bends every layer's decay, in a way that leaves W and T2* those of its best single exponential.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from dsp.arrays import Complex, Real
from dsp.inversion.data import Estimate, GatedSounding, Profile, Timing, fraction, logit
from dsp.inversion.solver import Forward, Prior, Solution, solve

Phase = Literal["auto", "common", "free"]
LAYERS = 30
ERROR_FLOOR = 0.01
TYPICAL_WATER, TYPICAL_T2STAR_S = 0.08, 0.15
# Standard deviations of the whole profile's level, and of a layer about that level.
_WATER_SPREAD, _T2STAR_SPREAD = (1.0, 1.1), (0.7, 0.5)
_CORRELATION = 0.8  # layers this far apart in ln(depth) share 1/e of their departure
_BEND_SPREAD = 0.3  # the bend is half the variance of ln T2* within a layer
_NUDGE = 1e-3


def smooth_prior(boundaries_m: Real) -> Prior:
    """The correlation is exponential, which unlike a Gaussian one lets the data ask for a sharp step."""
    place = np.log((boundaries_m[:-1] + boundaries_m[1:]) / 2 + boundaries_m[-1] / 20)
    shared = np.exp(-np.abs(place - place[:, None]) / _CORRELATION)
    covariance = np.diag(np.r_[np.zeros(2 * len(place)), _BEND_SPREAD**2])
    for first, (level, layer) in ((0, _WATER_SPREAD), (len(place), _T2STAR_SPREAD)):
        covariance[first : first + len(place), first : first + len(place)] = level**2 + layer**2 * shared
    mean = np.repeat([float(logit(TYPICAL_WATER)), np.log(TYPICAL_T2STAR_S), 0.0], [len(place), len(place), 1])
    return Prior(mean, np.linalg.inv(covariance))


def _shapes(timing: Timing, logarithms: Real) -> tuple[Real, Real]:
    """Single exponentials, and the part of their curvature in ln T2* that no other single exponential matches."""
    left, slope = timing.decays(np.exp(logarithms))
    curve, width_s = (timing.decays(np.exp(logarithms + _NUDGE))[1] - slope) / _NUDGE, np.diff(timing.edges_s)

    def without(shape: Real, other: Real) -> Real:
        return np.asarray(shape - other * ((shape * other) @ width_s / (other**2 @ width_s + 1e-300))[:, None])

    return left, without(without(curve, left), without(slope, left))


def smooth_forward(kernel_v: Complex, timing: Timing) -> Forward:
    def forward(parameters: Real) -> tuple[Complex, Callable[[], Complex]]:
        (logits, logarithms), bend = np.split(parameters[:-1], 2), parameters[-1]
        water, (plain, bent) = fraction(logits)[:, None], _shapes(timing, logarithms)
        left = plain + bend * bent

        def slopes() -> Complex:
            later = _shapes(timing, logarithms + _NUDGE)
            by_layer = np.vstack([water * (1 - water) * left, water * (later[0] + bend * later[1] - left) / _NUDGE]).T
            return np.dstack([np.tile(kernel_v, 2)[:, None] * by_layer, kernel_v @ (water * bent)])

        return kernel_v @ (water * left), slopes

    return forward


def fit_smooth(
    data: GatedSounding, kernel_v: Complex, prior: Prior, floor: float = ERROR_FLOOR, phase: Phase = "auto"
) -> Solution:
    """The phases hold information, but only if the kernel explains them: "auto" tests whether it does."""
    forward = smooth_forward(kernel_v, data.timing)
    free = solve(forward, prior, prior.mean, data, floor, one_phase=False)
    if phase == "free":
        return free
    common = solve(forward, prior, free.parameters, data, floor, one_phase=True)
    extra = len(data.moments_as) - 1
    by_chance = max(1.0, free.chi2) * (extra + 5 * np.sqrt(2 * extra)) + 1
    return common if phase == "common" or common.objective - free.objective <= by_chance else free


def invert_smooth(
    data: GatedSounding, kernel_v: Complex, boundaries_m: Real, floor: float = ERROR_FLOOR, phase: Phase = "auto"
) -> Profile:
    prior, layers = smooth_prior(boundaries_m), len(boundaries_m) - 1
    solution = fit_smooth(data, kernel_v, prior, floor, phase)
    mean, covariance = solution.parameters, np.linalg.inv(solution.precision(prior))
    sd = np.sqrt(np.diag(covariance))
    water = Estimate.of_logit(mean[:layers], sd[:layers])
    slope = water.value * (1 - water.value)
    return Profile(
        boundaries_m=boundaries_m,
        water=water,
        water_covariance=covariance[:layers, :layers] * np.outer(slope, slope),
        chi2=solution.chi2,
        predicted_v=np.abs(kernel_v @ water.value),
        t2star_s=Estimate.of_logarithm(mean[layers:-1], sd[layers:-1]),
        multi_exponential=bool(mean[-1] > 0.05 + 3 * sd[-1]),
        phase_rad=solution.phase_rad,
    )
