"""QT inversion for a few layers, each with a thickness and a stretched exponential (thesis, equation 4.1).

V(q, t) = sum over layers  K(q, z) W exp(-((t + pulse / 2) / T2*)^C)
"""

import itertools
from collections.abc import Callable

import numpy as np

from dsp.arrays import Complex, Real
from dsp.earth.kernel import Kernel
from dsp.inversion.data import Estimate, GatedSounding, Profile, Timing, fraction, logit
from dsp.inversion.smooth import TYPICAL_T2STAR_S, TYPICAL_WATER
from dsp.inversion.solver import Forward, Prior, solve

_TYPICAL_STRETCH = 0.9
_SPREADS = (2.5, 1.5, 1.5, 2.0)  # of logit W, ln T2*, logit C and ln thickness: loose, but an unseen layer stays finite
_STARTS = 6
_NUDGE = 1e-6


def block_volts(
    kernel: Kernel, timing: Timing, boundaries_m: Real, water: Real, t2star_s: Real, stretch: Real | float = 1.0
) -> Complex:
    """Shaped (moments, gates)."""
    return kernel.layers(boundaries_m) @ (water[:, None] * timing.decays(t2star_s, stretch)[0])


def by_differences(volts: Callable[[Real], Complex]) -> Forward:
    def forward(parameters: Real) -> tuple[Complex, Callable[[], Complex]]:
        here, nudges = volts(parameters), _NUDGE * np.eye(len(parameters))
        return here, lambda: np.stack([(volts(parameters + nudge) - here) / _NUDGE for nudge in nudges], axis=-1)

    return forward


def boundaries_of(thickness_m: Real, depth_m: float) -> Real:
    return np.concatenate([[0.0], np.minimum(thickness_m.cumsum(), depth_m), [depth_m]])


def invert_blocks(data: GatedSounding, kernel: Kernel, smooth: Profile, layers: int, floor: float) -> Profile:
    """The misfit has several minima, so the search starts from the blockings that best match the smooth profile."""
    depth_m, parts = float(smooth.boundaries_m[-1]), layers * np.arange(1, 4)

    def volts(parameters: Real) -> Complex:
        water, t2star, stretch, thickness = np.split(parameters, parts)
        boundaries_m = boundaries_of(np.exp(thickness), depth_m)
        return block_volts(kernel, data.timing, boundaries_m, fraction(water), np.exp(t2star), fraction(stretch))

    typical = [float(logit(TYPICAL_WATER)), np.log(TYPICAL_T2STAR_S), float(logit(_TYPICAL_STRETCH))]
    mean = np.repeat([*typical, np.log(depth_m / (3 * layers))], layers)[:-1]
    prior = Prior(mean, np.diag(np.repeat(_SPREADS, layers)[:-1] ** -2.0))
    solution = min(
        (
            solve(by_differences(volts), prior, start, data, floor, smooth.phase_rad is not None)
            for start in _starts(smooth, layers)
        ),
        key=lambda found: found.objective,
    )
    covariance = np.linalg.inv(solution.precision(prior))
    water, t2star, stretch, thickness = np.split(np.c_[solution.parameters, np.sqrt(np.diag(covariance))], parts)
    content, thickness_m = Estimate.of_logit(*water.T), Estimate.of_logarithm(*thickness.T)
    boundaries_m, slope = boundaries_of(thickness_m.value, depth_m), content.value * (1 - content.value)
    return Profile(
        boundaries_m=boundaries_m,
        water=content,
        water_covariance=covariance[:layers, :layers] * np.outer(slope, slope),
        chi2=solution.chi2,
        predicted_v=np.abs(kernel.layers(boundaries_m) @ content.value),
        t2star_s=Estimate.of_logarithm(*t2star.T),
        stretch=Estimate.of_logit(*stretch.T),
        thickness_m=thickness_m,
        phase_rad=solution.phase_rad,
    )


def _starts(smooth: Profile, layers: int) -> list[Real]:
    assert smooth.t2star_s
    values = np.array([logit(smooth.water.value), np.log(smooth.t2star_s.value)])
    count = values.shape[1]

    def blocked(cuts: tuple[int, ...]) -> tuple[float, Real]:
        blocks = np.split(values, cuts, axis=1)
        scatter = sum(float(block.var(axis=1).sum()) * block.shape[1] for block in blocks)
        levels = np.array([block.mean(axis=1) for block in blocks]).T.ravel()
        thickness_m = np.diff(smooth.boundaries_m[[0, *cuts]])
        return scatter, np.r_[levels, np.full(layers, logit(_TYPICAL_STRETCH)), np.log(thickness_m)]

    choices = itertools.combinations(range(2, count - 1, max(1, count // 10)), layers - 1)
    return [start for _, start in sorted(map(blocked, choices), key=lambda pair: pair[0])[:_STARTS]]
