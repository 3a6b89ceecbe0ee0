"""The spectrum of a record, and the floor under its lines."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Mask, Real

_FLOOR_BAND_HZ, _MIN_FLOOR_LINES = 200.0, 40
_FLOOR_QUANTILE = 0.3  # low enough to lie between the harmonics of two supplies


@lru_cache(maxsize=16)
def hann(samples: int) -> Real:
    return np.hanning(samples + 2)[1:-1]


def fast_length(samples: int) -> int:
    """The least of 2^k, 3 2^k and 5 2^k that holds this many."""
    return int(min(odd << max(0, int(np.ceil(np.log2(samples / odd)))) for odd in (1, 3, 5)))


@dataclass(frozen=True)
class Spectrum:
    """Powers are scaled so that white noise of variance s^2 has the mean s^2."""

    step_hz: float
    power: Real  # (channels, frequencies)
    band_hz: Real
    band_floor: Real  # (channels, bands)

    @classmethod
    def of(cls, samples: Real, good: Mask, sample_rate_hz: float, padding: int = 1) -> "Spectrum":
        """`samples` is (channels, samples), and must be finite even where it is not good."""
        count = samples.shape[1]
        taper, size = hann(count) * good, fast_length(padding * count)
        transform = np.fft.rfft((samples * taper).astype(np.float32), size)  # twice as fast, and 120 dB is enough
        power = np.abs(transform).astype(float) ** 2 / max(float(taper @ taper), 1e-12)
        step_hz, independent = sample_rate_hz / size, power[:, ::padding]
        width = min(independent.shape[1], max(_MIN_FLOOR_LINES, round(_FLOOR_BAND_HZ / (padding * step_hz))))
        bands = independent[:, : independent.shape[1] // width * width].reshape(len(power), -1, width)
        rank = int(_FLOOR_QUANTILE * width)
        floor = np.partition(bands, rank, axis=2)[:, :, rank] / -np.log(1 - (rank + 1) / (width + 1))
        band_hz = padding * step_hz * width * (np.arange(floor.shape[1]) + 0.5)
        # Rounding leaves lines in the stop band of a filtered record. They are not noise to be modelled.
        return cls(step_hz, power, band_hz, np.maximum(floor, 1e-12 * power.max(axis=1, keepdims=True) + 1e-300))

    @property
    def frequency_hz(self) -> Real:
        return self.step_hz * np.arange(self.power.shape[1], dtype=float)

    def floor(self, frequency_hz: Real) -> Real:
        return np.array([np.interp(frequency_hz, self.band_hz, row) for row in self.band_floor])

    def prominence(self) -> Real:
        """Power over the floor, in whichever channel it is greatest."""
        return np.asarray((self.power / self.floor(self.frequency_hz)).max(axis=0))
