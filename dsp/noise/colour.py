"""A short filter against noise that is far stronger elsewhere than at the signal.

Such noise leaks into a decay through the record's abrupt start, and hides spikes. The filter is symmetric, with unit
gain and no slope at the signal, so a decay passes unchanged. It costs its half-length, about a millisecond, in dead
time, and is used only where the noise calls for it.
"""

import numpy as np

from dsp.arrays import Real
from dsp.noise.spikes import median

_SEGMENT_S = 0.025
_NEAR_HZ = 200.0
_HIDES_SPIKES = 30.0  # total noise power, over what it would be if it were everywhere as at the signal


def design(residual: Real, sample_rate_hz: float, signal_hz: float) -> Real | None:
    """Taps for one channel's noise, which is free of harmonics and NaN in gaps; None where no filter is needed."""
    size = round(_SEGMENT_S * sample_rate_hz)
    segments = residual[: len(residual) // size * size].reshape(-1, size)
    segments = segments[np.isfinite(segments).all(axis=1)]
    if len(segments) < 3:
        return None
    power = median(np.abs(np.fft.rfft(segments * np.kaiser(size, 12.0))).T ** 2)[:, 0]  # the median ignores spikes
    radians = 2 * np.pi * np.fft.rfftfreq(size)
    signal_rad = 2 * np.pi * signal_hz / sample_rate_hz
    level = float(np.median(power[np.abs(radians - signal_rad) < 2 * np.pi * _NEAR_HZ / sample_rate_hz]))
    lags = np.arange(round(sample_rate_hz * max(0.0006, 1.5 / signal_hz)) + 1)
    if not level > 0:
        return None
    # An abrupt start lets a share 1 / (2 pi distance)^2 through. That and a later start both cost in ratio to 1 / T2*.
    distance_hz = np.maximum(np.abs(radians - signal_rad) * sample_rate_hz / (2 * np.pi), _NEAR_HZ)
    leak_s = float(((power / level - 1) / (2 * np.pi * distance_hz) ** 2).sum()) * sample_rate_hz / size
    if leak_s < lags[-1] / sample_rate_hz and power.mean() < _HIDES_SPIKES * level:
        return None
    # Minimise the excess noise let through plus the change to white noise, under the two constraints.
    cosines = np.cos(np.outer(radians, lags))
    cost = cosines.T @ (np.clip(power / level, 1, 1e13)[:, None] * cosines)
    constraints = np.array([np.cos(signal_rad * lags), lags * np.sin(signal_rad * lags)])
    system = np.block([[cost, constraints.T], [constraints, np.zeros((2, 2))]])
    half = np.linalg.solve(system, np.r_[cosines.sum(axis=0), 1, 0])[: len(lags)]
    return np.asarray(np.r_[half[:0:-1] / 2, half[0], half[1:] / 2])


def apply(samples: Real, taps: Real) -> Real:
    """Filtered channels, NaN wherever the filter reached a gap or an end."""
    reach = len(taps) // 2
    filtered = np.full(samples.shape, np.nan)
    filtered[:, reach:-reach] = [np.convolve(row, taps, "valid") for row in samples]
    return filtered
