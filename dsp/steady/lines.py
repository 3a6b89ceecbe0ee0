"""Narrow lines among the cells of a train, whether or not they belong to a comb of harmonics."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from dsp.arrays import Complex, Mask, Real
from dsp.noise.spectrum import fast_length
from dsp.noise.spikes import median

_SIGNIFICANT = 30.0  # power over the spectrum's median
_FAINTEST = 1e-4  # of all the power; the skirts of a strong line lie below that
_APART_HZ = 4.0
_DEGREES_PER_S = 1.5


@dataclass(frozen=True)
class Line:
    power: float
    shapes: Complex  # (repetitions, cells, degrees): the line, with a polynomial envelope that follows its wander


def find_lines(cells: Complex, good: Mask, t_s: Real, carrier_rad: Real, most: int) -> list[Line]:
    """The strongest first. `carrier_rad` is the phase that was taken from each cell, less a steady rotation.

    What every repetition shares is ignored, so the signal is never taken for a line.
    """
    carrier, t_s, step_s = np.exp(1j * carrier_rad), t_s - t_s[0, 0], t_s[0, 1] - t_s[0, 0]
    left, place = varying(cells, good), np.rint(t_s / step_s).astype(int)
    size, level = fast_length(2 * int(place[-1, -1])), float(np.mean(np.abs(cells[good]) ** 2))
    offset_hz, free, grid = np.fft.fftfreq(size, step_s), np.ones(size, bool), np.zeros(size, complex)
    lines: list[Line] = []
    while len(lines) < most:
        grid[place] = left * carrier
        power = np.abs(np.fft.fft(grid)) ** 2
        peak = int(np.argmax(power * free))
        if not power[peak] > _SIGNIFICANT * median(power[::5]).item():
            break
        wave = np.exp(2j * np.pi * offset_hz[peak] * t_s) * carrier.conj()
        shapes = legvander(2 * t_s / t_s[-1, -1] - 1, round(_DEGREES_PER_S * t_s[-1, -1])) * wave[..., None]
        seen = varying(shapes, good[..., None]).reshape(good.size, -1)
        sizes = np.linalg.lstsq(seen.conj().T @ seen, left.ravel() @ seen.conj(), rcond=1e-9)[0]
        fitted = (seen @ sizes).reshape(left.shape)
        line = Line(float(np.mean(np.abs(fitted[good]) ** 2)), shapes)
        if line.power < _FAINTEST * level:
            break
        lines.append(line)
        left = left - fitted
        free &= np.abs(offset_hz - offset_hz[peak]) > _APART_HZ
    return lines


def varying(cells: Complex, good: Mask) -> Complex:
    """Less what all the repetitions share, and zero where not good."""
    return np.asarray((cells - (cells * good).sum(axis=0) / np.maximum(good.sum(axis=0), 1)) * good)
