"""A small basis that holds every decay we look for.

Stacks keep their normal equations in this basis, so a record costs the same however many came before it.
"""

import numpy as np

from dsp.arrays import Complex, Real

T2STAR_RANGE_S = (0.005, 5.0)
_SEARCH_T2STAR_S = (0.015, 0.04, 0.09, 0.2, 0.45, 1.0)
_TOLERANCE = 2e-5  # of the largest singular value; decays are then held to about 1e-5


class SignalSpace:
    def __init__(self, t_s: Real, search_hz: float, shortest_s: float = 0.004) -> None:
        self.t_s = t_s
        self.search_hz = search_hz
        self.basis = _span(t_s - t_s[0], search_hz + 2.0, shortest_s)
        record_s = float(t_s[-1] - t_s[0])
        self.search_poles = np.concatenate([
            -1 / t2star_s + 2j * np.pi * _spread(search_hz, 0.25 / min(record_s, 2 * t2star_s))
            for t2star_s in _SEARCH_T2STAR_S
        ])  # fmt: skip
        self.search_shapes = self.project(np.exp(np.outer(t_s - t_s[0], self.search_poles)))

    def project(self, envelope: Complex) -> Complex:
        """Coordinates of one envelope, or of one per column."""
        return real_times_complex(self.basis.T, envelope)

    def smooth(self, envelope: Complex, weight: Real) -> Complex:
        """The part of an envelope, or of one per column, that could be signal, fitted to the bins that have weight."""
        coordinates, missing = self.project((envelope.T * (weight > 0)).T), self.basis[weight <= 0]
        if len(missing):
            gram = (1 + 1e-4) * np.eye(len(coordinates)) - missing.T @ missing  # the ridge is for a long gap
            coordinates = real_times_complex(np.linalg.inv(gram), coordinates)
        return self.expand(coordinates)

    def expand(self, coordinates: Complex) -> Complex:
        return real_times_complex(self.basis, coordinates)


def real_times_complex(matrix: Real, columns: Complex) -> Complex:
    """`matrix @ columns` without numpy's promotion of the matrix to complex, which costs more than the product."""
    pairs = np.ascontiguousarray(columns, dtype=complex).reshape(len(columns), -1).view(float)
    return np.asarray((matrix @ pairs).view(complex).reshape(len(matrix), *columns.shape[1:]))


def _spread(limit_hz: float, step_hz: float) -> Real:
    return np.linspace(-limit_hz, limit_hz, 2 * int(np.ceil(limit_hz / step_hz)) + 1)


def _span(t_s: Real, band_hz: float, shortest_s: float) -> Real:
    columns = []
    for t2star_s in (*np.geomspace(shortest_s, max(t_s[-1], 0.1), 9), np.inf):
        offsets_hz = np.linspace(0, band_hz, int(1.3 * band_hz * min(t_s[-1], 10 * t2star_s)) + 4)
        waves = np.exp(np.outer(t_s, -1 / t2star_s + 2j * np.pi * offsets_hz))
        waves /= np.linalg.norm(waves, axis=0)
        columns += [waves.real, waves.imag[:, 1:]]
    dictionary = np.hstack(columns)
    power, mixes = np.linalg.eigh(dictionary.T @ dictionary)
    return np.asarray(np.linalg.qr(dictionary @ mixes[:, power > _TOLERANCE**2 * power[-1]])[0])
