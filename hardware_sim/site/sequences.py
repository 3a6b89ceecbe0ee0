"""A layered ground's answer to any run of pulses, and to a pulse that repeats.

Bloch's equations are solved for a fixed set of tip angles, and splines carry the result to each place in the ground.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from hardware_sim.site.bloch import Envelope, Shape
from hardware_sim.site.layers import Hearing
from hardware_sim.site.motion import EQUILIBRIUM, Motion, across, pulsing, resting
from hardware_sim.site.scene import Volts
from hardware_sim.site.water import Line, Signal, Water

FORGOTTEN_T1 = 7.0  # after so many, 0.1 % is left of what a pulse did
_SETTLED_T1 = 10.0
_ECHO_T2 = 2.5  # how far back a steady state's echoes reach
_FAINT = 1e-3
_BLUR_S = 0.03  # by which the isochromats' finite reach widens a pulse
_SMALL_TIPS_RAD = (0.0, 0.03, 0.07, 0.12, 0.19, 0.28, 0.4, 0.55, 0.72)  # a steady state changes fastest among them
_TIP_STEP_RAD = 0.2
_FADED = 1.5  # times the resolved tip. Beyond it nothing oscillates, and the steps may grow
_STEP_GROWTH, _GROWING_STEPS = 1.3, 32


@dataclass(frozen=True)
class Pulse:
    """One of a run. It begins `rest_s` after the time zero of the one before."""

    moment_as: float
    shape: Shape
    offset_hz: float  # the Larmor frequency less the pulse's
    rest_s: float = math.inf
    turn_rad: float = 0.0  # what the water gains over the rest, from the last current's phase to this one's


def after_pulses(heard: Hearing, pulses: Sequence[Pulse], cycled: bool = False) -> list[tuple[Line, Envelope]]:
    """The parts of the last one's `Signal`. If `cycled`, only Mz passes from one pulse to the next, as in a stack."""
    parts = []
    for water, volts in heard.volts.items():
        run = list(pulses)
        while sum(pulse.rest_s for pulse in run[1:]) > FORGOTTEN_T1 * water.t1_s:
            del run[0]
        coherent = tuple(not cycled and _outlasts(water, pulse.rest_s) for pulse in run[1:])
        line, m = _followed(water, tuple(run), coherent, heard.rates, heard.resolved_rad)
        parts.append((line, volts @ m))
    return parts


class Repeated:
    """One pulse again and again from equilibrium, at any current. The water gains `turn_rad` over each rest."""

    def __init__(self, heard: Hearing, shape: Shape, offset_hz: float, period_s: float, turn_rad: float | None) -> None:
        """With no `turn_rad` the pulses keep no time with each other, as in a stack, and only Mz passes on."""
        self._heard, rest_s = heard, period_s - shape.length_s - shape.delay_s
        self._lines, self._repetitions, self._first = [], [], []
        for water in heard.volts:
            coherent = turn_rad is not None and _outlasts(water, rest_s)
            line = water.line(_pulse_memory_s(shape) + (period_s + _ECHO_T2 * water.t2_s if coherent else 0.0))
            pulse = pulsing(line, _tips(heard.resolved_rad).rad, shape, offset_hz, heard.resolved_rad)
            rest = resting(line, min(rest_s, 1e3 * water.t1_s), turn_rad or 0.0, coherent)
            self._lines.append(line)
            self._repetitions.append(rest.then(pulse))
            self._first.append(pulse.of(EQUILIBRIUM))
        self._latest = 0, self._first
        self._steady = [across(repetition.settled()) for repetition in self._repetitions]
        self.settled_after = math.ceil(_SETTLED_T1 * max((one.t1_s for one in heard.volts), default=0) / period_s)

    def signal(self, moment_as: float, number: float = math.inf, heard: Hearing | None = None) -> Signal:
        """After this pulse, counted from 0, or in the steady state. `heard` may be another receiver's."""
        tipped = self._steady if number >= self.settled_after else self._approaching(int(number))
        volts = _volts_by_tip(heard or self._heard, moment_as)
        return Signal([(line, at @ m) for line, at, m in zip(self._lines, volts, tipped, strict=True)])

    def _approaching(self, number: int) -> list[Envelope]:
        """Pulses are mostly asked for in order, so the last state is kept."""
        reached, states = self._latest if self._latest[0] <= number else (0, self._first)
        for _ in range(number - reached):
            states = [repetition.of(state) for repetition, state in zip(self._repetitions, states, strict=True)]
        self._latest = number, states
        return [across(state) for state in states]


