"""Choose a train's transmit frequency and repetition time.

The gate repeats, so the signal's bin also receives whatever lies at the teeth f_tx + k / t_rep, with k whole for a
regular train and whole plus a half for an alternating one. With G the gate's response and S the noise density, a
train of T seconds has the variance sum_k G(k / t_rep)^2 S(f_tx + k / t_rep) / T in each component. The
signal is the steady state of typical water at that offset from resonance, as `strength` gives it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import DataError, Real
from dsp.steady.gate import Gate
from dsp.steady.noise import REACH_HZ, Noise
from dsp.steady.strength import strength

CLEARANCE_HZ = 2.0
_STRONG_TEETH = 1.5  # those up to this k pass over 80 % into a window
_CANDIDATES = 201
_WORTH_MOVING = 1.1  # in S/N: off resonance the excitation is harder to model
_WORTH_LEAVING_SAFETY = 1.25  # a site's steady state changes with the offset otherwise than the typical one
_CLEAR_BONUS = 1.25  # the mains may stray further than a short recording shows
_ROOMY_BONUS = 1.4  # at twice the clearance, where the plan also outlasts the mains' usual wander
_STILL_GOOD = 0.7
_MOST_PERIODS = 20_000


@dataclass(frozen=True)
class Sequence:
    periods: float  # whole, unless the generator alternates by adding half a period
    pulse_s: float
    alternating: bool
    dead_time_s: float = 0.01


@dataclass(frozen=True)
class Bounds:
    """The transmitter's limits."""

    max_duty: float = 0.25
    max_pulse_s: float = 0.1
    band_hz: tuple[float, float] = (800.0, 3000.0)
    period_resolution_s: float = 0.0


@dataclass(frozen=True)
class Plan:
    sequence: Sequence
    larmor_hz: float
    frequency_hz: float
    cycles: int
    separation_hz: float | None  # from the signal to the nearest line, once alternation has moved the lines
    clearance_hz: float | None  # the same for all the strong teeth
    efficiency: float
    noise_density: float  # a window's standard deviation after 1 s, in the noise's units
    merit: float  # S/N, to a constant factor
    gain: float = 1.0  # in S/N over staying on resonance
    reason: str = ""
    safe_periods: int | None = None  # where this sequence has no safe choice

    @property
    def repetition_s(self) -> float:
        return self.sequence.periods / self.frequency_hz

    @property
    def offset_hz(self) -> float:
        return self.frequency_hz - self.larmor_hz

    @property
    def safe(self) -> bool:
        return self.clearance_hz is None or self.clearance_hz >= CLEARANCE_HZ

    @property
    def gate(self) -> Gate:
        return Gate.between(self.repetition_s, self.cycles / self.frequency_hz, self.sequence.dead_time_s)


def check(larmor_hz: float, sequence: Sequence, bounds: Bounds) -> int:
    """Refuse what the transmitter cannot do, and return the pulse's cycles. NaN fails every comparison."""
    (low_hz, high_hz), periods, pulse_s = bounds.band_hz, sequence.periods, sequence.pulse_s
    if not low_hz <= larmor_hz <= high_hz:
        raise DataError(f"{larmor_hz:g} Hz is outside the transmitter's band_hz, {low_hz:g} to {high_hz:g}")
    if not 1 <= periods <= _MOST_PERIODS:
        raise DataError(f"a repetition of {periods} periods is impossible; give 1 to {_MOST_PERIODS}")
    if not (pulse_s * larmor_hz >= 3.5 and sequence.dead_time_s >= 0):
        raise DataError(f"a pulse must last at least four periods, {4 / larmor_hz:.2g} s, and a dead time at least 0 s")
    if not pulse_s < periods / larmor_hz:
        raise DataError(
            f"a pulse of {pulse_s:g} s is longer than the repetition time, {periods / larmor_hz:.4g} s; "
            "shorten it or give more periods"
        )
    cycles = round(pulse_s * larmor_hz)
    if not cycles <= bounds.max_duty * periods:
        raise DataError(
            f"a duty of {cycles / periods:.3g} exceeds max_duty, {bounds.max_duty:g}; "
            f"shorten the pulse or give at least {math.ceil(cycles / bounds.max_duty)} periods"
        )
    if not pulse_s <= bounds.max_pulse_s:
        raise DataError(f"a pulse of {pulse_s:g} s is outside max_pulse_s, {bounds.max_pulse_s:g} s; shorten it")
    cycles = min(cycles, int(bounds.max_pulse_s * larmor_hz * (1 - 0.5 / periods)))
    Gate.between(periods / larmor_hz, cycles / larmor_hz, sequence.dead_time_s)
    return cycles


def teeth(sequence: Sequence, most: float) -> Real:
    """Each k, up to this size."""
    half = 0.5 * sequence.alternating
    return np.arange(-int(most + half), int(most - half) + 1) + half


