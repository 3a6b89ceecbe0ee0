"""Fit and evaluate sum_m Re(c_m exp(i m theta(t))) for any phase track theta.

The sum is one periodic waveform, read at theta. So samples are spread onto a table over one cycle and one FFT gives
every order, at a cost that does not depend on how many there are.
"""

import numpy as np

from dsp.arrays import Complex, Real

_POINTS_PER_TOP_CYCLE = 40  # linear interpolation then errs by under 1e-3 at the top order, and 4 times less per octave


class Comb:
    """Coefficients are arrays whose last axis is the order, from 0 (the offset) to `orders`."""

    def __init__(self, theta_rad: Real, orders: int) -> None:
        self.orders = orders
        self._points = 1 << max(11, int(np.ceil(np.log2(_POINTS_PER_TOP_CYCLE * orders))))
        position = theta_rad * (self._points / (2 * np.pi))
        below = np.floor(position)
        self._fraction = position - below
        self._cell = below.astype(np.intp) & (self._points - 1)

    def evaluate(self, coefficients: Complex) -> Real:
        """The waveforms, shaped (channels, samples)."""
        halves = coefficients * (self._points / 2)
        halves[:, 0] *= 2
        tables = np.fft.irfft(halves, self._points)
        waves = np.empty((len(tables), len(self._cell)))
        for wave, table in zip(waves, tables, strict=True):
            rise = np.empty_like(table)
            np.subtract(table[1:], table[:-1], out=rise[:-1])
            rise[-1] = table[0] - table[-1]
            np.multiply(rise[self._cell], self._fraction, out=wave)
            wave += table[self._cell]
        return waves

    def correlate(self, samples: Real, orders: int) -> Complex:
        """sum_t x(t) exp(-i m theta(t)) for m from 0 to `orders`, per channel."""
        tables = np.empty((len(samples), self._points))
        for table, row in zip(tables, samples, strict=True):
            upper = np.bincount(self._cell, row * self._fraction, self._points)
            np.subtract(np.bincount(self._cell, row, self._points), upper, out=table)
            table[1:] += upper[:-1]
            table[0] += upper[-1]
        return np.fft.rfft(tables)[:, : orders + 1]

    def gram(self, weights: Real) -> Complex:
        """The Toeplitz kernel of the normal equations: how gaps and the record's ends mix one order into another."""
        half = self.correlate(weights[None], 2 * self.orders)[0]
        half[0] += 1e-3 * half[0] + 0.3 * (len(weights) - half[0]) * (
            half[0] / len(weights)
        )  # for phases that gaps hide
        return np.concatenate([half[:0:-1].conj(), half])

    def fit(self, weighted: Real, gram: Complex) -> Complex:
        """Least-squares coefficients of samples that are already multiplied by the weights in `gram`."""
        right = self.correlate(weighted, self.orders)
        solved = np.array([_conjugate_gradients(gram, np.concatenate([row[:0:-1].conj(), row])) for row in right])
        coefficients = 2 * solved[:, self.orders :]
        coefficients[:, 0] /= 2
        return np.asarray(coefficients)


def _conjugate_gradients(kernel: Complex, right: Complex, tolerance: float = 3e-3) -> Complex:
    """A rough solve is enough, since callers refit their residual."""
    solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
    size = start = np.vdot(residual, residual).real
    for _ in range(30):
        if size <= tolerance**2 * start:
            break
        image = np.convolve(kernel, direction, "valid")
        step = size / np.vdot(direction, image).real
        solution += step * direction
        residual -= step * image
        previous, size = size, np.vdot(residual, residual).real
        direction = residual + (size / previous) * direction
    return solution
