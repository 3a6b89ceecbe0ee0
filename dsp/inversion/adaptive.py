"""Spends pulses where they most reduce the uncertainty of the water profile.

Pulses are chosen one phase-cycled pair at a time, each by the posterior covariance that it would leave (greedy
A-optimal design).
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real
from dsp.inversion.data import GatedSounding, Timing, fraction
from dsp.inversion.smooth import ERROR_FLOOR, fit_smooth, smooth_forward, smooth_prior
from dsp.inversion.solver import whitened_slopes

PAIR = 2


def depth_shares(boundaries_m: Real, depth_m: float) -> Real:
    """Each layer's share of the ground above `depth_m`."""
    inside_m = np.diff(np.minimum(boundaries_m, depth_m))
    return np.asarray(inside_m / inside_m.sum())


@dataclass(frozen=True)
class Belief:
    """A smooth model of the ground, and how sure it is."""

    boundaries_m: Real
    timing: Timing
    parameters: Real
    precision: Real
    chi2: float = 0.0

    @classmethod
    def before(cls, boundaries_m: Real, timing: Timing) -> "Belief":
        prior = smooth_prior(boundaries_m)
        return cls(boundaries_m, timing, prior.mean, prior.precision)

    @classmethod
    def after(cls, data: GatedSounding, kernel_v: Complex, boundaries_m: Real) -> "Belief":
        prior = smooth_prior(boundaries_m)
        found = fit_smooth(data, kernel_v, prior)
        return cls(boundaries_m, data.timing, found.parameters, found.precision(prior), found.chi2)

    @property
    def water(self) -> Real:
        return fraction(self.parameters[: len(self.boundaries_m) - 1])

    def uncertainty(self, depth_m: float, added: Real | float = 0.0) -> Real:
        """The water content's standard deviation over the water content, each a root mean square down to `depth_m`.

        `added` is further information. A stack of such matrices gives one value each.
        """
        water, shares = self.water, depth_shares(self.boundaries_m, depth_m)
        variance = np.diagonal(np.linalg.inv(self.precision + added), axis1=-2, axis2=-1)[..., : len(water)]
        return np.asarray(np.sqrt(variance @ (shares * (water * (1 - water)) ** 2) / (shares @ water**2)))

    def information(self, kernel_v: Complex, noise_v: Real, stacks: Real) -> Real:
        """What each moment would tell, as (moments, parameters, parameters). `noise_v` is one pulse's, per gate."""
        predicted_v, slopes = smooth_forward(kernel_v, self.timing)(self.parameters)
        with np.errstate(divide="ignore"):
            error_v = np.hypot(noise_v / np.sqrt(stacks)[:, None], ERROR_FLOOR * np.abs(predicted_v))
        rows = whitened_slopes(predicted_v, slopes(), error_v, one_phase=False)
        return np.asarray(rows.transpose(0, 2, 1) @ rows)


def next_pairs(belief: Belief, kernel_v: Complex, noise_v: Real, stacks: Real, depth_m: float, pairs: int) -> list[int]:
    """Rows of `kernel_v`, best first. `stacks` says how many pulses each has had."""
    chosen: list[int] = []
    stacks, added = np.array(stacks, float), np.zeros_like(belief.precision)
    for _ in range(pairs):
        gain = belief.information(kernel_v, noise_v, stacks + PAIR) - belief.information(kernel_v, noise_v, stacks)
        chosen.append(int(np.argmin(belief.uncertainty(depth_m, added + gain))))
        stacks[chosen[-1]] += PAIR
        added += gain[chosen[-1]]
    return chosen


def pulse_noise_v(data: GatedSounding, stacks: Real) -> Real:
    """One pulse's noise in each gate, as the moments' stacks have typically had it."""
    return np.asarray(np.median(data.sd_v * np.sqrt(stacks)[:, None], axis=0))
