"""The planner, by the command line and against the gate's own arithmetic."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.steady.gate import Gate
from dsp.steady.noise import assumed_noise, measure_noise
from dsp.steady.planner import Bounds, Sequence, assess, plan_train, why_replan
from dsp.steady.strength import TYPICAL_CURRENTS_A, strength
from hardware_sim.bench import Bench
from hardware_sim.site.ground import Aquifer, LayeredGround
from hardware_sim.site.loop import Repetition
from hardware_sim.site.site import Site
from hardware_sim.site.troubles import IDEAL
from tests.support.cli import document, refusal, spinwell
from tests.support.steady_sites import predicted_and_measured, site_at, true_windows_nv
from tests.support.trains import Synthetic


def plan(larmor_hz, periods=200, pulse_s=0.01, polarity="regular", *more):
    options = ("--larmor", larmor_hz, "--periods", periods, "--pulse", pulse_s, "--polarity", polarity)
    return document("plan", "steady-state", *options, *more)


@pytest.mark.parametrize(("periods", "pulse_s", "paper_hz"), [(200, 0.01, 5.0), (400, 0.01, 2.5), (800, 0.04, 1.25)])
def test_the_papers_regular_trains(periods, pulse_s, paper_hz):
    found = plan(2149.6, periods, pulse_s)
    assert found["offset_hz"] == pytest.approx(-paper_hz, rel=0.08)  # the paper rounds t_rep to 0.1, 0.2 and 0.4 s
    assert found["separation_hz"] == pytest.approx(2150 - found["transmit_frequency_hz"])
    assert found["transmit_frequency_hz"] * found["repetition_time_s"] == pytest.approx(periods)
    gate_s = found["repetition_time_s"] - pulse_s - 0.01
    assert found["projection_efficiency"] == pytest.approx(np.sinc(found["offset_hz"] * gate_s), abs=0.04)


def test_the_papers_alternating_train_and_its_trap():
    found = plan(2149.6, polarity="alternating")
    assert (found["offset_hz"], found["separation_hz"]) == pytest.approx((0, 5), abs=0.05)
    trapped = plan(2155, polarity="alternating")
    moved_hz = 2150 + np.array([-0.5, 0.5]) / trapped["repetition_time_s"]
    assert np.abs(moved_hz - trapped["transmit_frequency_hz"]).min() > 4
    assert "alternating would move" in trapped["reason"]


@pytest.mark.parametrize("polarity", ["regular", "alternating"])
def test_it_stays_on_resonance_where_nothing_threatens(polarity):
    assert (
        plan(2125, 400, 0.01, polarity)["offset_hz"] == plan(2130, 200, 0.01, polarity, "--mains", 60)["offset_hz"] == 0
    )


def test_a_harmonic_on_the_next_tooth_is_a_threat():
    assert plan(2150 * 200 / 201)["clearance_hz"] > 4


def test_with_no_safe_choice_it_names_a_repetition_time_that_has_one():
    found = plan(2149.6, 800, 0.04)
    assert not found["safe"]
    assert f"{found['safe_periods']} periods" in found["reason"]
    assert plan(2149.6, found["safe_periods"], 0.04)["safe"]


@given(st.floats(800, 3000), st.integers(150, 1200), st.booleans(), st.sampled_from([50.0, 60.0]))
def test_every_plan_keeps_the_rules(larmor_hz, periods, alternating, mains_hz):
    bounds = Bounds(period_resolution_s=1e-6)
    found = plan_train(larmor_hz, Sequence(periods, 0.01, alternating), assumed_noise(larmor_hz, mains_hz), bounds)
    assert abs(found.offset_hz) <= 0.5 / found.repetition_s
    assert 800 <= found.frequency_hz <= 3000
    assert found.repetition_s * 1e6 == pytest.approx(round(found.repetition_s * 1e6), abs=1e-6)
    teeth_hz = found.frequency_hz + np.array([-0.5, 0.5] if alternating else [-1, 0, 1]) / found.repetition_s
    clear = np.abs(teeth_hz - mains_hz * np.rint(teeth_hz / mains_hz)).min() >= 2
    assert clear or "No choice" in found.reason


@pytest.mark.parametrize(("k", "alternating"), [(0, False), (1, False), (-3, False), (0.5, True), (2.5, True)])
def test_a_line_on_a_tooth_leaks_by_the_gates_response(k, alternating):
    """Alternation moves noise by odd multiples of 1/(2 t_rep), not by the paper's 2/t_rep."""
    quiet = Synthetic(seconds=3, signal_v=0, floor=0, clock_error=0, alternating=alternating)
    volts, current_a = quiet.render()
    offset_hz, timing = k / quiet.timing.repetition_s, quiet.timing
    volts += np.cos(2 * np.pi * (quiet.frequency_hz + offset_hz) * np.arange(volts.shape[1]) / quiet.rate_hz)
    found = quiet.process((volts, current_a), harmonics="off").estimate.mean_v
    gate = Gate.between(timing.repetition_s, timing.pulse_s, timing.dead_time_s)
    assert np.abs(found) == pytest.approx(np.full(4, gate.response(offset_hz)), abs=0.005)
    assert abs(found.mean()) == pytest.approx(gate.response(offset_hz, 4), abs=0.005)


