"""Find the clipped and lost samples that a file does not mark."""

import numpy as np

from dsp.arrays import Mask, Samples
from dsp.noise.spikes import runs

_SHORTEST_DROPOUT = 12  # samples
_COARSE = 0.2  # where neighbours are equal this often, the converter's steps explain a run of equal samples
_FEWEST_CLIPPED = 4


def marked(samples: Samples) -> Samples:
    """(channels, samples), with NaN where a channel stands still or piles up at its extreme."""
    bad = np.array([_stuck(row) | _piled(row.real) | _piled(-row.real) for row in samples])
    return np.where(bad, np.nan, samples) if bad.any() else samples


def _stuck(row: Samples) -> Mask:
    same, stuck = row[1:] == row[:-1], np.zeros(len(row), bool)
    if np.count_nonzero(same) >= _SHORTEST_DROPOUT:
        for first, stop in runs(same):
            stuck[first : stop + 1] |= stop - first >= _SHORTEST_DROPOUT
        if not stuck.all() and same[~stuck[1:]].mean() > _COARSE:
            stuck[:] = False
    return stuck


def _piled(row: Samples) -> Mask:
    top = np.fmax.reduce(row)
    at_top = row == top
    count = np.count_nonzero(at_top)
    # The peaks of a clean, coarsely sampled wave repeat too, but unlike a clipped one they never come in a row.
    flat = count >= _FEWEST_CLIPPED and (at_top[1:] & at_top[:-1]).any()
    if flat and count > np.count_nonzero(row == np.fmax.reduce(np.where(at_top, np.nan, row))):
        return np.asarray(at_top)
    return np.zeros(len(row), bool)
