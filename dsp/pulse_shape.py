"""The current that a pulse really has: a tuned loop's rise and ring-down, its mistuning, and a supply's droop.

With i(t) = Re(c(t) exp(i (2 pi f t + phase))), and the time zero and phase that the signal is referred to, a shape is

    area(t) = (1 / q) integral of c up to t,

the share of the pulse moment q that has flowed. Spins add the drive up, so shapes are compared and rounded by it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dsp.arrays import Complex, Real
from dsp.spins.sequence import Pulse, Step

LEAD_S, TAIL_S = 0.03, 0.06  # followed before a pulse and after it: a loop with a Q of 60 has then rung down
_POINTS, _MOST_STEPS = 1024, 16
_NEGLIGIBLE_AREA = 0.001
_ALIKE_AREA = 0.01  # shapes this near give signals within 2 %, at tips up to a whole turn
_ALIKE_S = 1.5e-4  # in a short pulse, so do edges that are blurred by this much
_QUADRATURE_WEIGHT = 2.5  # a difference in quadrature tilts the axis of the tip, and so counts for more


@dataclass(frozen=True, eq=False)
class Shape:
    """The current is constant between these times."""

    t_s: Real
    area: Complex

    def at(self, t_s: Real) -> Complex:
        return np.asarray(np.interp(t_s, self.t_s, self.area))

    def is_like(self, other: "Shape | None", length_s: float) -> bool:
        """Apart from one phase for the whole pulse. None is the rectangle that ends at time zero."""
        other = other or Shape(np.array([-length_s, 0.0]), np.array([0j, 1.0]))
        t_s = np.r_[self.t_s, other.t_s]
        ours, theirs = (shape.at(t_s) * np.exp(-1j * np.angle(shape.area[-1])) for shape in (self, other))
        apart = np.hypot((ours - theirs).real, _QUADRATURE_WEIGHT * (ours - theirs).imag)
        return bool(apart.max() < max(_ALIKE_AREA, _ALIKE_S / length_s))

    def stepped(self) -> Self:
        """In a few rounded steps. Each new edge goes where the steps so far are furthest from the truth."""
        first = max(0, int(np.argmax(np.abs(self.area) > _NEGLIGIBLE_AREA)) - 1)
        last = int(np.argmax(np.abs(self.area - self.area[-1]) < _NEGLIGIBLE_AREA))
        kept = slice(first, max(last, first + 1) + 1)
        t_s, area = self.t_s[kept], np.r_[0, self.area[kept][1:-1], self.area[-1]]
        edges = [0, len(t_s) - 1]
        while len(edges) <= _MOST_STEPS:
            error = np.abs(area - np.interp(t_s, t_s[edges], area[edges]))
            if error.max() < _NEGLIGIBLE_AREA / 2:
                break
            edges = sorted([*edges, int(error.argmax())])
        return type(self)(t_s[edges].round(7), area[edges].round(4))

    def pulse(self, length_s: float) -> Pulse:
        """For the spin engine. Its last step leads back from the end of the ring-down to time zero."""
        seconds = np.diff(self.t_s)
        drives = np.diff(self.area) / seconds * length_s
        return Pulse(length_s, (*map(Step, seconds.tolist(), drives.tolist()), Step(-float(self.t_s[-1]), 0.0)))


def measure_shape(
    current_a: Real,
    rate_hz: float,
    frequency_hz: float,
    span_s: tuple[float, float],
    pulses: list[tuple[float, float, float]],
) -> Shape | None:
    """The mean of these pulses over `span_s` from their ends. Each is its end sample, its phase and its moment.

    Those that are cut short or hold a lost sample (NaN) are left out, and with none left there is no shape.
    """
    t_s, areas = np.linspace(*span_s, _POINTS), []
    for end, phase_rad, moment_as in pulses:
        first, stop = round(end + span_s[0] * rate_hz), round(end + span_s[1] * rate_hz)
        if first < 0 or stop > len(current_a) or not moment_as > 0 or not np.isfinite(current_a[first:stop]).all():
            continue
        sample_s = (np.arange(first, stop) - end) / rate_hz
        # The analytic signal, less the monitor's offset and any mains that it picks up.
        spectrum = np.fft.fft(current_a[first:stop] - np.median(current_a[first:stop]))
        analytic_a = np.fft.ifft(2 * spectrum * (np.fft.fftfreq(stop - first, 1 / rate_hz) > frequency_hz / 4))
        envelope_a = analytic_a * np.exp(-1j * (2 * np.pi * frequency_hz * sample_s + phase_rad))
        areas.append(np.interp(t_s, sample_s + 0.5 / rate_hz, envelope_a.cumsum() / rate_hz / moment_as))
    return Shape(t_s, np.mean(areas, axis=0)) if areas else None
