"""Damped Gauss-Newton fitting of gated decays under a Gaussian prior, with the phase left free."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real
from dsp.inversion.data import GatedSounding

# Parameters to volts (moments, gates), and a function that gives their slopes (moments, gates, parameters).
Forward = Callable[[Real], tuple[Complex, Callable[[], Complex]]]

_MOST_STEPS = 200
_SETTLED = 1e-3  # in the objective, where 1 is one standard deviation
_LONGEST_STEP = 1.5  # in any logarithm


@dataclass(frozen=True)
class Prior:
    mean: Real
    precision: Real


@dataclass(frozen=True)
class Solution:
    parameters: Real
    information: Real  # that the data give, J^T C_obs^-1 J
    objective: float
    chi2: float
    phase_rad: float | None

    def precision(self, prior: Prior) -> Real:
        """Data that the model cannot fit count for less, by their misfit."""
        return self.information / max(1.0, self.chi2) + prior.precision


def whitened_slopes(predicted_v: Complex, slopes: Complex, error_v: Real, one_phase: bool) -> Real:
    """(moments, 2 gates, parameters), less whatever a change of the free phase could mimic."""
    turn, slopes = (1j * predicted_v / error_v)[..., None], slopes / error_v[..., None]
    over = (0, 1) if one_phase else (1,)
    size = np.maximum((np.abs(turn) ** 2).sum(over, keepdims=True), 1e-300)
    slopes = slopes - turn * ((turn.conj() * slopes).real.sum(over, keepdims=True) / size)
    return np.concatenate([slopes.real, slopes.imag], axis=1)


def solve(forward: Forward, prior: Prior, start: Real, data: GatedSounding, floor: float, one_phase: bool) -> Solution:
    """With `one_phase` the data may differ from the kernel by one angle; without, by one for each moment."""
    error_v = data.error_v(floor)

    def assess(parameters: Real) -> tuple[float, Real, Real, Callable[[], Real]]:
        predicted_v, slopes = forward(parameters)
        match = (data.value_v * predicted_v.conj() / error_v**2).sum(None if one_phase else 1, keepdims=True)
        misfit = (data.value_v * np.exp(-1j * np.angle(match)) - predicted_v) / error_v
        residual, away = np.hstack([misfit.real, misfit.imag]).ravel(), parameters - prior.mean
        return (
            float(residual @ residual + away @ prior.precision @ away),
            residual,
            np.angle(match),
            lambda: whitened_slopes(predicted_v, slopes(), error_v, one_phase).reshape(len(residual), -1),
        )

    parameters, damping = start, 1.0
    objective, residual, phase_rad, jacobian = assess(start)
    for _ in range(_MOST_STEPS):
        slopes = jacobian()
        information = slopes.T @ slopes
        downhill = slopes.T @ residual - prior.precision @ (parameters - prior.mean)
        before = objective
        while damping < 1e12:
            step = np.linalg.solve(information + prior.precision + damping * np.eye(len(start)), downhill)
            if np.abs(step).max() < _LONGEST_STEP and (tried := assess(parameters + step))[0] <= objective:
                parameters, (objective, residual, phase_rad, jacobian) = parameters + step, tried
                damping /= 4
                break
            damping = max(4 * damping, 0.01)
        if before - objective < _SETTLED:
            break
    chi2 = float(residual @ residual) / max(1, 2 * int(np.isfinite(error_v).sum()) - phase_rad.size)
    return Solution(parameters, information, objective, chi2, phase_rad.item() if one_phase else None)
