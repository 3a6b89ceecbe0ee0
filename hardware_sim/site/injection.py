"""The wiring for a calibration: a source goes straight to the current monitor's input, and through a divider to every
receiver in place of its loop."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from hardware_sim.site.scene import Grid, Receiver, Volts, white
from hardware_sim.site.troubles import Levels

_HAND_SET_HZ = (800.0, 1350.0, 1900.0, 2450.0, 3000.0)
_DIAL_ERROR = 0.004  # of a frequency that is set by hand
_GENERATOR_SHARE = 0.985  # of the level that it is set to: its own error, and the divider's load on its 50 ohm
_AMPLIFIER_V_PER_RTHZ = 2e-9
_REMEMBERED_TONES = 200


class Injection:
    def __init__(self, seed: int, levels: Levels) -> None:
        self.divider = 1000.0
        self.outside_rms_v = 0.05
        self._seed, self._levels = seed, levels
        self._tones: deque[tuple[float, float, float, float]] = deque(maxlen=_REMEMBERED_TONES)

    def takes(self, start_s: float, frequency_hz: float, cycles: float, peak_v: float) -> bool:
        """Offers it a burst of the generator. Returns whether that is kept from the loop."""
        troubles = self._levels.at(start_s)
        if troubles.injecting:
            self._tones.append((start_s, start_s + cycles / frequency_hz, frequency_hz, _GENERATOR_SHARE * peak_v))
        return troubles.injecting and not troubles.amplifier_left_on

    def received_v(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        """At each preamplifier's input, with its own noise."""
        noise = [white((self._seed, "injection", receiver.name), grid.first, grid.count) for receiver in receivers]
        noise_v: Volts = _AMPLIFIER_V_PER_RTHZ / np.sqrt(2 * grid.step_s) * np.array(noise)
        return self._source_v(grid) / self.divider + noise_v

    def monitored_v(self, grid: Grid, probe_v: Volts) -> Volts:
        """At the current monitor's input, which otherwise has the probe."""
        for part, troubles in self._levels.stretches(grid):
            if troubles.injecting:
                noise_v = 1e-4 * white((self._seed, "injection"), part.first, part.count)
                probe_v[part.first - grid.first :][: part.count] = self._source_v(part) + noise_v
        return probe_v

    def _source_v(self, grid: Grid) -> Volts:
        """The outside source moves on to its next frequency each time that it is switched on."""
        outside = [
            (*span, _HAND_SET_HZ[number % len(_HAND_SET_HZ)] * (1 + _DIAL_ERROR), np.sqrt(2) * self.outside_rms_v)
            for number, span in enumerate(self._levels.faults.spans("outside_tone"))
        ]
        volts = np.zeros(grid.count)
        for start_s, stop_s, frequency_hz, peak_v in (*self._tones.copy(), *outside):
            during = grid.between(start_s, stop_s)
            volts[during] += peak_v * np.sin(2 * np.pi * frequency_hz * (grid.t_s[during] - start_s))
        return volts
