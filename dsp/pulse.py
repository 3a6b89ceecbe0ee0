"""Measure transmitter pulses in the recorded current monitor."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Real


@dataclass(frozen=True)
class Pulse:
    """i(t) = current_a cos(2 pi frequency_hz (t - end_s) + phase_rad), with t = 0 at the first sample given."""

    start_s: float
    end_s: float
    current_a: float
    frequency_hz: float
    phase_rad: float

    @property
    def moment_as(self) -> float:
        return self.current_a * (self.end_s - self.start_s)


def find_pulses(current_a: Real, sample_rate_hz: float, frequency_hz: float, threshold_a: float) -> list[Pulse]:
    """Every whole burst near `frequency_hz` whose amplitude exceeds `threshold_a`.

    Edges are where the envelope crosses half the plateau, so a slow rise and fall leave the moment right.
    Frequency is measured too, because the generator's clock is not the digitizer's. A burst that touches
    either end of the array or a lost sample (NaN) is left out, as is one of under four cycles.
    """
    width = max(4, round(2 * sample_rate_hz / frequency_hz))
    if len(current_a) < 4 * width:
        return []
    envelope = _envelope(current_a, frequency_hz / sample_rate_hz, width)
    above = np.r_[False, ~(envelope <= threshold_a), False]  # NaN counts as above, and so spoils its burst
    pulses = []
    for first, stop in np.flatnonzero(above[1:] != above[:-1]).reshape(-1, 2):
        low, high = first - width, stop + width
        if low < 0 or high > len(envelope) or stop - first < 2 * width or np.isnan(envelope[low:high]).any():
            continue
        edges = _half_crossings(envelope[low:high], float(np.median(envelope[first:stop])))
        if edges is None:
            continue
        start, end = (low + edge + (width - 1) / 2 for edge in edges)
        if end - start >= 1.9 * width:
            pulses.append(_fit_carrier(current_a, sample_rate_hz, frequency_hz, start, end))
    return pulses


def _envelope(current_a: Real, cycles_per_sample: float, width: int) -> Real:
    carrier = np.exp(-2j * np.pi * cycles_per_sample * np.arange(width))
    fit = np.linalg.pinv(np.c_[carrier.real, carrier.imag])  # exact although the window is not whole cycles
    return np.asarray(np.hypot(*(np.correlate(current_a, row, "valid") for row in fit)))


def _half_crossings(envelope: Real, plateau: float) -> tuple[float, float] | None:
    excess = envelope - plateau / 2
    first, last = np.flatnonzero(excess > 0)[[0, -1]]
    if first == 0 or last == len(excess) - 1:
        return None
    return (
        float(first - excess[first] / (excess[first] - excess[first - 1])),
        float(last + excess[last] / (excess[last] - excess[last + 1])),
    )


def _fit_carrier(current_a: Real, sample_rate_hz: float, frequency_hz: float, start: float, end: float) -> Pulse:
    margin = 0.15 * (end - start)  # clear of the rise and fall
    index = np.arange(int(start + margin) + 1, int(end - margin))
    t_s = (index - end) / sample_rate_hz
    for _ in range(3):
        cos, sin = np.cos(2 * np.pi * frequency_hz * t_s), np.sin(2 * np.pi * frequency_hz * t_s)
        design = np.c_[cos, -sin, t_s * cos, -t_s * sin, np.ones_like(t_s)]
        c = np.linalg.lstsq(design, current_a[index], rcond=None)[0]
        at_end, slope = complex(c[0], c[1]), complex(c[2], c[3])
        middle = at_end + slope * float(t_s.mean())
        frequency_hz += (slope / middle).imag / (2 * np.pi)
    return Pulse(start / sample_rate_hz, end / sample_rate_hz, abs(middle), frequency_hz, float(np.angle(at_end)))
