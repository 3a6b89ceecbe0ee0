"""The errors of the model, as ways in which its prediction may be out.

What a model leaves out, such as the loop's true shape or the true shape of a decay, changes neighbouring data alike.
Taken as independent noise it would average away, and hundreds of data would then claim thin layers to explain it.
"""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import Real
from dsp.inversion.layered.measurement import Measurement

_CORRELATION = 1.0  # pulse moments or times that are this far apart in their logarithm share 1/e of their error
_KEPT_SHARE = 0.9  # of the variance; the rest is as good as independent


def by_moment(measurements: Sequence[Measurement]) -> Real:
    """Shares of the signal, shaped (ways, data), that add up to a standard deviation of one at each pulse moment."""
    windows = np.concatenate([np.full(len(one.moments_as), len(one.start_s)) for one in measurements])
    shared = _correlation(np.concatenate([one.moments_as for one in measurements]))
    return np.repeat(np.linalg.cholesky(shared + 1e-6 * np.eye(len(shared))).T, windows, axis=1)


def by_moment_and_time(measurements: Sequence[Measurement]) -> Real:
    """The same, for an error that also changes along each decay."""
    from scipy.linalg import block_diag

    blocks = []
    for one in measurements:
        (q_powers, q_ways), (t_powers, t_ways) = (
            np.linalg.eigh(_correlation(values)) for values in (one.moments_as, (one.start_s + one.end_s) / 2)
        )
        powers = np.maximum(np.outer(q_powers, t_powers).ravel(), 0.0)
        order = np.argsort(-powers)
        kept = order[: 1 + np.searchsorted(np.cumsum(powers[order]), _KEPT_SHARE * powers.sum())]
        blocks.append((np.kron(q_ways, t_ways)[:, kept] * np.sqrt(powers[kept])).T)
    return np.asarray(block_diag(*blocks))


def _correlation(values: Real) -> Real:
    return np.asarray(np.exp(-np.abs(np.log(values / values[:, None])) / _CORRELATION))
