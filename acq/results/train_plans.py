"""Plans of steady-state trains for a rig, and as documents."""

from collections.abc import Sequence as Several
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from acq.errors import InputError
from acq.jsonable import Document, plain
from acq.results.trains import polarity
from drivers.errors import LimitError
from drivers.roles.transmitter import Burst, Train
from drivers.transmitters import trains
from drivers.transmitters.dialects import DIALECTS
from dsp.arrays import DataError
from dsp.steady.noise import Noise, measure_noise
from dsp.steady.planner import Bounds, Plan, Sequence, plan_train, teeth

if TYPE_CHECKING:
    from acq.rig.transmitter import TransmitterConfig

_PICTURE_HZ, _PICTURE_POINTS = 65.0, 521


def bounds_of(transmitter: "TransmitterConfig") -> Bounds:
    return Bounds(transmitter.max_duty, transmitter.max_pulse_s, transmitter.band_hz, transmitter.period_resolution_s)


def as_sent(sequence: Sequence, transmitter: "TransmitterConfig | None") -> Sequence:
    """With the half period that some generators add in order to alternate."""
    if transmitter is None:
        return sequence
    periods = trains.periods_sent(int(sequence.periods), sequence.alternating, DIALECTS[transmitter.dialect])
    return replace(sequence, periods=periods)


def train_of(plan: Plan, current_a: float, train_s: float) -> Train:
    pulses = 2 * max(1, round(train_s / plan.repetition_s / 2))
    burst = Burst(plan.frequency_hz, plan.cycles, current_a)
    return Train(burst, int(plan.sequence.periods), pulses, plan.sequence.alternating)


def noise_in(path: Path, larmor_hz: float, mains_hz: float | None) -> Noise:
    from acq.formats.recordings import open_recording

    recording = open_recording(path)
    try:
        pieces = (piece.samples[0] for piece in recording.pieces())
        noise = measure_noise(pieces, recording.sample_rate_hz, larmor_hz, mains_hz)
    except DataError as error:
        raise InputError(f"{path}: {error}") from error
    return replace(noise, volts_per_unit=recording.channels[0].volts_per_unit)


def plan_document(plan: Plan, noise: Noise) -> Document:
    """`picture` is the noise around the signal, and the gate's teeth with their gains."""
    gate, repetition_s = plan.gate, plan.repetition_s
    reach_hz = max(_PICTURE_HZ, 2 / repetition_s)
    frequency_hz = plan.larmor_hz + np.linspace(-reach_hz, reach_hz, _PICTURE_POINTS)
    teeth_hz = teeth(plan.sequence, reach_hz * repetition_s - 0.5) / repetition_s
    density = noise.at(frequency_hz)
    document = {
        "kind": "steady_plan",
        "larmor_hz": plan.larmor_hz,
        "polarity": polarity(plan.sequence.alternating),
        "periods": plan.sequence.periods,
        "transmit_frequency_hz": plan.frequency_hz,
        "repetition_time_s": repetition_s,
        "pulse_cycles": plan.cycles,
        "pulse_length_s": plan.cycles / plan.frequency_hz,
        "dead_time_s": plan.sequence.dead_time_s,
        "duty": plan.cycles / plan.sequence.periods,
        "offset_hz": plan.offset_hz,
        "separation_hz": plan.separation_hz,
        "clearance_hz": plan.clearance_hz,
        "projection_efficiency": plan.efficiency,
        "safe": plan.safe,
        "safe_periods": plan.safe_periods,
        "safe_repetition_time_s": plan.safe_periods and plan.safe_periods / plan.larmor_hz,
        "mains_hz": noise.mains_hz,
        "noise_measured": noise.measured,
        "snr_gain": plan.gain if noise.measured else None,
        "noise_nv_per_rthz": noise.volts_per_unit and 1e9 * noise.volts_per_unit * plan.noise_density,
        "reason": plan.reason,
        "picture": {
            "frequency_hz": np.round(frequency_hz, 2),
            "noise_db": np.round(10 * np.log10(density / density.min()), 1),
            "teeth_hz": np.round(plan.frequency_hz + teeth_hz, 2),
            "window_gain": np.round(gate.response(teeth_hz), 3),
            "whole_gain": np.round(gate.response(teeth_hz, gate.windows), 3),
        },
    }
    return dict(plain(document))


def suite_document(
    larmor_hz: float,
    sequences: Several[Sequence],
    currents_a: Several[float],
    noise: Noise,
    bounds: Bounds,
    transmitter: "TransmitterConfig | None",
) -> Document:
    """Every sequence at every current. Given a transmitter, each train must be one that it can send."""
    plans = [plan_train(larmor_hz, as_sent(sequence, transmitter), noise, bounds) for sequence in sequences]
    listed = []
    for number, plan in enumerate(plans):
        for current_a in currents_a:
            if not 0 < current_a < np.inf:
                raise InputError(f"a current of {current_a:g} A is impossible; give peak amperes above 0")
            train = train_of(plan, current_a, 60.0)
            if transmitter:
                try:
                    trains.check(train, DIALECTS[transmitter.dialect], transmitter.limits)
                except LimitError as error:
                    raise InputError(str(error)) from error
            listed.append(
                {"sequence": number, "current_a": current_a, "pulse_moment_as": current_a * train.burst.length_s}
            )
    return {"kind": "steady_suite", "sequences": [plan_document(plan, noise) for plan in plans], "trains": listed}
