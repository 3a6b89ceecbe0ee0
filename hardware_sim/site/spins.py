"""The water's answer to a train of pulses, by Bloch's equations.

In the frame of the pulse, with m = Mx + i My and an offset d from the carrier:
dm/dt = (2 pi i d - 1/T2) m + w1 Mz and dMz/dt = (1 - Mz)/T1 - Re(conj(w1) m), where w1 follows the
loop's current as it rises and rings down. Each train starts from equilibrium.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hardware_sim.site.ground import EarthField, LayeredGround
from hardware_sim.site.loop import Repetition, TransmitterLoop
from hardware_sim.site.scene import Grid, Receiver, Volts
from hardware_sim.site.sequences import Repeated
from hardware_sim.site.water import Signal

Envelope = NDArray[np.complex128]
_FLIP_ANGLES, _ISOCHROMATS = 16, 201
_SETTLED_T1 = 14.0
_SHORT_STEP_RAD = 0.02
_AUDIBLE_S, _KNOT_S = 3.0, 0.001


@dataclass(frozen=True)
class Aquifer:
    """Water with no depth, which answers trains where the ground has no layers."""

    full_v: float = 6e-7  # were all of it tipped by a right angle
    flip_rad_per_as: float = 1.6  # at its middle
    flip_spread: float = 0.5  # standard deviation of the flip angle's logarithm
    t1_s: float = 0.5
    t2_s: float = 0.35
    t2star_s: float = 0.2
    phase_rad: float = 0.5


class Response:
    """The envelope after each pulse of one train, in volts and relative to that pulse's current at its time zero."""

    def __init__(self, aquifer: Aquifer, train: Repetition, larmor_hz: float) -> None:
        pulse, gap_s = train.first, train.period_s - train.first.cycles / train.first.frequency_hz
        spread = np.linspace(-2.5, 2.5, _FLIP_ANGLES)
        shares = np.exp(-(spread**2) / 2) / np.exp(-(spread**2) / 2).sum()
        tipping = aquifer.flip_rad_per_as * abs(pulse.current_a) * np.exp(aquifer.flip_spread * spread)
        quantiles = (np.arange(_ISOCHROMATS) + 0.5) / _ISOCHROMATS - 0.5  # of a Lorentzian line
        centre = 2 * np.pi * (larmor_hz - pulse.frequency_hz)
        turning = centre + (1 / aquifer.t2star_s - 1 / aquifer.t2_s) * np.tan(np.pi * quantiles)
        steps, during = pulse.shape.steps(longest_tail_s=gap_s), np.eye(4)
        for duration_s, level in steps:
            during = _propagator(aquifer, np.outer(tipping, level), turning, duration_s) @ during
        tail_s = sum(duration_s for duration_s, _ in steps) - pulse.shape.length_s
        between = _propagator(aquifer, np.zeros((1, 1), complex), turning, gap_s - tail_s)
        turn = (
            2 * np.pi * pulse.frequency_hz * train.period_s + np.pi * train.alternating
        )  # into the next pulse's frame
        reframe = np.eye(4)
        reframe[:2, :2] = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
        repetition, state = during @ reframe @ between, during @ np.array([[0.0], [0.0], [1.0], [1.0]])
        tipped = []
        for _ in range(int(_SETTLED_T1 * aquifer.t1_s / train.period_s) + 1):
            tipped.append(shares @ (state[..., 0, 0] + 1j * state[..., 1, 0]))
            state = repetition @ state
        self._tipped = np.array(tipped) * aquifer.full_v * np.exp(1j * aquifer.phase_rad) / _ISOCHROMATS
        self._tipped *= np.exp((1j * turning - 1 / aquifer.t2_s) * (pulse.shape.delay_s - tail_s))  # back to time zero
        self._knots_s = np.arange(0, max(_AUDIBLE_S, train.period_s) + _KNOT_S, _KNOT_S)
        self._decays = np.exp(np.outer(self._knots_s, 1j * turning - 1 / aquifer.t2_s))

    def envelope_v(self, number: int, age_s: Volts) -> Envelope:
        """At these times after this pulse's time zero; any late pulse gives the steady state."""
        knots = slice(int(age_s.min() / _KNOT_S), int(age_s.max() / _KNOT_S) + 2)
        values = self._decays[knots] @ self._tipped[min(number, len(self._tipped) - 1)]
        return np.asarray(np.interp(age_s, self._knots_s[knots], values))