def _outlasts(water: Water, rest_s: float) -> bool:
    """Whether what lies across the field can be heard after the next pulse, at once or as an echo."""
    return max(math.exp(-2 * rest_s / water.t2_s), float(water.free_decay(np.array(rest_s)))) > _FAINT


def _pulse_memory_s(shape: Shape) -> float:
    """Twice its length, since the pulse before has marked Mz too."""
    return 2 * sum(seconds for seconds, _ in shape.steps()) + _BLUR_S


@lru_cache(maxsize=16)
def _followed(
    water: Water, run: tuple[Pulse, ...], coherent: tuple[bool, ...], rates: bytes, resolved_rad: float
) -> tuple[Line, Envelope]:
    """m by tip rate and isochromat. The pulses may differ in moment, so each place is followed through them."""
    dephasing_s = sum(pulse.rest_s + pulse.shape.length_s for pulse in itertools.compress(run[1:], coherent))
    memory_s = min(dephasing_s, 2 * _ECHO_T2 * water.t2_s) + max(_pulse_memory_s(pulse.shape) for pulse in run)
    line, state = water.line(2 ** math.ceil(math.log2(memory_s))), EQUILIBRIUM  # so that runs share their pulses
    for at, pulse in enumerate(run):
        if at:
            state = resting(line, pulse.rest_s, pulse.turn_rad, coherent[at - 1]).of(state)
        table = _tabulated(line, pulse.shape, pulse.offset_hz, resolved_rad)
        placed = np.tensordot(table, _placing(rates, pulse.moment_as, resolved_rad), (2, 1)).swapaxes(2, 3)
        state = Motion(placed[:, :3], placed[:, 3]).of(state)
    return line, across(state)


@lru_cache(maxsize=32)
def _tabulated(line: Line, shape: Shape, offset_hz: float, resolved_rad: float) -> Volts:
    """A, with b as a fourth column."""
    pulse = pulsing(line, _tips(resolved_rad).rad, shape, offset_hz, resolved_rad)
    return np.concatenate([pulse.a, pulse.b[:, None]], axis=1)


@dataclass(frozen=True, eq=False)
class _Tips:
    rad: Volts
    shares: BSpline  # of each tip's value, in that at any other


@lru_cache(maxsize=4)
def _tips(resolved_rad: float) -> _Tips:
    even_rad = np.arange(_SMALL_TIPS_RAD[-1] + _TIP_STEP_RAD, _FADED * resolved_rad, _TIP_STEP_RAD)
    far_rad = even_rad[-1] + _TIP_STEP_RAD * np.cumsum(_STEP_GROWTH ** np.arange(_GROWING_STEPS))
    tips_rad = np.r_[_SMALL_TIPS_RAD, even_rad, far_rad]
    return _Tips(tips_rad, make_interp_spline(tips_rad, np.eye(len(tips_rad)), k=5))


@lru_cache(maxsize=32)
def _placing(rates: bytes, moment_as: float, resolved_rad: float) -> Volts:
    """Shaped (rates, tips): takes values at the fixed tips to those that this moment gives."""
    tips = _tips(resolved_rad)
    wanted_rad = np.minimum(moment_as * np.frombuffer(rates), tips.rad[-1])
    return np.asarray(BSpline.design_matrix(wanted_rad, tips.shares.t, tips.shares.k) @ tips.shares.c)


@lru_cache(maxsize=16)
def _volts_by_tip(heard: Hearing, moment_as: float) -> list[Envelope]:
    placing = _placing(heard.rates, moment_as, heard.resolved_rad)
    return [volts.real @ placing + 1j * (volts.imag @ placing) for volts in heard.volts.values()]
