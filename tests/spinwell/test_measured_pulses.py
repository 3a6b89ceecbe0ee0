"""The engine is driven by the current that flowed, and knows how long the water had to recover."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import spinwell
from drivers.roles.digitizer import Block
from dsp.fid.excitation import Excitation
from dsp.fid.records import Geometry, Record
from dsp.pulse import find_pulses
from dsp.pulse_shape import LEAD_S, TAIL_S, Shape, measure_shape
from dsp.spins.line import Water, signal
from dsp.spins.sequence import Pulse, Sequence
from dsp.steady.pulses import find_train_pulses
from hardware_sim.site.circuit import Circuit
from spinwell.analyses.profile.measurements import of_decays, of_trains
from spinwell.analyses.profile.stacks import GatedStacks
from spinwell.store.writer import RunWriter
from tests.support.trains import Synthetic

RATE_HZ, LARMOR_HZ, START_S = 10_000.0, 2100.0, 0.05003
GEOMETRY = Geometry(RATE_HZ, LARMOR_HZ, 0.04, 0.03, 2000)
TIPS_RAD = np.linspace(0.2, 6, 15)


def current(t_s, q, mistuning_hz=0.0, cycles=84, starts_s=(START_S,)):
    """It settles to 1 A."""
    circuit = Circuit.resonant(LARMOR_HZ + mistuning_hz, q)
    return sum(circuit.current(np.maximum(t_s - start_s, 0), LARMOR_HZ, cycles / LARMOR_HZ) for start_s in starts_s)


def monitored(amperes, seed=0):
    return amperes + 0.3 + 0.01 * np.random.default_rng(seed).standard_normal(len(amperes))


def misfit(model, truth):
    """With the receiver's phase free, as it is in an inversion."""
    return np.linalg.norm(model * np.exp(1j * np.angle(np.vdot(model, truth))) - truth) / np.linalg.norm(truth)


def measured(q, mistuning_hz=0.0, peak_a=10.0, seed=0):
    current_a = monitored(peak_a * current(np.arange(3000) / RATE_HZ, q, mistuning_hz), seed)
    (pulse,) = find_pulses(current_a, RATE_HZ, LARMOR_HZ, 0.2 * peak_a)
    found = [(pulse.end_s * RATE_HZ, pulse.phase_rad, pulse.moment_as)]
    return pulse, measure_shape(current_a, RATE_HZ, LARMOR_HZ, (-0.04 - LEAD_S, TAIL_S), found)


@pytest.mark.parametrize(("mistuning_hz", "rectangle_misses"), [(0, 0.02), (15, 0.2)])
def test_the_measured_shape_tips_protons_as_the_real_current_of_a_sharp_loop_does(mistuning_hz, rectangle_misses):
    """The truth follows the real waveform in the laboratory's frame, for water 3 Hz above the transmitter."""
    step_s, spins = 1 / (24 * LARMOR_HZ), np.tile([0.0, 0.0, 1.0], (len(TIPS_RAD), 1))
    t_s = START_S + step_s * (np.arange(round(0.09 / step_s)) + 0.5)
    half_turn = Rotation.from_rotvec([0, 0, -np.pi * (LARMOR_HZ + 3) * step_s]).as_matrix().T  # clockwise
    for kicks_rad in np.outer(current(t_s, 40, mistuning_hz), 2 * TIPS_RAD / 0.04 * step_s):
        x, y, z = (spins @ half_turn).T
        cos, sin = np.cos(kicks_rad), np.sin(kicks_rad)
        spins = np.c_[x, y * cos + z * sin, z * cos - y * sin] @ half_turn
    truth = spins[:, 1] + 1j * spins[:, 0]  # dMx/dt, and what it was a quarter of a turn before

    pulse, shape = measured(40, mistuning_hz)
    tips_rad = TIPS_RAD * pulse.moment_as / 0.4
    shaped, rectangle = (
        misfit(signal(Sequence.single(one), Water(), tips_rad, 3.0, np.zeros(1))[:, 0], truth)
        for one in (shape.stepped().pulse(0.04), Pulse.rectangular(0.04))
    )
    assert shaped < 0.01 and rectangle > rectangle_misses