def _propagator(aquifer: Aquifer, tipping: Envelope, turning: Volts, duration_s: float) -> Volts:
    """exp(rates t) on (Mx, My, Mz, 1), by squaring a very short step."""
    rates = np.zeros((len(tipping), len(turning), 4, 4))
    rates[..., 0, 0] = rates[..., 1, 1] = -1 / aquifer.t2_s
    rates[..., 2, 2], rates[..., 2, 3] = -1 / aquifer.t1_s, 1 / aquifer.t1_s
    rates[..., 0, 1], rates[..., 1, 0] = -turning, turning
    rates[..., 0, 2], rates[..., 2, 0] = tipping.real, -tipping.real
    rates[..., 1, 2], rates[..., 2, 1] = tipping.imag, -tipping.imag
    parts = 1 << int(np.abs(rates).max() * abs(duration_s) / _SHORT_STEP_RAD).bit_length()
    step, one = rates * duration_s / parts, np.eye(4)
    return np.asarray(np.linalg.matrix_power(one + step @ (one + step @ (one / 2 + step / 6)), parts))


class LayeredResponse:
    """As `Response`, for a layered ground and any receiver."""

    def __init__(self, ground: LayeredGround, train: Repetition, larmor_hz: float, receiver: Receiver) -> None:
        self._heard, self._moment_as = ground.heard_by(receiver), train.first.moment_as
        self._offset_hz = larmor_hz - train.first.frequency_hz
        self._repeated = _repeated(ground, train, larmor_hz)
        self._signals: dict[int, Signal] = {}

    def envelope_v(self, number: int, age_s: Volts) -> Envelope:
        if (number := min(number, self._repeated.settled_after)) not in self._signals:
            self._signals[number] = self._repeated.signal(self._moment_as, number, self._heard)
        return np.asarray(self._signals[number].envelope_v(age_s) * np.exp(2j * np.pi * self._offset_hz * age_s))


@lru_cache(maxsize=2)  # every receiver hears the same spins
def _repeated(ground: LayeredGround, train: Repetition, larmor_hz: float) -> Repeated:
    pulse, (_, turn_rad) = train.first, train.pulse(1).rest_after(train.first, larmor_hz)
    return Repeated(ground.heard_by(Receiver()), pulse.shape, larmor_hz - pulse.frequency_hz, train.period_s, turn_rad)


_response = lru_cache(maxsize=2)(Response)
_layered_response = lru_cache(maxsize=16)(LayeredResponse)


@dataclass(frozen=True)
class DrivenWater:
    """The `Source` of what trains excite. The Larmor frequency is held for the length of each."""

    field: EarthField
    loop: TransmitterLoop
    aquifer: Aquifer = Aquifer()
    ground: LayeredGround | None = None  # answers in the aquifer's place

    def response(self, train: Repetition, receiver: Receiver | None = None) -> Response | LayeredResponse:
        """At the transmitter loop, unless a layered ground is asked for another receiver."""
        larmor_hz = self.field.larmor_hz(train.first.start_s)
        if self.ground:
            return _layered_response(self.ground, train, larmor_hz, receiver or Receiver())
        return _response(self.aquifer, train, larmor_hz)

    def render(self, grid: Grid, receivers: Sequence[Receiver]) -> Volts:
        volts = np.zeros((len(receivers), grid.count))
        for train in self.loop.trains:
            numbers = train.numbers(grid.start_s - _AUDIBLE_S, grid.stop_s)
            for number in numbers[-2 - int((grid.stop_s - grid.start_s) / train.period_s) :]:
                pulse = train.pulse(number)
                silent_s = pulse.start_s + train.period_s if number + 1 < train.count else pulse.end_s + _AUDIBLE_S
                after = grid.between(pulse.time_zero_s, silent_s)
                if len(age_s := grid.t_s[after] - pulse.time_zero_s):
                    carrier = np.exp(1j * (2 * np.pi * pulse.frequency_hz * age_s + pulse.zero_phase_rad))
                    for row, receiver in zip(volts, receivers, strict=True):
                        if self.ground or receiver.coincident:
                            row[after] += (self.response(train, receiver).envelope_v(number, age_s) * carrier).real
        return volts
