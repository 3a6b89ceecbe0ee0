"""A raw trace and its spectrum, reduced to what a screen can show without hiding a spike or a line."""

import numpy as np

from dsp.arrays import Real


def extremes(samples: Real, columns: int) -> Real:
    """The least and the greatest sample of each of about `columns` runs, interleaved. Gaps stay NaN."""
    size = max(1, len(samples) // columns)
    runs = samples[: len(samples) // size * size].reshape(-1, size)
    return np.asarray(np.c_[runs.min(axis=1), runs.max(axis=1)].ravel())


def amplitude_spectrum(samples_v: Real, sample_rate_hz: float, top_hz: float, columns: int) -> tuple[Real, Real]:
    """Frequencies, and the highest density (V / sqrt(Hz)) near each. Gaps have zero weight."""
    taper = np.hanning(len(samples_v)) * np.isfinite(samples_v)
    if not taper.any():
        return np.zeros(0), np.zeros(0)
    spectrum = np.abs(np.fft.rfft(taper * np.nan_to_num(samples_v - np.nanmean(samples_v))))
    density = spectrum * np.sqrt(2 / (sample_rate_hz * taper @ taper))
    step_hz = sample_rate_hz / len(samples_v)
    lines = min(len(density), int(top_hz / step_hz))
    size = max(1, lines // columns)
    peaks = density[: lines // size * size].reshape(-1, size).max(axis=1)
    return step_hz * (size * np.arange(len(peaks)) + (size - 1) / 2), peaks