def test_a_pulse_that_is_cut_short_or_has_a_gap_gives_no_shape():
    current_a, span_s = current(np.arange(3000) / RATE_HZ, 10), (-0.07, TAIL_S)
    assert measure_shape(current_a[:1200], RATE_HZ, LARMOR_HZ, span_s, [(900.0, 0.0, 0.04)]) is None
    current_a[700] = np.nan
    assert measure_shape(current_a, RATE_HZ, LARMOR_HZ, span_s, [(900.0, 0.0, 0.04)]) is None


def test_noise_and_jitter_do_not_change_a_live_runs_table_and_a_retuned_loop_does():
    excitation, rng = Excitation(GEOMETRY), np.random.default_rng(0)

    def add(number, mistuning_hz):
        pulse, shape = measured(20, mistuning_hz, 2.5 * 1.2 ** (number % 12), number)
        time_s = 3.05 * number + rng.uniform(0, 0.05) + 600 * (number > 9)  # with a pause
        excitation.add(Record(0, pulse.moment_as, np.zeros((1, 2000)), time_s=time_s, shape=shape))
        return excitation.shape.pulse(0.04), excitation.period_s

    add(0, 10)
    seen = {add(number, 10) for number in range(1, 24)}
    assert len(seen) == 1 and excitation.period_s == pytest.approx(3.05, abs=0.051)
    assert [add(number, -10) for number in range(24, 36)][-1] not in seen


def test_an_untuned_loops_pulse_is_as_good_as_rectangular():
    (excitation := Excitation(GEOMETRY)).add(Record(0, 0.4, np.zeros((1, 2000)), shape=measured(1.3)[1]))
    assert excitation.shape is None


def stored_run(path, q, mistuning_hz):
    """Two pulses, 1.5 s apart."""
    channels = [{"name": role, "role": role, "gain": 1.0} for role in ("signal", "current")]
    header = {"sample_rate_hz": RATE_HZ, "rig": {"channels": channels}, "mode": "fid", "name": "sharp"}
    writer = RunWriter.create(path, header | {"settings": {"recovery_s": 1.0}, "site": {}, "processing": {}})
    current_a = monitored(10 * current(np.arange(20_000) / RATE_HZ, q, mistuning_hz, starts_s=(START_S, 1.55)))
    counts = np.array([np.random.default_rng(1).normal(0, 100, 20_000), 1000 * current_a]).round().astype(np.int16)
    writer.add_blocks([Block(0, counts, (1e-9, 1e-3), 32767, (False, False))])
    for stack, pulse in enumerate(find_pulses(current_a, RATE_HZ, LARMOR_HZ, 2.0)):
        start, end = pulse.start_s * RATE_HZ, pulse.end_s * RATE_HZ
        found = {"start_sample": start, "end_sample": end, "phase_rad": pulse.phase_rad, "moment_as": pulse.moment_as}
        timing = {"dead_time_s": 0.03, "transmit_frequency_hz": LARMOR_HZ, "pulse_length_s": 0.04, "samples": 2000}
        place = {"moment": 0, "stack": stack, "first_sample": round(end) + 300, "noise_first_sample": 0}
        writer.add_entry("decay", {"pulse": found, "noise_samples": 0} | timing | place, records=1)
    writer.close()
    return path


def test_a_runs_current_and_timing_reach_the_engine_over_the_bus_and_through_an_export(tmp_path):
    stacks = spinwell.process(run := stored_run(tmp_path / "a.spinwell", 40, 15)).gated
    sequence = of_decays(stacks, 0).sequence
    assert stacks.shape.is_like(measured(40, 15)[1], 0.04) and not stacks.shape.is_like(measured(40)[1], 0.04)
    assert sum(part.seconds for part in sequence.segments) == pytest.approx(1.5)  # not the 1 s that was asked for
    assert repr(of_decays(GatedStacks.unpacked(stacks.packed()), 0).sequence) == repr(sequence)
    spinwell.export(run, to="hdf5", out=tmp_path / "a.h5")
    assert of_decays(spinwell.process(tmp_path / "a.h5").gated, 0).sequence == sequence


