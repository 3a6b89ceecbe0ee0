"""The tip angles at which a sequence is tabulated, and how any other is read from them.

Beside the wire, neighbouring protons turn through very different angles. Past `RESOLVED_RAD` a kernel's points no
longer follow that, so the magnetisation fades to its mean over one turn, where sampling it would give noise.
"""

from typing import Any

import numpy as np

from dsp.arrays import Complex, Real

RESOLVED_RAD = 32.0
_NEAR_RAD = np.r_[np.arange(0, 14, 0.2), np.arange(14, 42.1, 0.4)]
_FAR_RAD = np.array([22.0, 33.0, 50.0, 100.0, 400.0])  # where the mean over a turn is tabulated
TURN_RAD = 2 * np.pi * (np.arange(6) - 2.5) / 6
TIPS_RAD = np.r_[_NEAR_RAD, (_FAR_RAD[:, None] + TURN_RAD).ravel()]
COLUMNS = len(_NEAR_RAD) + len(_FAR_RAD)


def followed_share(tip_rad: Real, resolved_rad: float = RESOLVED_RAD) -> Real:
    return np.asarray(np.exp(-(np.minimum(tip_rad / resolved_rad, 3) ** 6)))


def as_columns(at_tips: Complex) -> Complex:
    """From values at `TIPS_RAD`, along the second axis of three, to a table's `COLUMNS`."""
    far = at_tips[:, len(_NEAR_RAD) :].reshape(len(at_tips), len(_FAR_RAD), len(TURN_RAD), -1)
    return np.concatenate([at_tips[:, : len(_NEAR_RAD)], far.mean(axis=2)], axis=1)


def reading(tip_rad: Real, resolved_rad: float = RESOLVED_RAD) -> Any:
    """The sparse matrix (columns, tips) that reads a table at these tips: a cubic, fading to the mean over a turn."""
    from scipy.sparse import csc_array

    near_rad = np.minimum(tip_rad, _NEAR_RAD[-1])
    rows = np.clip(np.searchsorted(_NEAR_RAD, near_rad) - 2, 0, len(_NEAR_RAD) - 4)[:, None] + np.arange(4)
    nodes, others = _NEAR_RAD[rows], np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
    lagrange = ((near_rad[:, None, None] - nodes[:, others]) / (nodes[..., None] - nodes[:, others])).prod(axis=2)
    followed = followed_share(tip_rad, min(resolved_rad, RESOLVED_RAD))[:, None]
    # A mean falls as 1 / tip, if at all.
    place = np.interp(-1 / np.maximum(tip_rad, 1.0), -1 / _FAR_RAD, np.arange(len(_FAR_RAD)))[:, None]
    lower = np.minimum(place.astype(int), len(_FAR_RAD) - 2)
    shares = np.hstack([followed * lagrange, (1 - followed) * np.hstack([lower + 1 - place, place - lower])])
    rows = np.hstack([rows, len(_NEAR_RAD) + lower + np.arange(2)])
    return csc_array((shares.ravel(), rows.ravel(), 6 * np.arange(len(tip_rad) + 1)), (COLUMNS, len(tip_rad)))