def test_measured_noise_moves_a_plan_off_a_line_that_is_not_the_mains(tmp_path):
    t_s, path = np.arange(60_000) / 10_000, tmp_path / "noise.npz"
    floor = np.random.default_rng(0).normal(0, 1e-9 * 5000**0.5, len(t_s))
    np.savez(path, noise=(floor + 1e-6 * np.sin(2 * np.pi * 2125.2 * t_s))[None, None, None], sample_rate=1e4)
    found = plan(2125, 200, 0.01, "regular", "--noise", path)
    assert (abs(found["transmit_frequency_hz"] - 2125.2) > 2, found["snr_gain"] > 30) == (True, True)
    np.savez(path, noise=floor[None, None, None], sample_rate=1e4)
    found = plan(2149.6, 200, 0.01, "regular", "--noise", path)
    assert found["offset_hz"] == 0
    assert found["noise_nv_per_rthz"] == pytest.approx((93 / 17) ** 0.5, rel=0.1)  # a window is 17 ms of every 93


@pytest.mark.parametrize("alternating", [False, True])
def test_an_offset_changes_the_signal_as_it_does_on_the_bench(alternating):
    """Half a turn between pulses costs a regular train more than the gate's 21 %, and an alternating one less."""
    site = Site(ground=LayeredGround((Aquifer(8, 20, 0.25, 0.15, 0.22, 0.35),)), troubles=IDEAL)
    offsets_hz, edges_s, sizes_nv = np.array([0.0, 5.0]), Gate.between(0.1, 0.01, 0.01).edges_s, []
    windows = [{"start_s": start_s, "end_s": end_s} for start_s, end_s in itertools.pairwise(edges_s)]
    for hz in site.field.larmor_hz(0) + offsets_hz:
        pulses = [site.loop.amplified(0, hz, 21, current_a / 20) for current_a in TYPICAL_CURRENTS_A]
        trains = [Repetition(pulse, 213 / hz, alternating, np.inf, lambda: np.inf) for pulse in pulses]
        sizes_nv.append(np.linalg.norm([true_windows_nv(site, train, windows).mean() for train in trains]))
    on, off = strength(offsets_hz, 0.1, 0.01, 0.01, alternating)[1]
    assert off / on == pytest.approx(sizes_nv[1] / sizes_nv[0], abs=0.06)
    assert (off / on - 0.79) * (1 if alternating else -1) > 0.1


def test_the_gain_counts_what_the_offset_costs_the_steady_state():
    t_s, sequence = np.arange(60_000) / 10_000, Sequence(200, 0.01, False)
    volts = np.random.default_rng(0).normal(0, 1e-7, len(t_s)) + 1e-6 * np.sin(2 * np.pi * 2125.2 * t_s)
    noise = measure_noise(volts.reshape(3, -1), 1e4, 2125)
    found = plan_train(2125, sequence, noise, Bounds())
    on, off = np.sqrt(strength(np.array([0, found.offset_hz]), 200 / 2125, 21 / 2125, 0.01, False).prod(axis=0))
    assert f"about {off / on:.0%} of the signal" in found.reason
    # With the water at the transmit frequency the noise would be the same, and nothing would be lost.
    unspoilt = assess(found.frequency_hz, found.frequency_hz, sequence, noise, found.cycles)
    assert found.merit / unspoilt.merit == pytest.approx(off / on, rel=0.01)
    assert off / on < found.efficiency - 0.02


@pytest.mark.parametrize(("pulse_s", "moves"), [(0.01, False), (0.004, True)])
def test_in_white_noise_an_alternating_train_moves_only_for_a_much_stronger_steady_state(pulse_s, moves):
    noise = measure_noise(np.random.default_rng(0).normal(0, 1e-7, (3, 20_000)), 1e4, 2125)
    found = plan_train(2125, Sequence(200, pulse_s, True), noise, Bounds())
    assert (found.offset_hz != 0, "steady state would be weaker" in found.reason) == (moves, moves)


