"""Cancel the noise that reference loops also see (thesis, sections 2.4 and 3.3; Mueller-Petke 2020).

The multichannel Wiener filter is estimated in the frequency domain, after harmonics are removed, and kept smooth by
limiting its length in time. Its length, and a local or a global estimate, are chosen by the noise left in data that
the estimate did not see, so a useless reference is left out.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.arrays import Complex, Mask, Real
from dsp.noise.spectrum import fast_length
from dsp.noise.spikes import narrowed

Scope = Literal["local", "global"]
_BAND_HZ = 10.0
_FOCUS_HZ = 300.0  # how near the signal the filter has to be right
_SIGNAL_HZ = 20.0  # kept out of every estimate, so that a signal in a reference does not shape the filter
_REACHES_S, _MOST_TAPS = (0.0, 0.0004, 0.001, 0.003), 400
_COST_PER_REACH_S = 30.0  # a filter widens gaps and dead time, which costs about this much variance
_WORTHWHILE = 0.95
_MEMORY = 0.97  # per record, for the global estimate


@dataclass(frozen=True)
class Transfer:
    """taps[j, k] weighs reference j, `k - reach` samples earlier."""

    taps: Real
    scope: str
    coherence: float  # multiple coherence near the signal, on data that the estimate did not see

    @property
    def reach(self) -> int:
        return int(self.taps.shape[1] // 2)

    def response(self, cycles_per_sample: Real) -> Complex:
        """TF(f), shaped (references, frequencies): the cleaned signal is s_rx - sum_j TF_j r_j."""
        lags = np.arange(-self.reach, self.reach + 1)
        return np.asarray(self.taps @ np.exp(-2j * np.pi * np.outer(lags, cycles_per_sample)))

    def cancel(self, samples: Real, good: Mask) -> tuple[Real, Mask]:
        replica = sum(np.convolve(row, taps, "same") for row, taps in zip(samples[1:], self.taps, strict=True))
        return samples[0] - replica, narrowed(good, self.reach)


def attenuation_db(coherence: float) -> float:
    """The most that references with this multiple coherence can remove (thesis, equation 2.2)."""
    return float(-10 * np.log10(max(1 - coherence, 1e-12)))


class Wiener:
    def __init__(self, sample_rate_hz: float, signal_hz: float, scopes: tuple[Scope, ...], always: bool) -> None:
        """With `always`, the best filter is returned even where it does not help."""
        self._rate_hz, self._signal_hz, self._scopes, self._always = sample_rate_hz, signal_hz, scopes, always
        self._history: Real | None = None

    def correlations(self, samples: Real, good: Mask) -> Real:
        """Weighted cross-correlations (fold, lag, channel, channel), from the even and from the odd spectral lines."""
        size = fast_length(samples.shape[1])
        spectra = np.fft.rfft(samples * good, size)
        offset_hz = np.fft.rfftfreq(size, 1 / self._rate_hz) - self._signal_hz
        spectra[:, np.abs(offset_hz) < _SIGNAL_HZ] = 0
        width = 2 * max(1, round(_BAND_HZ * size / self._rate_hz / 2))
        bands = spectra.shape[1] // width
        folds = spectra[:, : bands * width].reshape(len(samples), bands, -1, 2).transpose(3, 1, 0, 2)
        cross = folds @ folds.conj().swapaxes(2, 3)
        centres_hz = offset_hz[: bands * width].reshape(bands, width).mean(axis=1)
        # Whiten by the smoothed spectrum, or a strong band far from the signal would decide the filter.
        span = min(bands, 21)
        level = np.convolve(cross[:, :, 0, 0].real.sum(axis=0), np.ones(span), "same")
        level = np.maximum(level, level[np.argmin(np.abs(centres_hz))]) + 1e-300
        cross *= (1 / level / (1 + (centres_hz / _FOCUS_HZ) ** 2))[:, None, None]
        longest = 2 * self._reaches(len(samples) - 1)[-1]
        turns = np.exp(2j * np.pi * np.outer(np.arange(longest + 1), (centres_hz + self._signal_hz) / self._rate_hz))
        later = (turns @ cross.reshape(2, bands, -1)).real.reshape(2, longest + 1, len(samples), len(samples))
        return np.concatenate([later[:, :0:-1].swapaxes(2, 3), later], axis=1)

    def estimate(self, correlations: Real) -> Transfer | None:
        """The filter for the record that gave these correlations; None where references would not help it."""
        whole, zero = correlations.sum(axis=0), correlations.shape[1] // 2
        power, trials = whole[zero, 0, 0], []
        if not power > 0:
            return None
        for reach in self._reaches(whole.shape[1] - 1):
            folds = [_equations(fold, reach) for fold in correlations]
            cost = 1 + _COST_PER_REACH_S * reach / self._rate_hz
            if "local" in self._scopes or self._history is None:
                left = power + _change(_solve(*folds[0]), *folds[1]) + _change(_solve(*folds[1]), *folds[0])
                trials.append((cost * left, left, reach, "local"))
            if "global" in self._scopes and self._history is not None:
                taps = _solve(*_equations(self._history, reach))
                left = power + sum(_change(taps, *fold) for fold in folds)
                trials.append((cost * left, left, reach, "global"))
        merit, left, reach, scope = min(trials)
        if merit > _WORTHWHILE * power and not self._always:
            return None
        basis = whole + self._history if scope == "global" else whole
        taps = _solve(*_equations(basis, reach)).reshape(2 * reach + 1, -1).T
        return Transfer(taps, scope, float(max(0.0, 1 - left / power)))

    def remember(self, correlations: Real) -> None:
        whole = correlations.sum(axis=0)
        self._history = whole if self._history is None else _MEMORY * self._history + whole

    def _reaches(self, references: int) -> list[int]:
        """Even the shortest filter has three taps, so that it can shift phase."""
        reaches = sorted({max(1, round(reach_s * self._rate_hz)) for reach_s in _REACHES_S})
        return reaches[:1] + [reach for reach in reaches[1:] if references * (2 * reach + 1) <= _MOST_TAPS]


def _equations(correlation: Real, reach: int) -> tuple[Real, Real]:
    """The Wiener-Hopf equations (thesis, equation 2.5), with unknowns ordered by lag and then by reference."""
    zero, lags = len(correlation) // 2, np.arange(-reach, reach + 1)
    blocks = correlation[zero + lags[None, :] - lags[:, None]][:, :, 1:, 1:]
    right = correlation[zero + lags, 0, 1:].ravel()
    return blocks.transpose(0, 2, 1, 3).reshape(len(right), -1), right


def _solve(matrix: Real, right: Real) -> Real:
    return np.asarray(np.linalg.solve(matrix + np.diag(1e-7 * np.diag(matrix) + 1e-300), right))


def _change(taps: Real, matrix: Real, right: Real) -> float:
    """What these taps do to the weighted noise power."""
    return float(taps @ (matrix @ taps - 2 * right))
