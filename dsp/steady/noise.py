"""The noise that a train will meet, as a power spectrum near the Larmor frequency."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import DataError, Real
from dsp.noise.separation import Separator
from dsp.noise.spectrum import fast_length

REACH_HZ = 650.0  # beyond it the gate lets under a thousandth through
_STEP_HZ = 0.1
_SHORTEST_S, _LONGEST_S = 0.25, 60.0
_LINE = 10.0  # power over the floor
# As shares of the frequency. A 50 Hz grid strays about 20 mHz from nominal, and 10 mHz in the next minute or two.
_STRAY, _WANDER = 4e-4, 2e-4
_ASSUMED_LINE_HZ, _ASSUMED_EVEN = 3000.0, 0.03  # an odd harmonic's power over the floor's density; an even one's share


@dataclass(frozen=True)
class Noise:
    """One-sided power density, with each line spread over the band in which it will wander."""

    frequency_hz: Real
    density: Real  # in the recording's units squared per Hz; as a multiple of the floor if nothing was measured
    lines_hz: Real
    mains_hz: float | None
    measured: bool
    volts_per_unit: float | None = None  # where the recording's scale is known

    def at(self, frequency_hz: Real) -> Real:
        return np.interp(frequency_hz, self.frequency_hz, self.density)

    def with_mains(self, mains_hz: float | None) -> "Noise":
        """The same noise once the grid has drifted to this frequency."""
        if not (mains_hz and self.mains_hz and abs(mains_hz / self.mains_hz - 1) < 0.02):
            return self
        ratio = mains_hz / self.mains_hz
        return replace(self, frequency_hz=self.frequency_hz * ratio, lines_hz=self.lines_hz * ratio, mains_hz=mains_hz)


def _grid(larmor_hz: float) -> Real:
    return np.arange(max(1.0, larmor_hz - REACH_HZ - 50), larmor_hz + REACH_HZ + 50, _STEP_HZ)


def assumed_noise(larmor_hz: float, mains_hz: float) -> Noise:
    """Strong odd harmonics and weaker even ones, with the heavy tails of a frequency that is not known."""
    if not 10 <= mains_hz <= 500:
        raise DataError(f"the mains frequency is {mains_hz:g} Hz; it must lie between 10 and 500")
    frequency_hz = _grid(larmor_hz)
    order = np.maximum(1, np.rint(frequency_hz / mains_hz))
    width_hz = _STRAY * order * mains_hz
    shape = 0.3676 / width_hz * (1 + ((frequency_hz - order * mains_hz) / width_hz) ** 2 / 3) ** -2.0  # Student's t
    density = 1 + _ASSUMED_LINE_HZ * np.where(order % 2, 1.0, _ASSUMED_EVEN) * shape
    return Noise(frequency_hz, density, mains_hz * np.unique(order), mains_hz, False)


def measure_noise(pieces: Iterable[Real], rate_hz: float, larmor_hz: float, mains_hz: float | None = None) -> Noise:
    """From the first minute of one channel, given in pieces of about 2 s with NaN in gaps.

    Spikes are left out, as processing drops them. In a gap only the harmonics are carried on, since an abrupt
    hole would spill them over the floor.
    """
    if not larmor_hz < 0.48 * rate_hz:
        raise DataError(f"a recording at {rate_hz:g} S/s holds no noise at {larmor_hz:g} Hz; record faster")
    separator, frequency_hz = Separator(rate_hz, mains_hz=mains_hz), _grid(larmor_hz)
    power, seconds, blur, fundamentals_hz = np.zeros(len(frequency_hz)), 0.0, 0.0, []
    for piece in pieces:
        if seconds >= _LONGEST_S:
            break
        parts, length_s = separator.separate(piece[None]), len(piece) / rate_hz
        if length_s < _SHORTEST_S or parts.good.mean() < 0.3:
            continue
        steady = parts.residual[0] * parts.good / np.sqrt(parts.good.mean())
        steady = steady + sum(supply.waves[0] for supply in parts.supplies)
        taper, size = np.blackman(len(piece)), fast_length(2 * len(piece))
        density = 2 * np.abs(np.fft.rfft(steady * taper, size)) ** 2 / (rate_hz * (taper @ taper))
        folded_hz = np.minimum(frequency_hz, rate_hz - frequency_hz)
        power += length_s * np.interp(folded_hz, np.fft.rfftfreq(size, 1 / rate_hz), density)
        seconds, blur = seconds + length_s, blur + length_s * (0.68 / length_s) ** 2  # the taper's own width, squared
        fundamentals_hz += [supply.fundamental_hz for supply in parts.supplies[:1]]
    if not (seconds and power.max() > 0):
        raise DataError(f"no stretch of {_SHORTEST_S:g} s holds noise; give a longer recording of the detection loop")
    width_hz = np.sqrt(max((_WANDER * larmor_hz) ** 2 - blur / seconds, _STEP_HZ**2))
    kernel = np.exp(-0.5 * (np.arange(-40, 41) * _STEP_HZ / width_hz) ** 2)
    power = np.convolve(np.pad(power / seconds, 40, mode="reflect"), kernel / kernel.sum(), "valid")
    floor, significant = _floor(frequency_hz, power), 2 + 8 / np.sqrt(seconds)
    peaks = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]) & (power[1:-1] > _LINE * floor[1:-1])
    # A plan must not chase the chance dips of a short recording, so only lines are kept above a smooth floor.
    density = np.where(power > significant * floor, power, floor)
    found_hz = float(np.median(fundamentals_hz)) if fundamentals_hz else None
    return Noise(frequency_hz, density, frequency_hz[1:-1][peaks], found_hz, True)


def _floor(frequency_hz: Real, power: Real) -> Real:
    """The mean, in bands of 50 Hz, of what is not a line."""
    bands = np.array_split(np.arange(len(power)), max(1, round(len(power) * _STEP_HZ / 50)))
    levels = [power[band][power[band] <= 5 * np.median(power[band])].mean() for band in bands]
    floor = np.interp(frequency_hz, [frequency_hz[band].mean() for band in bands], levels)
    return np.asarray(np.maximum(floor, 1e-12 * power.max()))