def test_a_real_recording_moves_the_plan_off_its_harmonic(shared):
    found = plan(2148.7, 200, 0.01, "regular", "--noise", shared / "data/noise/arrabal_background.wav")
    assert found["mains_hz"] == pytest.approx(49.97, abs=0.03)
    assert abs(found["transmit_frequency_hz"] - 43 * 49.97) > 1.5
    assert found["noise_nv_per_rthz"] is None  # a WAV file has no scale


def test_predicted_noise_is_what_the_train_then_meets():
    sites = [site_at(hz, seed, mains) for seed, (hz, mains) in enumerate([(2149.6, 50), (2101, 60), (1975, 50)])]
    rows = np.array([predicted_and_measured(site, Sequence(200, 0.01, False), 20) for site in sites])
    assert 1 / 1.5 < np.median(rows[:, 1] / rows[:, 0]) < 1.5


@pytest.mark.parametrize("ring_s", [0.001, 0.002])
def test_the_gate_closes_before_a_tuned_loops_current_begins_to_rise(ring_s):
    """Its drive starts a time constant before the pulse that has the current's area and centroid."""
    site = site_at(1957.2, 1)
    site.levels.usual = replace(site.levels.usual, loop_ring_s=ring_s, ring_v_per_a=0.0)
    predicted_v, by_bars_v, by_truth_v = predicted_and_measured(site, Sequence(200, 0.01, True), 10)
    assert max(by_bars_v, by_truth_v) < 2 * predicted_v


def test_a_plan_is_kept_until_the_field_or_the_mains_spoils_it():
    volts = Synthetic(
        seconds=6, lead_s=7, harmonics=dict.fromkeys(range(1, 60, 2), 1e-06), mains=lambda t: 50 * t
    ).render()
    noise, sequence = measure_noise(volts[0].reshape(3, -1), 1e4, 2149.6), Sequence(200, 0.01, False)
    old = plan_train(2149.6, sequence, noise, Bounds())

    def why(larmor_hz, mains_hz):
        now = noise.with_mains(mains_hz)
        return why_replan(old, plan_train(larmor_hz, sequence, now, Bounds()), now)

    assert why(2149.65, 50.001) is None
    assert "beyond 1/(2 t_rep)" in why(old.frequency_hz + 7, 50.0)
    assert "harmonic has come within" in why(2149.6, old.frequency_hz / 43)


def test_a_suite_is_listed_explained_and_drawn(tmp_path):
    options = ("--larmor", 2149.6, "--periods", "200,400", "--polarity", "both", "--currents", "5,50")
    suite = document("plan", "steady-state", *options, "--plot", tmp_path / "plan.svg")
    assert [(found["periods"], found["polarity"][0]) for found in suite["sequences"]] == [
        (200, "r"),
        (200, "a"),
        (400, "r"),
        (400, "a"),
    ]
    assert [train["pulse_moment_as"] for train in suite["trains"]] == pytest.approx([0.049, 0.49] * 4, rel=0.01)
    assert "Gain of a window" in (tmp_path / "plan.svg").read_text(encoding="utf-8")
    assert suite["sequences"][3]["reason"] in spinwell("plan", "steady-state", *options)[1]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (("--pulse", 0.2), "longer than the repetition time"),
        (("--pulse", 0.04), "max_duty"),
        (("--pulse", 0.2, "--periods", 4000), "max_pulse_s"),
        (("--larmor", 5000), "band_hz"),
        (("--larmor", "nan"), "band_hz"),
        (("--pulse", "nan"), "at least four periods"),
        (("--periods", 200.5), "whole number"),
        (("--periods", 0), "impossible"),
        (("--periods", "two"), "write numbers"),
        (("--dead-time", 0.09), "leave nothing"),
        (("--currents", "-3"), "above 0"),
        (("--noise", "absent.wav"), "absent.wav"),
    ],
)
def test_an_impossible_request_names_its_limit(options, named):
    assert named in refusal("plan", "steady-state", "--larmor", 2149.6, *options)


def test_a_rig_file_sets_the_limits(tmp_path):
    with Bench(dialect="rigol") as bench:
        (rig := tmp_path / "rig.toml").write_text(bench.rig_toml())
    options = ("plan", "steady-state", "--larmor", 2149.6, "--rig", rig)
    assert "max_duty, 0.12" in refusal(*options, "--pulse", 0.02)
    assert "max_current_a" in refusal(*options, "--currents", 500)
    assert "accept_unbounded_trains" in refusal(*options, "--currents", 5)
