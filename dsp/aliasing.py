"""Finds what a converter folds into a band, from two recordings at different rates.

Sampled at fs, a source at F appears at |F - k fs|, where k is the whole number nearest to F / fs. A true line is at
the same place in both recordings. A folded one at f is missing from the second, and some F = k fs +- f puts it at
another place there, which holds as much power. What only came and went has no such place.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from dsp.arrays import Real

LEAST_S = 2.0  # of each recording, so that spikes spoil only a minority of the segments
_SEGMENT_S = 0.25  # resolves 4 Hz, which leaves most bins clear of the mains' harmonics
_WIDTH_HZ = 120.0  # what a naval station fills evenly
_FLOOR_PERCENTILE = 35  # of the bins within that width: below the harmonics
_SURROUNDINGS_HZ = 1500.0
_SKIRT_HZ = 400.0
_LEAST_RATIO = {True: 2.5, False: 12.0}  # of power, for a wide line and a narrow one; chance stays below these
_NARROW_BINS = 5  # a carrier may stray by this many between the recordings
_MOST_FOLDS = 8
_FADING = 4.0  # how much weaker a source may seem the second time


@dataclass(frozen=True)
class Alias:
    seen_hz: float  # in the first recording
    source_hz: float  # the frequency that explains both recordings best
    power_ratio: float  # over what is there at the other rate


def folded_hz(source_hz: float, rate_hz: float) -> float:
    return abs(source_hz - rate_hz * round(source_hz / rate_hz))


class Spectra:
    """A recording's power density, as the median over its segments. Those with a lost sample (NaN) are left out."""

    def __init__(self, volts: Real, rate_hz: float) -> None:
        size = round(_SEGMENT_S * rate_hz)
        segments = np.lib.stride_tricks.sliding_window_view(volts, size)[:: size // 2]
        if not len(segments := segments[np.isfinite(segments).all(axis=1)]):
            raise ValueError("every segment has lost or clipped samples")
        self.rate_hz, self.duration_s = rate_hz, (len(segments) + 1) * _SEGMENT_S / 2
        self.frequency_hz, densities = signal.periodogram(segments, rate_hz, "hann")
        self.lines = np.median(densities, axis=0) + np.finfo(float).tiny
        self.floor = ndimage.percentile_filter(self.lines, _FLOOR_PERCENTILE, round(_WIDTH_HZ * _SEGMENT_S) | 1)
        self._nearby_lines = ndimage.maximum_filter1d(self.lines, _NARROW_BINS)

    def at(self, frequency_hz: float | Real, wide: bool) -> Real:
        """The density of what is as wide as a station, or else of the strongest line nearby."""
        return np.asarray(np.interp(frequency_hz, self.frequency_hz, self.floor if wide else self._nearby_lines))


def find_aliases(first: Spectra, second: Spectra, band_hz: tuple[float, float]) -> list[Alias]:
    """What lies within the band in the first recording only because of its rate, the strongest first."""
    inside = (first.frequency_hz >= band_hz[0]) & (first.frequency_hz <= band_hz[1])
    if not len(band := first.frequency_hz[inside]):
        return []
    floor_ratio = first.floor[inside] / second.at(band, wide=True)
    line_ratio = first.lines[inside] / second.at(band, wide=False)
    # A slower converter folds more white noise into every hertz, and that is no line.
    usual_ratio = max(1.0, float(np.median(floor_ratio)))
    found, taken = [], np.zeros(len(band), bool)
    for wide, ratios in ((True, floor_ratio / usual_ratio), (False, line_ratio / usual_ratio)):
        stretches = [stretch for (stretch,) in ndimage.find_objects(ndimage.label(ratios > _LEAST_RATIO[wide])[0])]
        for stretch in sorted(stretches, key=lambda part: -ratios[part].max()):
            if taken[stretch].any():  # the skirt of a stronger one
                continue
            seen_hz = float(np.average(band[stretch], weights=ratios[stretch]))
            taken |= np.abs(band - seen_hz) < (_SKIRT_HZ if wide else _NARROW_BINS / _SEGMENT_S)
            if source_hz := _source_hz(seen_hz, first, second, wide):
                found.append(Alias(seen_hz, source_hz, float(ratios[stretch].max())))
    return sorted(found, key=lambda alias: -alias.power_ratio)


def _source_hz(seen_hz: float, first: Spectra, second: Spectra, wide: bool) -> float | None:
    """Of the frequencies that fold onto this one, that whose place in the second recording has as much power."""
    seen, misfits = first.at(seen_hz, wide), {}
    for source_hz in (k * first.rate_hz + side * seen_hz for k in range(1, _MOST_FOLDS + 1) for side in (-1, 1)):
        moved_hz = folded_hz(source_hz, second.rate_hz)
        moved = second.at(moved_hz, wide)
        background = np.median(second.floor[np.abs(second.frequency_hz - moved_hz) < _SURROUNDINGS_HZ])
        if moved_hz < first.rate_hz / 2:  # what both recordings have there, such as a harmonic, has not moved
            background = max(background, first.at(moved_hz, wide))
        if moved > _LEAST_RATIO[wide] * background and moved > seen / _FADING:
            misfits[source_hz] = abs(np.log(moved / seen))
    return min(misfits, key=lambda source_hz: misfits[source_hz]) if misfits else None
