"""The classical ways to stack, on request (thesis, section 2.5). They keep every record, unlike the default."""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import Complex, Real
from dsp.fid.stack import Shot

_TRIMMED_SHARE = 0.1  # from each end
_ROMANOVSKY_SIGNIFICANCE = 0.01
_MEDIAN_VARIANCE = np.pi / 2


def combine(shots: Sequence[Shot], decay_v: Complex, method: str) -> Shot:
    """One shot from many, bin by bin. `decay_v` only tells each record's interference from the signal."""
    weights = np.array([shot.weight for shot in shots])
    values = np.array([shot.without_interference(decay_v) for shot in shots])
    count = np.count_nonzero(weights, axis=0)
    real, imag = (_centre(np.where(weights > 0, part, np.nan), count, method) for part in (values.real, values.imag))
    variance = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0).sum(axis=0)
    variance *= np.where(count > 2, _MEDIAN_VARIANCE if method == "median" else 1, 1)
    return Shot(real + 1j * imag, count**2 / np.where(count > 0, variance, np.inf))


def _centre(values: Real, count: np.ndarray, method: str) -> Real:
    """`values` is (records, bins), NaN in gaps; `count` is how many each bin has."""
    ordered, rank = np.sort(values, axis=0), np.arange(len(values))[:, None]  # NaN sorts last
    cut = {"median": (count - 1) // 2, "trimmed": np.rint(_TRIMMED_SHARE * count)}.get(method, 0 * count)
    kept = (rank >= cut) & (rank < count - cut) & (count > 0)
    ordered = np.nan_to_num(ordered)
    if method == "romanovsky":
        kept = _romanovsky(ordered, kept)
    return np.asarray((ordered * kept).sum(axis=0) / np.maximum(kept.sum(axis=0), 1))


def _romanovsky(values: Real, kept: np.ndarray) -> np.ndarray:
    """Drop each bin's farthest value for as long as Student's t says that it is not one of the others."""
    from scipy.special import stdtrit

    bins = np.arange(values.shape[1])
    for _ in range(len(values) // 3):
        count = np.maximum(kept.sum(axis=0), 3)
        farthest = np.argmax(np.abs(values - (values * kept).sum(axis=0) / count) * kept, axis=0)
        others = kept.copy()
        others[farthest, bins] = False
        mean = (values * others).sum(axis=0) / (count - 1)
        sd = np.sqrt((((values - mean) * others) ** 2).sum(axis=0) / (count - 2) * count / (count - 1))
        limit = stdtrit(count - 2, 1 - _ROMANOVSKY_SIGNIFICANCE / 2)
        outlier = (np.abs(values[farthest, bins] - mean) > limit * sd) & (kept.sum(axis=0) > 3)
        if not outlier.any():
            break
        kept = np.where(outlier, others, kept)
    return kept
