"""How strong a train's signal is at each offset from resonance, before anything is known of the ground.

An offset d turns the spins by 2 pi d t_rep between pulses. At small tips the pulses then add up, where that turn is
whole in a regular train or a half in an alternating one, or else they cancel. Large tips saturate the water and do the
opposite. The signal also turns within the gate. The spin engine's steady state, averaged over each window, holds both.
"""

from functools import lru_cache

import numpy as np

from dsp.arrays import Real
from dsp.spins.bloch import magnetisation
from dsp.spins.line import even_offsets, line_weights, window_means
from dsp.spins.sequence import Pulse, Sequence
from dsp.steady.gate import Gate

# T1, T2 and T2* in seconds, of a fine sand, a clean sand and a sand with magnetic grains.
TYPICAL_WATERS_S = ((0.2, 0.12, 0.1), (0.5, 0.3, 0.2), (0.4, 0.25, 0.06))
# Under a 50 m square, an aquifer at 8 to 20 m is tipped at rates that are spread as half a normal curve of this width.
TIP_RAD_PER_AS = 1.2
TYPICAL_CURRENTS_A = (5.0, 10.0, 20.0, 40.0, 80.0)
_TIPS, _LEAST_TIP, _GREATEST_TIP = 64, 0.05, 3.0  # how many are followed, and their range in widths
_WINGS_RAD_PER_S = 200.0  # of the line, beyond the offsets in a table
_ACROSS_A_TABLE = np.linspace(-0.5, 0.5, 61)  # in 1 / t_rep
_DIGITS = 3  # trains whose times agree so far share a table


def strength(offsets_hz: Real, repetition_s: float, pulse_s: float, dead_time_s: float, alternating: bool) -> Real:
    """The size of m in one window, and in the mean of them all, shaped (2, offsets).

    Each is a root mean square over the typical waters and currents. Neither depends on the offset's sign.
    """
    gate = Gate.between(repetition_s, pulse_s, dead_time_s)
    repetition_s, pulse_s, *edges_s = (float(f"{t_s:.{_DIGITS}g}") for t_s in (repetition_s, pulse_s, *gate.edges_s))
    train = Sequence.train(Pulse.rectangular(pulse_s), repetition_s, alternating)
    turns, sizes = np.abs(offsets_hz) * repetition_s, np.zeros((2, len(offsets_hz)))
    for whole in np.unique(np.rint(turns)):
        near, table = np.rint(turns) == whole, _table(train, repetition_s, tuple(edges_s), int(whole))
        sizes[:, near] = [np.interp(turns[near] - whole, _ACROSS_A_TABLE, row) for row in table]
    return sizes


@lru_cache(maxsize=64)
def _table(train: Sequence, repetition_s: float, edges_s: tuple[float, ...], whole_turns: int) -> Real:
    """For the offsets within half a turn of this many between pulses."""
    widths_rad = TIP_RAD_PER_AS * np.array(TYPICAL_CURRENTS_A) * train.last_pulse.length_s
    tips_rad = np.geomspace(_LEAST_TIP * widths_rad[0], _GREATEST_TIP * widths_rad[-1], _TIPS)
    shares = np.gradient(tips_rad) * np.exp(-((tips_rad / widths_rad[:, None]) ** 2) / 2)
    shares /= shares.sum(axis=1, keepdims=True)
    turn_rad_per_s, means = 2 * np.pi / repetition_s, []
    for t1_s, t2_s, t2star_s in TYPICAL_WATERS_S:
        span_s = train.memory_s(t2_s) + repetition_s
        offsets = whole_turns * turn_rad_per_s + even_offsets(span_s, turn_rad_per_s / 2 + _WINGS_RAD_PER_S)
        (m,) = magnetisation(train, tips_rad, offsets, np.array([t1_s]), t2_s)
        windows = window_means(offsets, t2_s, np.array(edges_s[:-1]), np.array(edges_s[1:]))
        centres = turn_rad_per_s * (whole_turns + _ACROSS_A_TABLE)
        lines = np.array([line_weights(offsets, centre, t2_s, np.array(t2star_s), np.array(0.0)) for centre in centres])
        means += [lines @ (layer[:, None] * windows) for layer in shares @ m]
    each = np.array(means)  # (waters and currents, offsets, windows)
    return np.sqrt([np.mean(np.abs(each) ** 2, axis=(0, 2)), np.mean(np.abs(each.mean(axis=2)) ** 2, axis=0)])
