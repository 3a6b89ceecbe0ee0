"""A loop and its tuning capacitors as a series circuit: L di/dt + R i + q / C = v, solved exactly."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hardware_sim.site.scene import Volts


@dataclass(frozen=True)
class Circuit:
    """It must ring, with a Q over one half. The defaults are a 100 m square of one turn with a Q of 10."""

    inductance_h: float = 8.6e-4
    resistance_ohm: float = 1.14
    capacitance_f: float = 6.7e-6

    @classmethod
    def resonant(cls, frequency_hz: float, q: float, inductance_h: float = 8.6e-4) -> Self:
        omega = 2 * math.pi * frequency_hz
        return cls(inductance_h, omega * inductance_h / q, 1 / (omega**2 * inductance_h))

    @property
    def resonance_hz(self) -> float:
        return 1 / (2 * math.pi * math.sqrt(self.inductance_h * self.capacitance_f))

    @property
    def ring_s(self) -> float:
        return 2 * self.inductance_h / self.resistance_ohm

    def admittance(self, frequency_hz: float) -> complex:
        """Over that on resonance."""
        omega = 2 * math.pi * frequency_hz
        reactance_ohm = omega * self.inductance_h - 1 / (omega * self.capacitance_f)
        return self.resistance_ohm / complex(self.resistance_ohm, reactance_ohm)

    def current(self, age_s: Volts, frequency_hz: float, length_s: float) -> Volts:
        """Under a drive sin(omega t) of whole cycles, over the amplitude that it settles to."""
        omega, damping = 2 * math.pi * frequency_hz, 1 / self.ring_s
        ringing = math.sqrt((2 * math.pi * self.resonance_hz) ** 2 - damping**2)
        settled = self.admittance(frequency_hz) / abs(self.admittance(frequency_hz))
        # The free ringing that leaves both the current and its slope at zero as the drive begins.
        cosine = -settled.imag
        sine = (damping * cosine - omega * settled.real) / ringing

        def switched_on(t_s: Volts) -> Volts:
            free = np.exp(-damping * t_s) * (cosine * np.cos(ringing * t_s) + sine * np.sin(ringing * t_s))
            return np.asarray((settled * np.exp(1j * omega * t_s)).imag + free)

        return switched_on(age_s) - switched_on(np.maximum(age_s - length_s, 0))
