"""From isochromats to a signal: the spread of static fields, and the mean over each window of the receiver.

Water whose static field is spread dephases in time x by the factor

    L(x) = exp(-R ((1 - g) |x| + g x^2 / T2*)),     R = 1/T2* - 1/T2,

which is a Lorentzian line for g = 0 and a Gaussian one for g = 1. Either way a decay has fallen to 1/e at T2*.
Isochromats that are h apart tell dephasing times apart up to pi / h. Their weights are the transform of L over just
that span, so they hold for a line of any width, down to none.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real
from dsp.spins.bloch import FINEST_S, magnetisation
from dsp.spins.sequence import Sequence

_OVERSAMPLING = 4  # of L, for its cusp
_FOLLOWED_T2S = 12.0  # a steady state is followed for this many T2 where accuracy counts for more than time


@dataclass(frozen=True)
class Water:
    t1_s: float = math.inf
    t2_s: float = math.inf
    t2star_s: float | None = None  # None: the field is not spread
    gaussian_share: float = 0.0


def even_offsets(span_s: float, reach_rad_per_s: float) -> Real:
    """Offsets about zero that tell dephasing times apart up to `span_s`."""
    step = math.pi / span_s
    count = math.ceil(reach_rad_per_s / step)
    return np.asarray(step * np.arange(-count, count + 1))


def line_weights(offsets: Real, centre_rad_per_s: float, t2_s: float, t2star_s: Real, gaussian_share: Real) -> Real:
    """For evenly spaced offsets, along a last axis that is added to the shape of `t2star_s` and `gaussian_share`."""
    from scipy.fft import hfft, next_fast_len

    step, middle = offsets[1] - offsets[0], len(offsets) // 2
    count = 2 * next_fast_len(_OVERSAMPLING * len(offsets) // 2)
    x_s = 2 * np.pi / step / count * np.arange(count // 2 + 1)
    t2star_s, share = t2star_s[..., None], gaussian_share[..., None]
    left = np.exp(-(1 / t2star_s - 1 / t2_s) * x_s * (1 - share + share * x_s / t2star_s))
    weights = hfft(left * np.exp(1j * (centre_rad_per_s - offsets[middle]) * x_s), count) / count
    return np.asarray(weights[..., np.arange(len(offsets)) - middle])


def window_means(offsets: Real, t2_s: float, start_s: Real, end_s: Real) -> Complex:
    """Of exp((i d - 1/T2) t), shaped (offsets, windows). A window of no length is an instant."""
    pole, length_s = (1j * offsets - 1 / t2_s)[:, None], end_s - start_s
    turn = pole * length_s
    mean = np.divide(np.expm1(turn), turn, out=np.ones_like(turn), where=np.abs(turn) > 1e-12)
    return np.asarray(np.exp(pole * start_s) * mean)


def signal(
    sequence: Sequence,
    water: Water,
    tips_rad: Real,
    offset_hz: float,
    t_s: Real,
    reach_rad_per_s: float = 3000.0,
    finest_s: float = FINEST_S / 8,
) -> Complex:
    """The mean m at these times after the sequence, shaped (tips, times), for one water and with no table.

    `offset_hz` is the Larmor less the transmit frequency.
    """
    centre = 2 * np.pi * offset_hz
    offsets: Real = np.zeros(1)
    weights: Real = np.ones(1)
    if water.t2star_s is not None and water.t2star_s < water.t2_s:
        followed_s = _FOLLOWED_T2S * water.t2_s if sequence.is_steady_state else 0.0
        offsets = even_offsets(1.5 * (sequence.memory_s(0.0) + t_s.max()) + followed_s, reach_rad_per_s)
        weights = line_weights(offsets, 0.0, water.t2_s, np.array(water.t2star_s), np.array(water.gaussian_share))
    (m,) = magnetisation(sequence, tips_rad, centre + offsets, np.array([water.t1_s]), water.t2_s, finest_s)
    return np.asarray((m * weights) @ window_means(centre + offsets, water.t2_s, t_s, t_s))