@pytest.mark.parametrize(("apart_s", "rest_s"), [(2.0, 1.96), (300.0, None), (0.0, None), (None, None)])
def test_an_array_files_times_give_the_recovery(tmp_path, apart_s, rest_s):
    times = {} if apart_s is None else {"times": apart_s * np.arange(4.0).reshape(2, 2).T}  # in rounds
    timing = {"sample_rate": RATE_HZ, "transmit_frequency": LARMOR_HZ, "pulse_length": 0.04, "dead_time": 0.01}
    records = np.random.default_rng(0).normal(0, 1e-7, (2, 2, 1, 1000))
    np.savez(tmp_path / "a.npz", records=records, pulse_moments=[1.0, 2.0], **timing, **times)
    sequence = of_decays(spinwell.process(tmp_path / "a.npz").gated, 0).sequence
    assert sequence == Sequence.single(Pulse.rectangular(0.04), rest_s)


@pytest.mark.parametrize(
    ("q", "mistuning_hz", "cycles", "periods"), [(40, 0, 21, 200), (40, 15, 21, 100), (40, 0, 84, 400)]
)
def test_a_trains_moment_holds_in_a_loop_of_high_q(q, mistuning_hz, cycles, periods):
    starts_s = START_S + periods / LARMOR_HZ * np.arange(9)
    current_a = monitored(
        10 * current(np.arange(round(starts_s[-1] * RATE_HZ)) / RATE_HZ, q, mistuning_hz, cycles, starts_s)
    )
    found = find_train_pulses(current_a, RATE_HZ, LARMOR_HZ, cycles / LARMOR_HZ, periods / LARMOR_HZ)
    assert len(found) == 8
    assert found.current_a[1:] * found.length_s[1:] == pytest.approx(10 * cycles / LARMOR_HZ, rel=0.005)


def test_trains_in_a_sharp_loop_share_one_shaped_sequence_that_gives_the_true_steady_state():
    made = Synthetic(
        frequency_hz=LARMOR_HZ, larmor_hz=LARMOR_HZ + 2, seconds=3, dead_s=0.035, clock_error=0, signal_v=0
    )
    t_s, period_s, length_s = np.arange(30_000) / RATE_HZ, 200 / LARMOR_HZ, 0.01
    flowing_a = current(t_s, 40, 15, 21, START_S + period_s * np.arange(32))
    volts = np.random.default_rng(0).normal(0, 1e-7, (1, len(t_s)))
    trains = [made.document(0, made.larmor_hz, (volts, monitored(peak_a * flowing_a))) for peak_a in (5, 40)]
    (measurement,) = of_trains(trains, 0)

    pole, edges_s = 2j * np.pi * 15 - np.pi * LARMOR_HZ / 40, np.linspace(0, 0.06, 121)
    since_on_s, since_off_s = edges_s, np.maximum(edges_s - length_s, 0)
    area = (since_on_s - since_off_s - (np.exp(pole * since_on_s) - np.exp(pole * since_off_s)) / pole) / length_s
    late_s = find_train_pulses(flowing_a, RATE_HZ, LARMOR_HZ, length_s, period_s).end_sample[0] / RATE_HZ - START_S
    truth, shaped, rectangle = (
        signal(
            Sequence.train(one, period_s, False), Water(0.4, 0.2, 0.1), TIPS_RAD, 2.0, np.array([0.04, 0.06]), 600, 1e-3
        )
        for one in (
            Shape(edges_s - late_s, area).pulse(length_s),
            measurement.sequence.last_pulse,
            Pulse.rectangular(length_s),
        )
    )
    # That truth is the circuit's narrow-band envelope, which is itself 2 % out for a pulse of so few cycles.
    assert misfit(shaped, truth) < 0.03 and misfit(rectangle, truth) > 0.4


def test_a_rectangular_train_has_no_shape():
    assert "pulse_shape" not in Synthetic(seconds=3).document()
