"""Describe the narrow-band noise left in a demodulated record, so that the stack can fit it jointly with the decay.

Subtracting a harmonic beside the Larmor frequency would take signal with it. So each line is handed to the stack as
a shape and an expected size. The size must not come from the signal: near it, sizes are read from the difference of
two stacks, in which the signal cancels, and from the neighbouring harmonics.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from dsp.arrays import Complex, Real
from dsp.fid.space import real_times_complex
from dsp.noise.spectrum import fast_length, hann

_CAUTION = 4.0  # on expected powers: too large a one costs little, too small a one lets the line through
_TONE = 18.0  # power over the floor; noise reaches it about once in 100,000 records
_MOST_TONES = 8
_MEMORY = 0.95


@dataclass(frozen=True)
class Harmonics:
    """One supply's harmonics within the demodulated band."""

    keys: list[tuple[int, int]]  # the fundamental to the nearest hertz, and the order
    offsets_hz: Real
    shapes: Complex  # (bins, harmonics), of unit magnitude
    fitted_v: Complex  # what the full-rate fit subtracted, stolen signal included


class Interference:
    def __init__(self, t_s: Real, signal_band_hz: float) -> None:
        self.t_s, self._step_s = t_s - t_s.mean(), float(t_s[1] - t_s[0])
        self._record_s = len(t_s) * self._step_s
        self._near_hz = signal_band_hz + 3 + 2 / self._record_s
        degree = min(16, 2 + round(6 * self._record_s))
        self._bends = legvander(np.linspace(-1, 1, len(t_s)), degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
        self._seen: dict[tuple[int, int], tuple[float, float]] = {}  # summed excess power, and count
        self._near_tones: list[tuple[float, float]] = []  # offset and power, from the latest difference

    def of_harmonics(
        self, supplies: Sequence[Harmonics], residual_v: Complex, weight: Real, difference_v: Complex | None
    ) -> list[Complex]:
        """`residual_v` lacks the fitted harmonics; `difference_v`, this stack less the last, still has them."""
        variance, columns = 1 / weight.sum(), []
        for supply in supplies:
            power, near = np.abs(supply.fitted_v) ** 2, np.abs(supply.offsets_hz) < self._near_hz
            for index in np.flatnonzero(near):
                power[index] = self._near_power(supply, index, near, residual_v, weight, difference_v)
            columns.append(supply.shapes * np.sqrt(_CAUTION * power))
            # Harmonics are not perfectly locked or steady. Measure that on those clear of the signal.
            turned = supply.shapes.conj() * (weight * residual_v)[:, None]
            bends = np.abs(real_times_complex(self._bends[:, 1:].T, turned)) ** 2 * variance**2 - variance
            if not near.all():
                clear = power[~near]
                share = (bends[:, ~near] @ clear - 2 * variance * np.linalg.norm(clear)) / (clear @ clear + 1e-300)
                bends[:, near] = np.outer(np.clip(share, 0, 1), power[near])
            bends[:, ~near] *= bends[:, ~near] > 6 * variance
            degree, bent = np.nonzero(bends > 0.2 * variance)
            size = np.sqrt(_CAUTION * bends[degree, bent])
            columns.append(supply.shapes[:, bent] * self._bends[:, 1 + degree] * size)
        return columns

    def of_tones(self, clear_v: Complex, weight: Real, difference_v: Complex | None) -> list[Complex]:
        """Lines that no supply explains. Both inputs are free of harmonics, and `clear_v` of the signal's band."""
        if difference_v is not None:
            self._near_tones = self._tones(difference_v, weight, near=True)
        tones = self._tones(clear_v, weight, near=False) + self._near_tones
        return [self.tone(offset_hz, np.sqrt(_CAUTION * power) * np.array([1, 0.5, 0.1])) for offset_hz, power in tones]

    def tone(self, offset_hz: float, sizes_v: Real) -> Complex:
        """A line, and its first few bends in amplitude and phase."""
        wave = np.exp(2j * np.pi * offset_hz * self.t_s)
        return np.asarray(wave[:, None] * self._bends[:, : len(sizes_v)] * sizes_v)

    def _near_power(
        self,
        supply: Harmonics,
        index: np.intp,
        near: np.ndarray,
        residual_v: Complex,
        weight: Real,
        difference_v: Complex | None,
    ) -> float:
        variance, key, probe = 1 / weight.sum(), supply.keys[index], weight * supply.shapes[:, index].conj()
        total, count = self._seen.get(key, (0.0, 0.0))
        own = 0.0
        if difference_v is not None:
            own = abs(probe @ difference_v * variance) ** 2 - 2 * variance
            total, count = self._seen[key] = _MEMORY * total + own, _MEMORY * count + 1
            own -= 6 * variance
        if count < 2.5:  # too few differences yet: the record's last third holds the least signal
            late = slice(2 * len(weight) // 3, None)
            late_variance = 1 / max(weight[late].sum(), 1e-3 / variance)
            late_v = supply.fitted_v[index] + probe[late] @ residual_v[late] * late_variance
            own = max(own, abs(late_v) ** 2 - 2 * late_variance)
        usual = total / count - 3 * variance / np.sqrt(count) if count else 0.0
        # A harmonic in step with the pulses cancels in a difference too. Its neighbours of the same parity show it.
        kin = ~near & (np.abs(np.arange(len(near)) - index) == 2)
        beside = (np.abs(supply.fitted_v[kin]) ** 2).mean() - 3 * variance if kin.any() else 0.0
        return float(max(own, usual, beside / _CAUTION, 0.0))

    def _tones(self, values_v: Complex, weight: Real, near: bool) -> list[tuple[float, float]]:
        size, used = fast_length(4 * len(weight)), (weight > 0) * hann(len(weight))
        offsets_hz = np.fft.fftfreq(size, self._step_s)
        allowed = (np.abs(offsets_hz) < self._near_hz) == near
        found: list[tuple[float, float]] = []
        while len(found) < _MOST_TONES:
            power = np.abs(np.fft.fft(values_v * used, size) / used.sum()) ** 2
            at = int(np.argmax(power * allowed))
            around = np.sort(power[np.abs(offsets_hz - offsets_hz[at]) < max(40.0, 15 / self._record_s)])
            if not power[at] > _TONE * around[len(around) // 2] / np.log(2):
                break
            below, peak, above = np.log(power[[at - 1, at, (at + 1) % size]] + 1e-300)
            offset_hz = (
                offsets_hz[at] + np.clip(0.5 * (above - below) / (2 * peak - below - above), -1, 1) * offsets_hz[1]
            )
            found.append((float(offset_hz), float(power[at])))
            shapes = self.tone(offset_hz, np.ones(3))
            values_v = values_v - shapes @ np.linalg.lstsq(shapes * (used > 0)[:, None], values_v, rcond=None)[0]
        return found
