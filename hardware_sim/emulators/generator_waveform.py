"""The train that an arbitrary waveform amounts to."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Pattern:
    """By the generator's own clock."""

    frequency_hz: float
    cycles: float
    period_s: float
    alternating: bool
    pulses: float
    peak: float = 1.0  # of the first pulse, as a share of the level
    lead_s: float = 0.0  # of silence, before it


def pattern_of(values: list[float], points_per_s: float, repeats: float) -> Pattern | None:
    """The bench can amplify only evenly spaced sine bursts; for any other waveform there is None."""
    wave = np.array(values)
    if len(sounding := np.flatnonzero(wave)) < 4:
        return None
    lead = max(0, int(sounding[0]) - 1)
    wave, sounding = np.roll(wave, -lead), sounding - lead
    bursts = np.split(sounding, np.flatnonzero(np.diff(sounding) > 2) + 1)
    first, repetition = wave[: bursts[0][-1] + 1], len(wave) // len(bursts)
    cycles = (np.count_nonzero(np.diff(np.sign(wave[bursts[0]]))) + 1) / 2
    peak = np.abs(first).max() * np.sign(wave[sounding[0]])
    alternating = bool(len(bursts) > 1 and wave[bursts[1][0]] * peak < 0)
    ideal = np.zeros((len(bursts), max(repetition, len(first))))
    ideal[:, : len(first)] = peak * np.sin(2 * np.pi * cycles * np.arange(len(first)) / len(first))
    ideal[1::2] *= -1 if alternating else 1
    if ideal.size != len(wave) or np.abs(ideal.ravel() - wave).max() > 1e-3:
        return None
    frequency_hz = float(points_per_s * cycles / len(first))
    period_s, pulses = repetition / points_per_s, repeats * len(bursts)
    return Pattern(frequency_hz, float(cycles), period_s, alternating, pulses, peak, lead / points_per_s)
