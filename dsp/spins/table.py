"""A sequence's signal for every tip angle and every kind of water, tabulated once.

Isochromats are solved at Chebyshev nodes of ln T2 and ln(T1/T2). That is the costly part, and it holds for any Larmor
frequency, line and window, which are only weights on it. The signal is then read by polynomial interpolation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Complex, Real
from dsp.memo import remembered
from dsp.spins.bloch import magnetisation, resampling, sparse_offsets
from dsp.spins.line import even_offsets, line_weights, window_means
from dsp.spins.sequence import Sequence
from dsp.spins.tips import TIPS_RAD, as_columns

REACH_RAD_PER_S = 900.0  # about the line's centre; the wings beyond it hold about 0.2 % of a signal
FARTHEST_HZ = 110.0  # of that centre from the transmitter
_SILENT_T2S = 8.0


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    count: int

    @cached_property
    def nodes(self) -> Real:
        return np.asarray(self.low + (self.high - self.low) * (1 - np.cos(self._angles)) / 2)

    def weights(self, values: Real) -> Real:
        """On the nodes, along a new last axis, of the polynomial through them."""
        place = np.minimum(np.maximum(1 - 2 * (values - self.low) / (self.high - self.low), -1), 1)
        angle = np.arccos(place, dtype=np.float32)[..., None]
        return np.asarray(np.cos(angle * np.arange(self.count, dtype=np.float32)) @ self._to_nodes)

    @cached_property
    def _angles(self) -> Real:
        return np.asarray(np.pi * (np.arange(self.count) + 0.5) / self.count)

    @cached_property
    def _to_nodes(self) -> Real:
        return np.asarray(np.linalg.inv(np.cos(np.outer(self._angles, np.arange(self.count)))), np.float32)


LN_T2 = Axis(np.log(0.012), np.log(1.5), 13)
LN_T1_OVER_T2 = Axis(0.0, np.log(3.5), 3)
LN_T2_OVER_T2STAR = Axis(0.0, np.log(12.0), 7)
GAUSSIAN_SHARE = Axis(0.0, 1.0, 3)
NODES = LN_T2.count * LN_T1_OVER_T2.count * LN_T2_OVER_T2STAR.count * GAUSSIAN_SHARE.count


def tabulated(sequence: Sequence, offset_hz: float, frame_hz: float, start_s: Real, end_s: Real) -> Complex:
    """The mean of m in each window, shaped (`NODES`, tip columns, windows), with the four axes in the order above.

    `offset_hz` is the Larmor frequency less the transmitter's. Windows are demodulated `frame_hz` above the latter.
    """
    centre, rows = 2 * np.pi * offset_hz, []
    for t2_s, isochromats in zip(np.exp(LN_T2.nodes), _isochromats(sequence), strict=True):
        solved, offsets = _solved_offsets(sequence, t2_s), None
        if not sequence.is_steady_state:
            heard_s = sequence.memory_s(t2_s) + min(end_s.max(), _SILENT_T2S * t2_s)
            offsets = centre + even_offsets(1.05 * heard_s, REACH_RAD_PER_S)
        at = solved if offsets is None else offsets
        t2star_s, share = np.meshgrid(t2_s * np.exp(-LN_T2_OVER_T2STAR.nodes), GAUSSIAN_SHARE.nodes, indexing="ij")
        lines = line_weights(at, centre, t2_s, t2star_s.ravel(), share.ravel()).astype(np.float32)
        windows = window_means(at - 2 * np.pi * frame_hz, t2_s, start_s, end_s).astype(np.complex64)
        weights = (lines.T[:, :, None] * windows[:, None]).reshape(len(at), -1)
        if offsets is not None:
            weights = (resampling(solved, offsets).astype(np.float32) @ weights.view(np.float32)).view(np.complex64)
        means = (isochromats.reshape(-1, len(solved)) @ weights).reshape(*isochromats.shape[:2], len(lines), -1)
        rows.append(means.transpose(0, 2, 1, 3))
    return np.asarray(np.array(rows).reshape(NODES, -1, len(start_s)))


def _solved_offsets(sequence: Sequence, t2_s: float) -> Real:
    """A steady state needs them all. Any other sequence has a short memory, and so needs only a few."""
    if sequence.is_steady_state:
        return even_offsets(sequence.memory_s(t2_s) + sequence.memory_s(0.0), REACH_RAD_PER_S)
    reach = REACH_RAD_PER_S + 2 * np.pi * FARTHEST_HZ + np.pi / sequence.memory_s(t2_s)
    return sparse_offsets(sequence.memory_s(t2_s), -reach, reach)


@remembered(most=8)
def _isochromats(sequence: Sequence) -> tuple[Complex, ...]:
    """For each T2: m shaped (T1s, tip columns, offsets)."""
    return tuple(
        as_columns(
            magnetisation(
                sequence,
                TIPS_RAD,
                _solved_offsets(sequence, t2_s),
                t2_s * np.exp(LN_T1_OVER_T2.nodes),
                t2_s,
                precision=np.float32,
            )
        ).astype(np.complex64)
        for t2_s in np.exp(LN_T2.nodes)
    )
