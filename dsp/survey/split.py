"""One channel of one piece, as the power of each kind of noise (thesis, section 6.2.2)."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Mask, Real
from dsp.noise.fundamental import GRID_HZ, RAILWAY_HZ
from dsp.noise.separation import Separator
from dsp.noise.spectrum import fast_length, hann
from dsp.noise.spikes import runs

FEWEST_SAMPLES = 16
_MOST_TONES, _DOMINANT, _FEWEST_CYCLES = 3, 0.3, 2.0


@dataclass(frozen=True)
class Split:
    """Powers are mean squares, within the band if there is one. |spectrum|^2 is a one-sided density."""

    samples: int
    raw: float
    harmonics: float
    spikes: float
    residual: float
    peaks: Real  # of each spike
    spike_spans: list[list[int]]
    without_harmonics: Real  # the samples, with 0 where missing
    gap_share: float  # lost to spikes
    supplies: list[tuple[float, float]]  # fundamental (Hz) and power
    tones_hz: list[float]
    fitted_share: float  # of the residual's power, which the harmonic fit took for its own
    frequency_hz: Real
    raw_spectrum: Complex
    harmonic_spectrum: Complex
    residual_spectrum: Complex


def split(
    separator: Separator, recorded: Real, clipped: Mask, rate_hz: float, band_hz: tuple[float, float] | None
) -> Split | None:
    """None if there is too little to measure. What is neither harmonic nor spike is residual, tones included."""
    present = np.isfinite(recorded)
    usable, count = present & ~clipped, np.count_nonzero(present)
    if count < FEWEST_SAMPLES:
        return None
    raw = np.where(present, recorded - recorded[present].mean(), 0.0)
    raw_spectrum = _spectrum(raw, present, rate_hz)
    frequency_hz = np.fft.rfftfreq(fast_length(len(raw)), 1 / rate_hz)
    tones, tones_hz = _slow_tones(raw, usable, raw_spectrum, frequency_hz, rate_hz)
    parts = separator.separate(np.where(usable, raw - tones, np.nan)[None])
    good = parts.good if np.count_nonzero(parts.good) >= FEWEST_SAMPLES else present
    left = np.where(usable, parts.residual[0], raw)
    left -= left[good].mean()
    waves = sum((supply.waves[0] for supply in parts.supplies), np.zeros(len(raw)))
    waves -= waves.mean()
    fitted_share = min(0.5, sum(2 * len(supply.orders) for supply in parts.supplies) / np.count_nonzero(good))
    spans = [span for span in runs(parts.spikes | clipped) if parts.spikes[slice(*span)].any()]
    bursts = np.zeros(len(raw))
    for first, stop in spans:
        bursts[first:stop] = left[first:stop]
    gap_share = np.count_nonzero(bursts) / count
    harmonic_spectrum = _spectrum(waves, np.ones(len(raw), bool), rate_hz)
    residual_spectrum = _spectrum(left, good, rate_hz)
    if band_hz:
        within = (frequency_hz >= band_hz[0]) & (frequency_hz < band_hz[1])
        harmonics, floor = (
            frequency_hz[1] * _power(each[within]).sum() for each in (harmonic_spectrum, residual_spectrum)
        )
        bursts = np.fft.irfft(np.fft.rfft(bursts, fast_length(len(raw))) * within, fast_length(len(raw)))
    else:
        harmonics, floor = np.mean(waves[present] ** 2), np.mean(left[good] ** 2)
    floor /= 1 - fitted_share
    harmonics = max(0.0, harmonics - fitted_share * floor)
    spikes = max(0.0, bursts @ bursts / count - gap_share * floor)
    return Split(
        samples=int(count),
        raw=float(harmonics + spikes + floor if band_hz else raw @ raw / count),
        harmonics=float(harmonics),
        spikes=float(spikes),
        residual=float(floor if band_hz else floor + np.mean(tones[present] ** 2)),
        peaks=np.array([np.abs(bursts[first:stop]).max() for first, stop in spans]),
        spike_spans=spans,
        without_harmonics=left * present,
        gap_share=float(gap_share),
        supplies=[(supply.fundamental_hz, float(supply.waves[0].var())) for supply in parts.supplies],
        tones_hz=tones_hz,
        fitted_share=float(fitted_share),
        frequency_hz=frequency_hz,
        raw_spectrum=raw_spectrum,
        harmonic_spectrum=harmonic_spectrum,
        residual_spectrum=residual_spectrum / np.sqrt(1 - fitted_share),
    )


def _power(spectrum: Complex) -> Real:
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def _spectrum(samples: Real, good: Mask, rate_hz: float) -> Complex:
    """Gaps carry no weight. A straight line joins their ends, or their edges would spread slow noise everywhere."""
    taper = hann(len(samples))
    if not good.all():
        samples, kept = samples.copy(), np.flatnonzero(good)
        samples[~good] = np.interp(np.flatnonzero(~good), kept, samples[kept])
    scale = np.sqrt(2 / (rate_hz * (taper * good) @ taper))
    return np.asarray(scale * np.fft.rfft(samples * taper, fast_length(len(samples))))


def _slow_tones(
    raw: Real, usable: Mask, spectrum: Complex, frequency_hz: Real, rate_hz: float
) -> tuple[Real, list[float]]:
    """Dominant lines below any grid's frequency, such as a test tone. Left in, they hide spikes and mislead the fit."""
    tones, found_hz = np.zeros(len(raw)), list[float]()
    while len(found_hz) < _MOST_TONES and np.count_nonzero(usable) >= FEWEST_SAMPLES:
        power = _power(spectrum)
        at = int(np.argmax(power))
        slow = _FEWEST_CYCLES * rate_hz / len(raw) < frequency_hz[at] < GRID_HZ[0] and at + 1 < len(power)
        if not slow or power[at - 1 : at + 2].sum() < _DOMINANT * power.sum():
            break
        below, top, above = np.log(power[at - 1 : at + 2] + 1e-300)
        tone_hz = float(frequency_hz[at] + frequency_hz[1] * 0.5 * (below - above) / (below - 2 * top + above))
        if RAILWAY_HZ[0] < tone_hz < RAILWAY_HZ[1]:
            break
        # A quadratic envelope takes up the error in the frequency.
        turn, ramp = 2 * np.pi * tone_hz / rate_hz * np.arange(len(raw)), np.linspace(-1, 1, len(raw))
        shapes = np.array([wave * envelope for wave in (np.cos(turn), np.sin(turn)) for envelope in (1, ramp, ramp**2)])
        seen = shapes * usable
        tones += np.linalg.lstsq(seen @ seen.T, seen @ (raw - tones), rcond=None)[0] @ shapes
        found_hz.append(tone_hz)
        spectrum = _spectrum(raw - tones, usable, rate_hz)
    return tones, found_hz
