"""Narrow lines in a demodulated record that no supply explains: a motor, a transmitter, or mains seen too narrowly."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from dsp.arrays import Complex, Mask, Real
from dsp.noise.spectrum import fast_length, hann
from dsp.noise.spikes import median

_PROMINENT = 22.0  # power over the floor
_MOST_TONES = 12
_BEND_SIZES = np.array([2.0, 1.0, 0.3, 0.05])  # relative to the line, which may drift or be found slightly off
_LONGEST_DECAY_S = 1.5  # what fades more slowly than this is not water


@dataclass(frozen=True)
class Tone:
    offset_hz: float
    amplitude_v: float
    floor_v: float  # what noise alone gives for that amplitude


class ToneFinder:
    def __init__(self, t_s: Real, near_hz: float) -> None:
        """Within `near_hz` of the transmit frequency a line could be the signal."""
        self._t_s, self._step_s = t_s - t_s.mean(), float(t_s[1] - t_s[0])
        self._record_s, self._size = len(t_s) * self._step_s, fast_length(4 * len(t_s))
        self._offsets_hz = np.fft.fftfreq(self._size, self._step_s)
        self._near = np.abs(self._offsets_hz) < near_hz
        self._bends = legvander(np.linspace(-1, 1, len(t_s)), len(_BEND_SIZES) - 1)

    def shapes(self, tones: list[Tone]) -> list[Complex]:
        """Each line with its first few bends in amplitude and phase, at their expected sizes."""
        return [self._wave(tone.offset_hz)[:, None] * self._bends * (tone.amplitude_v * _BEND_SIZES) for tone in tones]

    def clear_of_signal(self, clear_v: Complex, good: Mask, known_hz: Real, least_v: float) -> list[Tone]:
        """In a record that lacks the signal's band, away from the lines in `known_hz`."""
        found = self._search(clear_v, good * hann(len(good)), ~self._near, known_hz)
        return [tone for tone in found if tone.amplitude_v > least_v]

    def between_stacks(self, difference_v: Complex, good: Mask) -> list[Tone]:
        """Beside the signal, in the difference of two stacks, where the signal cancels."""
        return self._search(difference_v, good * hann(len(good)), self._near, np.zeros(0))

    def steady(self, values_v: Complex, good: Mask, known_hz: Real) -> list[Tone]:
        """Beside the signal in one record: lines shown, by three standard deviations, not to fade as water does."""
        third = len(good) // 3
        late, middle, last = np.zeros((3, len(good)))
        late[third:], middle[third : 2 * third], last[-third:] = hann(len(good) - third), hann(third), hann(third)
        faded = np.exp(-self._record_s / 3 / _LONGEST_DECAY_S)

        def size(taper: Real, tone: Tone) -> float:
            return float(abs(np.vdot(self._wave(tone.offset_hz), values_v * taper * good))) / max(
                float(taper @ good), 1e-9
            )

        found = self._search(values_v, good * late, self._near, known_hz, most=3)
        return [tone for tone in found if size(last, tone) - 4.5 * tone.floor_v > faded * size(middle, tone)]

    def _wave(self, offset_hz: float) -> Complex:
        return np.asarray(np.exp(2j * np.pi * offset_hz * self._t_s))

    def _search(
        self, values_v: Complex, taper: Real, allowed: Mask, known_hz: Real, most: int = _MOST_TONES
    ) -> list[Tone]:
        found: list[Tone] = []
        while len(found) < most and taper.any() and allowed.any():
            power = np.abs(np.fft.fft(values_v * taper, self._size) / taper.sum()) ** 2
            at = int(np.argmax(power * allowed))
            beside = ~self._near & (np.abs(self._offsets_hz - self._offsets_hz[at]) < max(60.0, 25 / self._record_s))
            floor_v = float(np.sqrt(median(power[beside] if beside.any() else power)[0] / np.log(2)))
            if not power[at] > _PROMINENT * floor_v**2:
                break
            below, peak, above = np.log(power[[at - 1, at, (at + 1) % self._size]] + 1e-300)
            shift = np.clip(0.5 * (above - below) / max(2 * peak - below - above, 1e-9), -1, 1)
            tone = Tone(float(self._offsets_hz[at] + shift * self._offsets_hz[1]), float(np.sqrt(power[at])), floor_v)
            if not (np.abs(known_hz - tone.offset_hz) < 1.5 / self._record_s).any():
                found.append(tone)
            else:
                most -= 1
            shapes, root = self.shapes([tone])[0], np.sqrt(taper)
            values_v = values_v - shapes @ np.linalg.lstsq(shapes * root[:, None], values_v * root, rcond=None)[0]
        return found
