"""Envelopes by spectral analysis, and the Larmor sweep (Liu et al. 2019).

The input is demodulated, so the factor of two that the paper's equations 4, 6 and 10 omit is already in it.
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real

_LONGEST_IN_DECAYS = 30.0  # an exponential window's weight beyond this is below rounding


@dataclass(frozen=True)
class Window:
    """exp(-t / decay_s) for 0 <= t < length_s; rectangular where `decay_s` is infinite."""

    length_s: float
    decay_s: float = np.inf

    @classmethod
    def best(cls, shape: str, t2star_s: float | None) -> "Window":
        """The window of highest S/N (sections 3.1 and 3.2), or the paper's first guess while T2* is unknown."""
        if shape == "rectangular":
            return cls(0.5 if t2star_s is None else 1.25 * t2star_s)
        return cls(0.5, 0.25) if t2star_s is None else cls(4 * t2star_s, t2star_s)


class SlidingSum:
    """Streams L[k] = sum_j window[j] x[k + j] (equation 9) in constant time per sample.

    The plain recursion divides by the window's ratio at each step and so amplifies rounding. Here a window is the
    tail of one block plus the head of the next, and both are running sums.
    """

    def __init__(self, window: Window, step_s: float) -> None:
        size = max(1, round(min(window.length_s, _LONGEST_IN_DECAYS * window.decay_s) / step_s))
        self._taper = np.exp(-np.arange(size + 1) * step_s / window.decay_s)
        self._block = np.zeros(size, complex)
        self._filled = 0
        self._head = 0j
        self._tails: Complex | None = None  # of the previous block

    def push(self, values: Complex | Real) -> Complex:
        """The sums of the windows that these values complete."""
        size, done = len(self._block), [np.zeros(0, complex)]
        while len(values):
            part, values = values[: size - self._filled], values[size - self._filled :]
            at = np.arange(self._filled, self._filled + len(part))
            self._block[at] = part * self._taper[at]
            heads = self._head + np.cumsum(self._block[at])
            sums = heads * self._taper[size - 1 - at]
            done.append(sums[at == size - 1] if self._tails is None else sums + self._tails[at + 1])
            self._filled, self._head = self._filled + len(part), heads[-1]
            if self._filled == size:
                self._tails = np.r_[np.cumsum(self._block[::-1])[::-1], 0] / self._taper
                self._filled, self._head = 0, 0j
        return np.concatenate(done)

    def finish(self) -> Complex:
        """The sums of the windows that the end of the record cuts short."""
        return self.push(np.zeros(len(self._block) - 1))


def windowed_sums(values: Complex | Real, window: Window, step_s: float) -> Complex:
    """One sum per value, over the window that starts there."""
    stream = SlidingSum(window, step_s)
    return np.concatenate([stream.push(values), stream.finish()])


def spectral_envelope(amplitude_v: Complex, t_s: Real, window: Window, offset_hz: float, t2star_s: float) -> Complex:
    """The complex envelope in volts, at the Larmor frequency `offset_hz` above the input's.

    Each point is calibrated (equations 10 and 15) by the samples that its own window really had, so neither a gap
    (NaN) nor the end of the record biases it. Points share their noise: show them, but do not fit them.
    """
    step_s, good = float(t_s[1] - t_s[0]), np.isfinite(amplitude_v)
    length_s = min(window.length_s, _LONGEST_IN_DECAYS * min(window.decay_s, t2star_s) / 2)
    sums = windowed_sums(
        np.where(good, amplitude_v, 0) * np.exp(-2j * np.pi * offset_hz * t_s), Window(length_s, window.decay_s), step_s
    )
    response = windowed_sums(good.astype(float), Window(length_s, 1 / (1 / window.decay_s + 1 / t2star_s)), step_s).real
    return np.asarray(sums * np.where(response > 1e-9, 1 / np.maximum(response, 1e-9), np.nan))


def larmor_sweep(amplitude_v: Complex, t_s: Real, window: Window, offsets_hz: Real) -> Real:
    """Spectral magnitude (V s) of the first window at each trial offset; it peaks at the Larmor frequency."""
    age_s = t_s - t_s[0]
    used = (age_s < window.length_s) & np.isfinite(amplitude_v)
    tapered = amplitude_v[used] * np.exp(-age_s[used] / window.decay_s)
    return np.asarray(np.abs(np.exp(-2j * np.pi * np.outer(offsets_hz, age_s[used])) @ tapered) * (t_s[1] - t_s[0]))
