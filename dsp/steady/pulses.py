"""The one pulse finder. It measures all the pulses in a stretch of the current monitor at once."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import Complex, DataError, Real
from dsp.circuit.response import envelope, ring_down_s
from dsp.pulse_shape import LEAD_S, TAIL_S, Shape, measure_shape

_CONTRAST = 4.0  # of a pulse over the quiet between pulses
_COHERENCE = 0.5  # the least share of a pulse's power that lies at the carrier
_MOST_CLOCK_ERROR = 3e-4
_TAIL_S = 0.002
_ONSET_SHARE = 0.03  # of a pulse's current
RINGS_FOLLOWED = 5  # time constants of the loop, after a pulse


@dataclass(frozen=True)
class Pulses:
    """i(t) = current_a cos(2 pi frequency_hz (t - end) + phase_rad). Sample numbers are fractional."""

    end_sample: Real
    length_s: Real
    current_a: Real
    phase_rad: Real
    frequency_hz: float  # by the digitizer's clock
    flips: int  # neighbours of opposite polarity, less those of the same

    def __len__(self) -> int:
        return len(self.end_sample)


@lru_cache(maxsize=2)
def _carrier(cycles_per_sample: float, samples: int) -> Complex:
    return np.asarray(np.exp(-2j * np.pi * cycles_per_sample * np.arange(samples)))


def reach_samples(width: int, rate_hz: float) -> int:
    """How far from its middle a pulse of this many samples is followed, so that its ring-down counts."""
    return round(0.65 * width + _TAIL_S * rate_hz)


def find_train_pulses(
    current_a: Real,
    rate_hz: float,
    frequency_hz: float,
    pulse_s: float,
    repetition_s: float | None,
    reach: int | None = None,
) -> Pulses:
    """Whole pulses near the nominal frequency and length. One that holds a lost sample (NaN) is left out.

    A running sum over one pulse length peaks at each pulse. Its length is its area over its plateau, so that a slow
    rise and fall leave the moment right. With no `repetition_s`, the stretch holds a single pulse. `reach` is
    how many samples from its middle a pulse is followed.
    """
    width, lost = max(2, round(pulse_s * rate_hz)), np.isnan(current_a)
    values = np.where(lost, 0.0, current_a)
    values -= values.mean() if len(values) else 0.0
    carrier = _carrier(frequency_hz / rate_hz, 1 << len(values).bit_length())
    sums = np.concatenate([[0], np.cumsum(values * carrier[: len(values)])])
    level = np.abs(sums[width:] - sums[:-width])
    ring = 0.0 if repetition_s is None else _ring_samples(values, level, rate_hz, frequency_hz, repetition_s)
    centres = _centres(level, width, pulse_s, ring)
    reach = reach or max(reach_samples(width, rate_hz), round(width / 2 + RINGS_FOLLOWED * ring))
    if repetition_s is not None:
        reach = min(reach, round(repetition_s * rate_hz / 2))
    at = np.rint(centres).astype(int)
    around = np.clip(at[:, None] + np.arange(-reach, reach + 1), 0, len(values) - 1)
    whole = ~lost[around].any(axis=1) & (around[:, -1] == at + reach)
    centres, at, around = centres[whole], at[whole], around[whole]

    lags = np.arange(-max(1, round(0.3 * width)), max(1, round(0.3 * width)) + 1)
    plateau, turn_rad = values[at[:, None] + lags], 2 * np.pi * frequency_hz / rate_hz * lags
    design = np.column_stack([np.cos(turn_rad), -np.sin(turn_rad)])
    fitted = plateau @ np.linalg.pinv(design).T
    tonal = ((fitted @ design.T) ** 2).sum(axis=1) > _COHERENCE * (plateau**2).sum(axis=1)
    centres, at, around, phasor = centres[tonal], at[tonal], around[tonal], fitted[tonal] @ np.array([1, 1j])
    length = 2 * np.abs(sums[around[:, -1] + 1] - sums[around[:, 0]]) / np.abs(phasor)

    if repetition_s is None:
        flips = 0
        frequency_hz += _error_within_hz(plateau[tonal], design, lags / rate_hz)
    else:  # a train is coherent, so the phase that it gains on the nominal carrier is the error between the two clocks
        against = np.exp(1j * np.angle(phasor * carrier[at]))
        steps = (against[1:] * against[:-1].conj())[np.diff(at) < 1.5 * repetition_s * rate_hz]
        error_hz = float(np.angle((steps**2).sum())) / (4 * np.pi * repetition_s)
        flips = -int(np.sign(steps.real).sum())
        frequency_hz += error_hz if abs(error_hz) < _MOST_CLOCK_ERROR * frequency_hz else 0.0
    end = centres + length / 2
    phase_rad = np.angle(phasor) + 2 * np.pi * frequency_hz * (end - at) / rate_hz
    return Pulses(end, length / rate_hz, np.abs(phasor), phase_rad, frequency_hz, flips)


def train_shape(current_a: Real, pulses: Pulses, rate_hz: float, pulse_s: float, repetition_s: float) -> Shape | None:
    """Their mean, over one repetition at most."""
    share = min(1.0, (repetition_s - pulse_s) / (LEAD_S + TAIL_S))
    each = list(zip(pulses.end_sample, pulses.phase_rad, pulses.current_a * pulses.length_s, strict=True))
    shape = measure_shape(current_a, rate_hz, pulses.frequency_hz, (-pulse_s - share * LEAD_S, share * TAIL_S), each)
    return shape and shape.stepped()


def lead_s(current_a: Real, pulses: Pulses, rate_hz: float) -> float:
    """How long the current flows before a pulse's start. In a tuned loop that is about one time constant.

    It is followed back from each start until it has been quiet for a whole cycle, but for one pulse length at most.
    """
    cycle, width = math.ceil(rate_hz / pulses.frequency_hz), round(float(np.median(pulses.length_s)) * rate_hz)
    starts = np.rint(pulses.end_sample - pulses.length_s * rate_hz).astype(int)
    whole = starts >= width + cycle
    before_a = current_a[starts[whole, None] - np.arange(width + cycle)] - np.nanmedian(current_a)  # backwards
    quiet = np.abs(before_a) < _ONSET_SHARE * pulses.current_a[whole, None]
    rested = np.asarray(sliding_window_view(quiet, cycle, axis=1).all(axis=2))
    leads = rested.argmax(axis=1)[rested.any(axis=1)]
    return float(np.median(leads)) / rate_hz if len(leads) else 0.0


def _error_within_hz(plateau: Real, design: Real, t_s: Real) -> float:
    """From how the phasor c0 + c1 t turns along the plateau: Im(c1 / c0) / (2 pi)."""
    if not len(plateau):
        return 0.0
    fitted = np.linalg.lstsq(np.c_[design, t_s[:, None] * design], plateau[0], rcond=None)[0]
    return (complex(*fitted[2:]) / complex(*fitted[:2])).imag / (2 * np.pi)


def _ring_samples(values: Real, level: Real, rate_hz: float, frequency_hz: float, repetition_s: float) -> float:
    """The loop's time constant, from the fall of a train's strongest pulse. Zero where no fall is seen."""
    period, edge = round(repetition_s * rate_hz), round(2 * rate_hz / frequency_hz)
    if len(level) <= period or period <= 2 * edge:
        return 0.0
    first = int(level[:-period].argmax())
    amplitude_a = envelope(values[first : first + period], rate_hz, frequency_hz)[edge:-edge]
    amplitude_a = amplitude_a[np.argmax(amplitude_a > 0.8 * amplitude_a.max()) :]
    fallen = np.flatnonzero(amplitude_a < 0.1 * amplitude_a.max())
    if not len(fallen) or not fallen[0]:
        return 0.0
    return rate_hz * (ring_down_s(amplitude_a[: fallen[0] + 1], rate_hz) or 0.0)


def _centres(level: Real, width: int, pulse_s: float, ring: float) -> Real:
    """Midway between the crossings of half the highest peak. A loop that rings widens the peak by up to `ring`."""
    coarse = np.sort(level[:: max(1, width // 4)])
    if len(coarse) < 3 or not coarse[-1] > _CONTRAST * coarse[len(coarse) // 20]:
        return np.zeros(0)
    excess = np.concatenate([[-coarse[-1]], level - level.max() / 2, [-coarse[-1]]])
    before = np.flatnonzero((excess[1:] > 0) != (excess[:-1] > 0))
    crossings = (before - 1 + excess[before] / (excess[before] - excess[before + 1])).reshape(-1, 2)
    ripple = np.flatnonzero(crossings[1:, 0] - crossings[:-1, 1] < width / 4)  # the carrier's image rides on the slopes
    rises, falls = np.delete(crossings[:, 0], ripple + 1), np.delete(crossings[:, 1], ripple)
    if len(rises) > 2 and (ratio := float(np.median(falls - rises)) / width) > 1.3 + ring / width:
        raise DataError(f"the pulses last about {ratio * pulse_s:.3g} s, not {pulse_s:.4g} s; correct pulse_length")
    centres = (rises + falls) / 2 + (width - 1) / 2
    if len(rises) and rises[0] < 0:  # the recording began less than half a pulse before it: go by its fall alone
        centres[0] = falls[0] - 0.5 if falls[0] > width / 2 - 1.5 else np.nan
    if len(falls) and falls[-1] > len(level) - 1:
        centres[-1] = np.nan
    return np.asarray(centres[np.isfinite(centres)])