def assess(frequency_hz: float, larmor_hz: float, sequence: Sequence, noise: Noise, cycles: int) -> Plan:
    """What to expect of a transmit frequency that is already chosen."""
    trial_hz = np.array([frequency_hz])
    efficiency, density, merit, _ = (float(row[0]) for row in _figures(trial_hz, larmor_hz, sequence, noise, cycles))
    nearest, strong = (float(_distance(trial_hz, sequence, noise, most)[0]) for most in (0.5, _STRONG_TEETH))
    distances = [value if math.isfinite(value) else None for value in (nearest, strong)]
    return Plan(sequence, larmor_hz, frequency_hz, cycles, distances[0], distances[1], efficiency, density, merit)


def plan_train(larmor_hz: float, sequence: Sequence, noise: Noise, bounds: Bounds) -> Plan:
    """With measured noise, the best predicted S/N. Otherwise the same for assumed noise, if a harmonic threatens."""
    cycles = check(larmor_hz, sequence, bounds)
    trials_hz = _trials(larmor_hz, sequence, bounds)
    _, _, merit, merit_of_mean = _figures(trials_hz, larmor_hz, sequence, noise, cycles)
    clearances = _distance(trials_hz, sequence, noise, _STRONG_TEETH) / CLEARANCE_HZ
    clear = clearances >= 1
    resonant = int(np.argmin(np.abs(trials_hz - larmor_hz)))
    if noise.measured:
        favour = merit * np.interp(clearances, [1, 2], [_CLEAR_BONUS, _ROOMY_BONUS], left=1.0)
        favour[resonant] *= _WORTH_LEAVING_SAFETY if clear[resonant] else _WORTH_MOVING
        best = int(np.argmax(favour))
    elif clear.any():
        best = resonant if clear[resonant] else int(np.argmax(merit * clear))
    else:  # single windows cannot be protected, but their mean still can
        best = int(np.argmax(merit_of_mean))
    plan = assess(float(trials_hz[best]), larmor_hz, sequence, noise, cycles)
    plan = replace(plan, gain=float(merit[best] / merit[resonant]))
    if not clear.any():
        plan = replace(plan, safe_periods=_safe_periods(larmor_hz, sequence, noise, bounds, cycles))
    threat = assess(float(trials_hz[resonant]), larmor_hz, sequence, noise, cycles)
    return replace(plan, reason=_reason(plan, threat, noise, bounds, bool(clear.any())))


def plan_on_resonance(larmor_hz: float, sequence: Sequence, noise: Noise, bounds: Bounds) -> Plan:
    cycles, trials_hz = check(larmor_hz, sequence, bounds), _trials(larmor_hz, sequence, bounds)
    plan = assess(float(trials_hz[np.argmin(np.abs(trials_hz - larmor_hz))]), larmor_hz, sequence, noise, cycles)
    return replace(plan, reason="On resonance, as asked, whatever the noise.")


def why_replan(old: Plan, new: Plan, noise: Noise) -> str | None:
    """Why `old` will no longer do, given `new`, the plan for the field and noise as they are now; None if it will."""
    now = assess(old.frequency_hz, new.larmor_hz, old.sequence, noise, old.cycles)
    if abs(now.offset_hz) > 0.55 / now.repetition_s:
        return f"the transmit frequency is now {abs(now.offset_hz):.2f} Hz off resonance, beyond 1/(2 t_rep)"
    if old.safe and new.safe and not now.safe and now.merit < new.merit / _WORTH_MOVING:
        return f"a harmonic has come within {now.clearance_hz:.1f} Hz"
    if now.merit < _STILL_GOOD * new.merit and (noise.measured or abs(now.offset_hz - old.offset_hz) > 0.5):
        return f"the old plan would give only {now.merit / new.merit:.0%} of the S/N now possible"
    return None


def _trials(larmor_hz: float, sequence: Sequence, bounds: Bounds) -> Real:
    """Every one is within 1/(2 t_rep) of resonance, by its own t_rep."""
    periods, step_s = sequence.periods, bounds.period_resolution_s
    trials_hz = larmor_hz / (1 + np.linspace(-1, 1, _CANDIDATES) * (0.5 - 1e-6) / periods)
    if step_s:
        trials_hz = periods / (step_s * np.unique(np.rint(periods / trials_hz / step_s)))
    allowed = (trials_hz >= bounds.band_hz[0]) & (trials_hz <= bounds.band_hz[1])
    allowed &= np.abs(trials_hz - larmor_hz) <= 0.5 * trials_hz / periods
    if not allowed.any():
        raise DataError(f"no repetition time in steps of period_resolution_s, {step_s:g} s, stays within band_hz")
    return np.asarray(trials_hz[allowed])


