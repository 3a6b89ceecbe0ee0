"""How much each bin of a cleaned record should count. Every estimate here is from the record's noise alone."""

import numpy as np

from dsp.arrays import Complex, Real
from dsp.noise.spikes import median

_BURST_S, _BURST_POWER = 0.05, 2.5
_STEADY_RECORDS = 16
_PHASE_CELLS, _FEWEST_PER_CELL = 12, 8
_UNEVEN = 45.0  # chi-square over the cells; steady noise passes it in about one record of 10,000


class NoiseLevel:
    """Each record's variance. Records that agree on it share one, for a noisy weight adds noise."""

    def __init__(self, width_s: float, signal_band_hz: float) -> None:
        self._width_s, self._signal_band_hz = width_s, signal_band_hz
        self._usual, self._count = 0.0, 0

    def measure(self, clear_v: Complex, weight: Real) -> float:
        """Per unit of bin weight."""
        variance, lines = _beside_signal(clear_v, weight, self._width_s, self._signal_band_hz)
        agrees = abs(variance - self._usual) < 3.5 * self._usual * np.sqrt((1 + 1 / max(self._count, 1)) / lines)
        self._count = min(self._count + 1, _STEADY_RECORDS) if agrees else 1
        self._usual += (variance - self._usual) / self._count
        return self._usual


def _beside_signal(clear_v: Complex, weight: Real, width_s: float, signal_band_hz: float) -> tuple[float, int]:
    """The mean of the spectrum beside the signal, leaving its peaks out, and how many lines that is of."""
    power = np.abs(np.fft.fft(clear_v * np.sqrt(weight))) ** 2 / np.count_nonzero(weight)
    distance_hz = np.abs(np.fft.fftfreq(len(weight), width_s))
    beside = (distance_hz > signal_band_hz + 5) & (distance_hz < signal_band_hz + 120)
    power = power[beside] if np.count_nonzero(beside) >= 8 else power
    kept = power[power <= 5 * median(power)[0] / np.log(2)]
    return float(kept.mean()) / 0.966, len(kept)  # steadier than the median; the factor undoes the cut


def discount_bursts(clear_v: Complex, weight: Real, width_s: float) -> Real:
    """Lower the weight wherever the noise swells for longer than a spike."""
    window = np.ones(min(len(weight), max(8, round(_BURST_S / width_s))))
    power = np.convolve(weight * np.abs(clear_v) ** 2, window, "same")
    power /= np.maximum(np.convolve(weight > 0, window, "same"), len(window) / 2)
    usual = max(1.0, float(median(power)[0]))
    return np.asarray(weight / np.where(power > _BURST_POWER * usual, power / usual, 1.0))


def follow_mains_cycle(clear_v: Complex, weight: Real, theta_rad: Real) -> Real:
    """Favour the quiet parts of the mains cycle. Switching loads make noise in bursts that no harmonic describes."""
    used, cell = weight > 0, (theta_rad * (_PHASE_CELLS / (2 * np.pi))).astype(int) % _PHASE_CELLS
    power = (weight * np.abs(clear_v) ** 2)[used]
    if len(power) < _PHASE_CELLS * _FEWEST_PER_CELL or not power.any():
        return weight
    count = np.bincount(cell[used], minlength=_PHASE_CELLS)
    level = (np.bincount(cell[used], power / power.mean(), _PHASE_CELLS) + 1) / (count + 1)  # one ordinary bin each
    if -2 * count @ np.log(level) < _UNEVEN:
        return weight
    return np.asarray(weight / level[cell])
