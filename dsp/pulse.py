"""Measure single transmitter pulses in the recorded current monitor, as trains of one."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Real
from dsp.circuit.response import TAIL_S, envelope, ring_down_s
from dsp.noise.spikes import runs
from dsp.steady.pulses import RINGS_FOLLOWED, find_train_pulses, reach_samples

_FEWEST_CYCLES = 3.8  # four, less what the threshold cuts off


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
    """Every whole burst near `frequency_hz`, of any length, whose amplitude exceeds `threshold_a`.

    A burst that touches either end of the array or a lost sample (NaN) is left out, as is one of under four cycles.
    """
    cycle = sample_rate_hz / frequency_hz  # in samples
    if len(current_a) < 4 * cycle or np.isnan(current_a).all():
        return []
    flowing_a = current_a - np.nanmedian(current_a)  # less the monitor's offset
    pulses = []
    for first, stop in _bursts(flowing_a, threshold_a, round(2 * cycle)):
        width = stop - first
        lead, tail = round(2 * cycle), reach_samples(width, sample_rate_hz) - width // 2
        if first < lead or stop + tail > len(flowing_a) or width < _FEWEST_CYCLES * cycle:
            continue
        ring = round(sample_rate_hz * _ring_s(flowing_a[first:], width, sample_rate_hz, frequency_hz))
        lead, tail = min(first, lead + ring // 2), max(tail, RINGS_FOLLOWED * ring)
        if stop + tail > len(flowing_a):
            continue
        pad = width + tail  # the finder needs quiet on both sides, which need not be waited for
        alone_a = np.pad(flowing_a[first - lead : stop + tail], pad)
        found = find_train_pulses(
            alone_a, sample_rate_hz, frequency_hz, width / sample_rate_hz, None, width // 2 + tail
        )
        if len(found) == 1:
            end_s = float(first - lead - pad + found.end_sample[0]) / sample_rate_hz
            peak_a, phase_rad = float(found.current_a[0]), float(np.angle(np.exp(1j * found.phase_rad[0])))
            pulses.append(Pulse(end_s - float(found.length_s[0]), end_s, peak_a, found.frequency_hz, phase_rad))
    return pulses


def _ring_s(flowing_a: Real, width: int, sample_rate_hz: float, frequency_hz: float) -> float:
    """Of the burst with which the samples begin. As long as can be, if they end before it has fallen far enough."""
    amplitude_a = envelope(
        np.nan_to_num(flowing_a[: width + round(TAIL_S * sample_rate_hz)]), sample_rate_hz, frequency_hz
    )
    fallen = np.flatnonzero(
        amplitude_a[width : -round(2 * sample_rate_hz / frequency_hz)] < 0.1 * amplitude_a[:width].max()
    )
    ring_s = ring_down_s(amplitude_a[: width + fallen[0] + 1], sample_rate_hz) if len(fallen) else None
    return TAIL_S if ring_s is None else ring_s


def _bursts(flowing_a: Real, threshold_a: float, longest_dip: int) -> list[list[int]]:
    """Roughly where current flowed, across the carrier's zeros. NaN counts as current, and so spoils its burst."""
    bursts: list[list[int]] = []
    for first, stop in runs(~(np.abs(flowing_a) <= threshold_a)):
        if bursts and first - bursts[-1][1] <= longest_dip:
            bursts[-1][1] = stop
        else:
            bursts.append([first, stop])
    return bursts
