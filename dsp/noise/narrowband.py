"""Legchenko's filters for demodulated records (2007): notch, sinusoid subtraction and block subtraction.

The notch and the sinusoids are returned as shapes for the stack to reject. It applies the same rejection to its model
of the decay, so unlike the paper's notch these cost precision near the signal but do not distort it.
"""

from typing import Literal

import numpy as np

from dsp.arrays import Complex, Real

Method = Literal["notch", "sinusoid", "block"]
_NOTCH_HZ = 1.0
_STRAY_HZ = 2.5  # how far a harmonic near 2 kHz is sought from its nominal place
_BLOCK_S = 0.2
_UNBOUNDED = 1e3  # times the record's own size


def choose(offset_hz: float, t2star_s: float) -> Method:
    """Table 2, for the harmonic that lies `offset_hz` from the Larmor frequency."""
    column = np.log([0.1, 0.2, 0.4])
    if abs(offset_hz) > np.interp(np.log(t2star_s), column, [4, 6, 8]):
        return "notch"
    return "block" if abs(offset_hz) < np.interp(np.log(t2star_s), column, [1, 1, 2]) else "sinusoid"


def harmonic_offsets_hz(mains_hz: float, centre_hz: float, band_hz: float) -> Real:
    orders = np.arange(np.ceil((centre_hz - band_hz) / mains_hz), (centre_hz + band_hz) / mains_hz)
    return np.asarray(mains_hz * orders - centre_hz)


def _strongest(values_v: Complex, step_s: float, offsets_hz: Real) -> tuple[Real, Real]:
    """The frequency and power of the strongest line near each offset."""
    t_s = step_s * np.arange(len(values_v))
    trials_hz = np.linspace(-_STRAY_HZ, _STRAY_HZ, 1 + 2 * int(25 * _STRAY_HZ * max(1.0, t_s[-1])))
    turned = values_v[:, None] * np.exp(-2j * np.pi * np.outer(t_s, offsets_hz))
    power = np.abs(np.exp(-2j * np.pi * np.outer(trials_hz, t_s)) @ turned) ** 2
    return offsets_hz + trials_hz[power.argmax(axis=0)], power.max(axis=0)


def nominal_mains_hz(noise_v: Complex, step_s: float, centre_hz: float) -> float:
    """50 or 60, whichever has the stronger lines in this signal-free record."""
    powers = {
        hz: _strongest(noise_v, step_s, harmonic_offsets_hz(hz, centre_hz, 0.4 / step_s))[1] for hz in (50.0, 60.0)
    }
    return max(powers, key=lambda hz: float(powers[hz].mean()) if len(powers[hz]) else 0.0)


def notch(values_v: Complex, t_s: Real, offsets_hz: Real) -> Complex:
    """Shapes that span 1 Hz either side of each harmonic."""
    across_hz = np.linspace(-_NOTCH_HZ, _NOTCH_HZ, 2 + int(np.ceil(2.5 * _NOTCH_HZ * (t_s[-1] - t_s[0]))))
    lines_hz = np.add.outer(offsets_hz, across_hz).ravel()
    return np.asarray(_UNBOUNDED * np.abs(values_v).max() * np.exp(2j * np.pi * np.outer(t_s, lines_hz)))


def sinusoids(values_v: Complex, t_s: Real, offsets_hz: Real) -> Complex:
    """One shape per harmonic at its measured frequency, and its slope, which takes up that measurement's error."""
    measured_hz = _strongest(values_v, float(t_s[1] - t_s[0]), offsets_hz)[0]
    waves = _UNBOUNDED * np.abs(values_v).max() * np.exp(2j * np.pi * np.outer(t_s, measured_hz))
    return np.hstack([waves, 1e-4 * waves * np.linspace(-1, 1, len(t_s))[:, None]])


def block_subtraction(values_v: Complex, noise_v: Complex, step_s: float) -> Complex:
    """Subtract from each block the best-correlated stretch of the noise record (equation 9). Gaps are NaN.

    A shift by a fraction of a carrier cycle is a rotation here, so that is searched too. It assumes that harmonics
    far outweigh the signal, and it doubles the variance of whatever is not harmonic.
    """
    size = max(4, min(round(_BLOCK_S / step_s), len(noise_v) // 2))
    cleaned = np.empty_like(values_v)
    for first in range(0, len(values_v), size):
        block = values_v[first : first + size]
        stretches = np.lib.stride_tricks.sliding_window_view(noise_v, len(block))
        known = np.nan_to_num(stretches) * np.isfinite(block)
        match = known.conj() @ np.nan_to_num(block)
        best = int(np.argmax(np.abs(match) / (np.linalg.norm(known, axis=1) + 1e-300)))
        cleaned[first : first + size] = block - stretches[best] * np.exp(1j * np.angle(match[best]))
    return cleaned
