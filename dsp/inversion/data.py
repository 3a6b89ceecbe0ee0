"""What an inversion takes and gives."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True)
class Timing:
    edges_s: Real  # of the gates, from the end of the pulse
    pulse_length_s: float

    def decays(self, t2star_s: Real, stretch: Real | float = 1.0) -> tuple[Real, Real]:
        """Each gate's mean of exp(-(t / T2*)^C), and its slope against ln T2*. Both are (layers, gates).

        Time counts from the middle of the pulse, which allows for relaxation during it.
        """
        t_s = self.edges_s[:-1, None] + np.diff(self.edges_s)[:, None] * (_NODES + 1) / 2 + self.pulse_length_s / 2
        power = np.reshape(stretch, (-1, 1, 1))
        exponent = (t_s / t2star_s[:, None, None]) ** power
        left = np.exp(-exponent)
        return left @ _WEIGHTS / 2, (power * exponent * left) @ _WEIGHTS / 2


@dataclass(frozen=True)
class GatedSounding:
    moments_as: Real
    timing: Timing
    value_v: Complex  # (moments, gates), at the Larmor frequency
    sd_v: Real  # of the real part, and of the imaginary part; infinite for a gate with no data

    def error_v(self, floor: float) -> Real:
        """Noise, and a share of the signal for all that the model leaves out (thesis, equation 4.2)."""
        return np.hypot(self.sd_v, floor * np.abs(self.value_v))


@dataclass(frozen=True)
class Estimate:
    """One value per layer, with the interval that holds the truth 68 % of the time and the factor STDF."""

    value: Real
    low: Real
    high: Real
    stdf: Real

    @classmethod
    def of_logarithm(cls, mean: Real, sd: Real) -> "Estimate":
        with np.errstate(over="ignore"):
            return cls(np.exp(mean), np.exp(mean - sd), np.exp(mean + sd), np.exp(sd))

    @classmethod
    def of_logit(cls, mean: Real, sd: Real) -> "Estimate":
        return cls(fraction(mean), fraction(mean - sd), fraction(mean + sd), np.exp(sd * (1 - fraction(mean))))


@dataclass(frozen=True)
class Profile:
    boundaries_m: Real
    water: Estimate
    water_covariance: Real
    chi2: float  # mean square of the misfit over its error
    predicted_v: Real  # each moment's amplitude at mid-pulse
    t2star_s: Estimate | None = None
    stretch: Estimate | None = None
    thickness_m: Estimate | None = None  # of all layers but the last, where they were sought
    multi_exponential: bool = False  # the layers' decays are clearly more than the single exponentials given
    phase_rad: float | None = None  # that the data have over the kernel, if one serves every moment

    def water_above_m(self) -> tuple[Real, Real]:
        """The column of water above each layer's bottom, and its standard deviation with the boundaries fixed."""
        sums = np.tril(np.ones((len(self.water.value),) * 2)) * np.diff(self.boundaries_m)
        return sums @ self.water.value, np.sqrt(((sums @ self.water_covariance) * sums).sum(axis=1))


def fraction(logit: Real) -> Real:
    return np.asarray(1 / (1 + np.exp(-np.clip(logit, -200, 200))))


def logit(share: Real | float) -> Real:
    return np.asarray(np.log(share / (1 - share)))