def _figures(trials_hz: Real, larmor_hz: float, sequence: Sequence, noise: Noise, cycles: int) -> tuple[Real, ...]:
    """Projection efficiency, a window's noise, the S/N of windows and their mean together, and that of the mean."""
    repetition_s = sequence.periods / larmor_hz
    gate = Gate.between(repetition_s, cycles / larmor_hz, sequence.dead_time_s)
    k = teeth(sequence, REACH_HZ * repetition_s)
    density = noise.at(np.outer(trials_hz, 1 + k / sequence.periods))
    window, whole = (density @ gate.response(k / repetition_s, windows) ** 2 for windows in (1, gate.windows))
    efficiency = gate.response(trials_hz - larmor_hz, gate.windows)
    in_window, in_whole = _signal(trials_hz - larmor_hz, larmor_hz, sequence, cycles) / np.sqrt([window, whole])
    return efficiency, np.sqrt(window), np.sqrt(in_window * in_whole), in_whole


def _signal(offsets_hz: Real, larmor_hz: float, sequence: Sequence, cycles: int) -> Real:
    """In a window and in the whole gate. The projection efficiency is part of it."""
    timing_s = sequence.periods / larmor_hz, cycles / larmor_hz, sequence.dead_time_s
    return strength(offsets_hz, *timing_s, sequence.alternating)


def _distance(trials_hz: Real, sequence: Sequence, noise: Noise, most: float) -> Real:
    teeth_hz = np.outer(trials_hz, 1 + teeth(sequence, most) / sequence.periods)
    lines_hz = np.r_[-np.inf, noise.lines_hz, np.inf]
    above = np.searchsorted(lines_hz, teeth_hz)
    return np.asarray(np.minimum(lines_hz[above] - teeth_hz, teeth_hz - lines_hz[above - 1]).min(axis=1))


def _safe_periods(larmor_hz: float, sequence: Sequence, noise: Noise, bounds: Bounds, cycles: int) -> int | None:
    """The nearest round number of periods with a safe choice, preferring one that this pulse's duty allows."""
    options = sorted(range(50, 2001, 10), key=lambda n: (cycles > bounds.max_duty * n, abs(n - sequence.periods)))
    for periods in options:
        trial = replace(sequence, periods=periods + sequence.periods % 1)
        if _distance(_trials(larmor_hz, trial, bounds), trial, noise, _STRONG_TEETH).max() >= 1.1 * CLEARANCE_HZ:
            return periods
    return None


def _reason(plan: Plan, resonant: Plan, noise: Noise, bounds: Bounds, can_be_safe: bool) -> str:
    line = "harmonic" if noise.mains_hz else "noise line"
    nearest_hz = noise.lines_hz[np.argmin(np.abs(noise.lines_hz - plan.larmor_hz))] if len(noise.lines_hz) else 0.0
    named, moved = f"the {line} at {nearest_hz:.1f} Hz", plan.frequency_hz != resonant.frequency_hz
    if moved:
        way = "above" if plan.offset_hz > 0 else "below"
        offsets_hz = np.array([plan.offset_hz, resonant.offset_hz])
        there, on_it = np.sqrt(_signal(offsets_hz, plan.larmor_hz, plan.sequence, plan.cycles).prod(axis=0))
        if resonant.safe:
            by_signal = (there / on_it) ** 2 > plan.gain  # it makes the greater part of the gain
            cause = "the steady state would be weaker" if by_signal else "the gate would let more noise through"
        elif plan.sequence.alternating:
            cause = f"alternating would move {named} to within {resonant.clearance_hz:.1f} Hz of the signal"
        else:
            target = "the signal" if resonant.separation_hz == resonant.clearance_hz else "a tooth of the gate"
            cause = f"{named} would lie {resonant.clearance_hz:.1f} Hz from {target}"
        text = f"Transmit {abs(plan.offset_hz):.2f} Hz {way} resonance, because on it {cause}"
        text += f": this gives about {there / on_it:.0%} of the signal"
        text += f" and {plan.clearance_hz:.1f} Hz from any {line}" if plan.clearance_hz is not None else ""
        text += f", for {plan.gain:.1f} times the S/N" if noise.measured and plan.gain > 1.05 else ""
    elif plan.separation_hz is None:
        text = "Stay on resonance: the recording shows no line to avoid"
    elif plan.sequence.alternating and plan.safe:
        text = f"Stay on resonance: alternating leaves every {line} {plan.separation_hz:.1f} Hz or more from the signal"
    elif plan.safe:
        text = f"Stay on resonance: the nearest {line} is {plan.separation_hz:.1f} Hz from the signal"
    else:
        text = f"Stay on resonance: {named} is close, but moving would gain no S/N"
    if can_be_safe:
        return text + "."
    text += f". No choice keeps {CLEARANCE_HZ:g} Hz clear at this repetition time"
    if (periods := plan.safe_periods) is None:
        return text + ", or at any other."
    text += f"; {periods} periods ({periods / plan.larmor_hz:.3f} s) has one"
    longest_s = int(bounds.max_duty * periods) / plan.larmor_hz
    return text + (f", with a pulse of at most {longest_s:.3f} s." if plan.cycles > bounds.max_duty * periods else ".")
