"""Describe the harmonics in a demodulated record, so that the stack can fit them jointly with the decay.

Subtracting a harmonic beside the Larmor frequency would take signal with it. So each is handed to the stack as a
shape and an expected size. The size must not come from the signal: near it, sizes are read from the difference of two
stacks, in which the signal cancels, and from the neighbouring harmonics.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from dsp.arrays import Complex, Mask, Real
from dsp.fid.space import real_times_complex

_CAUTION = 4.0  # on expected powers: too large a one costs little, too small a one lets the harmonic through
_MEMORY = 0.95


@dataclass(frozen=True)
class Harmonics:
    """One supply's harmonics within the demodulated band."""

    keys: list[tuple[int, int]]  # the fundamental to the nearest hertz, and the order
    offsets_hz: Real
    shapes: Complex  # (bins, harmonics), of unit magnitude
    fitted_v: Complex  # what the full-rate fit subtracted, stolen signal included


class HarmonicSizes:
    def __init__(self, t_s: Real, near_hz: float) -> None:
        """Within `near_hz` of the transmit frequency a harmonic's own fit may hold signal."""
        self._near_hz, degree = near_hz, min(16, 2 + round(6 * (t_s[-1] - t_s[0])))
        self._bends = (legvander(np.linspace(-1, 1, len(t_s)), degree) * np.sqrt(2 * np.arange(degree + 1) + 1))[:, 1:]
        self._seen: dict[tuple[int, int], tuple[float, float]] = {}  # summed excess power, and count

    def describe(
        self, supply: Harmonics, residual_v: Complex, clear_v: Complex, weight: Real, difference_v: Complex | None
    ) -> tuple[Complex, Complex]:
        """The harmonics and their bends, one per column, at their expected sizes.

        `residual_v` lacks the fitted harmonics and `clear_v` the signal's band too. `difference_v`, this stack less
        the last, still has the harmonics. Bends chosen with the signal present would favour noise that resembles it,
        and so bias its amplitude low.
        """
        variance = 1 / weight.sum()
        power, near = np.abs(supply.fitted_v) ** 2, np.abs(supply.offsets_hz) < self._near_hz
        for index in np.flatnonzero(near):
            own = self._own_power(supply, int(index), residual_v, weight, difference_v)
            # Here caution does cost signal, and a difference already holds the power of two stacks.
            power[index] = max(own, _kin_power(supply, int(index), near, variance), 0.0) / _CAUTION
        # Real harmonics are neither steady nor perfectly locked. Measure that on those clear of the signal.
        turned = supply.shapes.conj() * (weight * clear_v)[:, None]
        bends = np.abs(real_times_complex(self._bends.T, turned)) ** 2 * variance**2 - variance
        clear = power[~near]
        share = (bends[:, ~near] @ clear - 2 * variance * np.linalg.norm(clear)) / (clear @ clear + 1e-300)
        bends[:, near] = np.outer(np.clip(share, 0, 1), power[near])
        bends[:, ~near] *= bends[:, ~near] > 6 * variance
        degree, bent = np.nonzero(bends > 0.2 * variance)
        return (
            supply.shapes * np.sqrt(_CAUTION * power),
            supply.shapes[:, bent] * self._bends[:, degree] * np.sqrt(_CAUTION * bends[degree, bent]),
        )

    def _own_power(
        self, supply: Harmonics, index: int, residual_v: Complex, weight: Real, difference_v: Complex | None
    ) -> float:
        variance, key, probe = 1 / weight.sum(), supply.keys[index], weight * supply.shapes[:, index].conj()
        total, count = self._seen.get(key, (0.0, 0.0))
        now = 0.0
        if difference_v is not None:
            now = abs(probe @ difference_v * variance) ** 2 - 2 * variance
            total, count = self._seen[key] = _MEMORY * total + now, _MEMORY * count + 1
            now -= 6 * variance
        if count < 2.5:  # too few differences yet: the record's last third holds the least signal
            late = slice(2 * len(weight) // 3, None)
            late_variance = 1 / max(weight[late].sum(), 1e-3 / variance)
            late_v = supply.fitted_v[index] + probe[late] @ residual_v[late] * late_variance
            now = max(now, abs(late_v) ** 2 - 2 * late_variance)
        return float(max(now, total / count - 3 * variance / np.sqrt(count) if count else 0.0))


def _kin_power(supply: Harmonics, index: int, near: Mask, variance: float) -> float:
    """Of the neighbours of the same parity. They show a harmonic in step with the pulses, which no difference does."""
    kin = ~near & (np.abs(np.arange(len(near)) - index) == 2)
    return float((np.abs(supply.fitted_v[kin]) ** 2).mean() - 3 * variance) if kin.any() else 0.0
