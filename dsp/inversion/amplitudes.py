"""Legchenko's (2007) methods, which use one initial amplitude per moment."""

import numpy as np

from dsp.arrays import Complex, Real
from dsp.inversion.data import Estimate, GatedSounding, Profile
from dsp.inversion.smooth import TYPICAL_T2STAR_S

_T2STAR_GRID_S = np.geomspace(0.01, 2.0, 400)
_T2STAR_SCATTER = 0.5  # of one moment's ln T2* about the sounding's; it steadies a moment with little signal
_DETECTED_SD = 3.0
BOUND_T2STAR_S, _SIGNAL_SPAN_S = 0.1, 0.2


def initial_amplitudes(data: GatedSounding) -> tuple[Real, Real]:
    """One exponential per moment, taken back to mid-pulse. The standard deviations include the doubt in T2*."""
    left, weight = data.timing.decays(_T2STAR_GRID_S)[0].T, data.sd_v**-2.0
    precision = np.maximum(weight @ left**2, 1e-300)
    amplitude_v = np.abs((weight * data.value_v) @ left) / precision
    support, grid = precision * amplitude_v**2 / 2, np.log(_T2STAR_GRID_S)
    usual = grid[np.argmax(support.sum(axis=0) - (grid - np.log(TYPICAL_T2STAR_S)) ** 2 / 2)]
    support -= ((grid - usual) / _T2STAR_SCATTER) ** 2 / 2
    chance = np.exp(support - support.max(axis=1, keepdims=True))
    chance /= chance.sum(axis=1, keepdims=True)
    mean_v = (chance * amplitude_v).sum(axis=1)
    return mean_v, np.sqrt((chance * ((amplitude_v - mean_v[:, None]) ** 2 + 1 / precision)).sum(axis=1))


def invert_amplitudes(amplitude_v: Real, sd_v: Real, kernel_v: Complex, boundaries_m: Real) -> Profile:
    """Minimise |A w - E|^2 + alpha integral w^2 dz for 0 <= w <= 1 (equation 23).

    By the discrepancy principle, alpha is the largest that fits the amplitudes to their errors.
    """
    from scipy.optimize import lsq_linear

    size, target = np.sqrt(np.diff(boundaries_m) / boundaries_m[-1]), np.r_[amplitude_v / sd_v, 0 * boundaries_m[1:]]

    def fit(alpha: float) -> tuple[Real, Real, float]:
        water = np.ones(len(size))
        for _ in range(6):  # the magnitude is linear in w once the phase is known
            rows = (kernel_v * np.exp(-1j * np.angle(kernel_v @ water))[:, None]).real / sd_v[:, None]
            system = np.vstack([rows, np.sqrt(alpha) * np.diag(size)])
            before, water = water, lsq_linear(system, target, bounds=(0, 1), method="bvls").x
            if np.abs(water - before).max() < 1e-4:
                break
        return water, system, float(np.mean(((np.abs(kernel_v @ water) - amplitude_v) / sd_v) ** 2))

    low, high = -3.0, 9.0
    # Noise that happens to exceed its mean must not drive alpha to zero: stay a standard error above the best fit.
    wanted = max(1.0, fit(10**low)[2] * (1 + np.sqrt(2 / len(sd_v))))
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if fit(10**middle)[2] <= wanted else (low, middle)
    water, system, chi2 = fit(10**low)
    covariance = np.linalg.inv(system.T @ system)
    sd = np.sqrt(np.diag(covariance))
    with np.errstate(divide="ignore", over="ignore"):
        estimate = Estimate(water, np.maximum(water - sd, 0), np.minimum(water + sd, 1), np.exp(sd / np.abs(water)))
    return Profile(boundaries_m, estimate, covariance, chi2, np.abs(kernel_v @ water))


def most_water_m(level_v: Real, start_s: float, kernel_v: Complex, boundaries_m: Real) -> Real:
    """The most water that could lie above each layer's bottom while every moment's signal stays under its level.

    A level is a mean magnitude over 0.2 s from `start_s` after mid-pulse. Water that decays faster than
    `BOUND_T2STAR_S` could exceed the bound.
    """
    from scipy.optimize import linprog

    left = np.exp(-np.linspace(start_s, start_s + _SIGNAL_SPAN_S, 100) / BOUND_T2STAR_S).mean()
    # An octagon around the circle |K w| <= level keeps the problem linear, and errs on the safe side.
    sides = np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]
    rows = (sides * kernel_v * left / level_v[:, None]).real.reshape(-1, kernel_v.shape[1])
    columns_m = np.tril(np.ones((kernel_v.shape[1],) * 2)) * np.diff(boundaries_m)
    return np.array([-linprog(-column_m, rows, np.ones(len(rows)), bounds=(0, 1)).fun for column_m in columns_m])


def investigation_depth_m(sd_v: Real, kernel_v: Complex, boundaries_m: Real) -> float:
    """The greatest depth at which all moments together would detect 1 m of free water (his figure 12)."""
    strength = np.linalg.norm(kernel_v / np.diff(boundaries_m) / sd_v[:, None], axis=0) / _DETECTED_SD
    if not (strength >= 1).any():
        return 0.0
    last, centres_m = np.flatnonzero(strength >= 1)[-1], (boundaries_m[:-1] + boundaries_m[1:]) / 2
    if last == len(strength) - 1:
        return float(boundaries_m[-1])
    return float(np.interp(0.0, -np.log(strength[last : last + 2] + 1e-300), centres_m[last : last + 2]))
