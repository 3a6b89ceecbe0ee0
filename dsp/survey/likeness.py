"""How much of one loop's noise the others also see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real
from dsp.fid.quality import NOISE_BANDWIDTH_HZ
from dsp.survey.split import Split

_COHERENCE_BANDS = 8
_HANN_LINES = 1.94  # neighbouring lines that make one independent value
_SIGNATURE_BAND_HZ, _SIGNATURE_BANDS, _CLEAR = 500.0, 10, 10.0
_LAGS, _SIGNIFICANT, _MOST_FOUND = (-2, -1, 0, 1, 2), 4.0, 0.9


@dataclass(frozen=True)
class Likeness:
    """Of the first loop to the second, from 0 to 1 for each kind of noise. None where either shows too little."""

    harmonics: float | None
    spikes: float | None
    spike_gain: float | None  # the size in the first loop of the second's spikes, if most are too faint to find there


def _cross(spectra: Complex, band: Real, bands: int) -> Complex:
    """Cross-spectral matrices (bands, channels, channels). `band` is each line's band, rising."""
    edges = np.searchsorted(band, np.arange(bands + 1))
    return np.array([part @ part.conj().T for part in np.split(spectra, edges, axis=1)[1:-1]])


class Comparison:
    def __init__(self, channels: int, larmor_hz: float) -> None:
        self._larmor_hz, self._lines = larmor_hz, 0.0
        self._residual = np.zeros((_COHERENCE_BANDS, channels, channels), complex)
        self._harmonics = np.zeros((_SIGNATURE_BANDS, 2, 2), complex)
        self._fitted_noise: Real = np.zeros((_SIGNATURE_BANDS, 2))
        self._spikes = np.zeros(3, int)  # in the first loop, in the second, and in both
        self._matches = np.zeros(len(_LAGS))
        self._spike_energy = self._match_variance = 0.0

    def add(self, splits: Sequence[Split | None], duration_s: float) -> None:
        if len(seen := [part for part in splits if part]) < 2:
            return
        frequency_hz = seen[0].frequency_hz
        band: Real = _COHERENCE_BANDS * ((frequency_hz - self._larmor_hz) / NOISE_BANDWIDTH_HZ + 0.5)
        spectra = np.array([part.residual_spectrum if part else 0j * frequency_hz for part in splits])
        cross = _cross(spectra, band, _COHERENCE_BANDS)
        if (level := np.abs(cross).sum()) > 0:  # so that one loud piece does not decide
            self._residual += cross / level
            self._lines += duration_s * NOISE_BANDWIDTH_HZ / _COHERENCE_BANDS / _HANN_LINES
        if (first := splits[0]) and (second := splits[1]):
            band, pair = frequency_hz / _SIGNATURE_BAND_HZ, (first, second)
            self._harmonics += _cross(np.array([part.harmonic_spectrum for part in pair]), band, _SIGNATURE_BANDS)
            floors = _cross(spectra[:2], band, _SIGNATURE_BANDS).diagonal(axis1=1, axis2=2).real
            self._fitted_noise += floors * [part.fitted_share for part in pair]
            both = sum(any(a < d and c < b for c, d in second.spike_spans) for a, b in first.spike_spans)
            self._spikes += (len(first.spike_spans), len(second.spike_spans), both)
            if second.spike_spans:
                self._match(first.without_harmonics, second.without_harmonics, second.spike_spans)

    def _match(self, first: Real, second: Real, spans: Sequence[Sequence[int]]) -> None:
        """A matched filter, whose pattern is the second loop's spikes. What the hiss adds to each sum is taken off."""
        within = np.zeros(len(second), bool)
        for start, stop in spans:
            within[start:stop] = True
        weights = np.where(within, 1.0, -within.mean() / max(1 - float(within.mean()), 1e-9))
        pattern = weights * second
        self._matches += [np.roll(first, lag) @ pattern for lag in _LAGS]
        self._spike_energy += float(second @ pattern)
        self._match_variance += float(pattern @ pattern * first.var())

    def coherence(self, channel: int) -> float | None:
        """Multiple coherence of a loop's residual with the others' near the Larmor frequency, less that of chance."""
        power = self._residual.diagonal(axis1=1, axis2=2).real
        live = np.asarray((power > 0).all(axis=0))
        others = int(live.sum()) - 1
        if not live[channel] or others < 1 or self._lines < 3 * others:
            return None
        scale = np.sqrt(power[:, live])
        unit = self._residual[:, live][:, :, live] / (scale[:, :, None] * scale[:, None, :])
        at = np.count_nonzero(live[:channel])
        left = 1 / np.linalg.inv(unit + 1e-9 * np.eye(others + 1))[:, at, at].real
        return float(max(0.0, 1 - np.average(left, weights=power[:, channel]) / (1 - others / self._lines)))

    def likeness(self, band: bool) -> Likeness:
        """One supply gives both loops the same pattern of harmonics, and one fence the same beat of spikes."""
        power = self._harmonics.diagonal(axis1=1, axis2=2).real
        clear = (power > _CLEAR * self._fitted_noise).all(axis=1)
        alike = np.abs(self._harmonics[clear, 0, 1]) ** 2 / power[clear].prod(axis=1)
        first, second, both = self._spikes
        match = float(np.abs(self._matches).max())
        faint = not band and first < _MOST_FOUND * second and (first < 3 or 2 * both > first)
        matched = faint and self._spike_energy > 0 and match > _SIGNIFICANT * self._match_variance**0.5
        return Likeness(
            harmonics=float(alike.mean()) if len(alike) > 1 else None,
            spikes=float(both / first) if min(first, second) >= 3 else None,
            spike_gain=match / self._spike_energy if matched else None,
        )
