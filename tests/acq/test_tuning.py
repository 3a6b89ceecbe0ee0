"""Tuning, levelling, limits on voltage and the gate, on the bench. `benchmarks.tuning` has more loops."""

import numpy as np
import pytest

import spinwell
from acq.modes.request import RunRequest
from benchmarks.tuning import FITTED_UF, LARMOR_HZ, SOUNDING, bench_with, peak_a, switch_in, tune
from drivers.errors import LimitError
from spinwell.errors import InputError
from spinwell.store.reader import RunReader
from tests.support.rigs import engine_on, run_to_end, wait_for

WEAK_A = 45.0  # a shorted loop's eight times the probe, of a limit of 200 A


def codes(document):
    return [finding["code"] for finding in document["findings"]]


@pytest.mark.parametrize(("q", "mistuning", "said_a_per_v"), [(5, 0.15, 19.3 * 3), (40, -0.15, 19.3 / 3)])
def test_the_advice_tunes_the_loop_and_the_moments_then_hold(tmp_path, q, mistuning, said_a_per_v):
    moments_as = [0.1, 0.4, 1.5, 3.0, 6.0]
    with bench_with(q, mistuning, amps_per_volt=said_a_per_v) as bench, engine_on(bench, tmp_path) as engine:
        loop, circuit = bench.site.loop, bench.site.loop.circuit
        _, found = tune(engine)
        assert found["loop"]["resonance_hz"] == pytest.approx(circuit.resonance_hz, rel=0.003)
        assert (found["loop"]["q"], found["loop"]["inductance_h"]) == pytest.approx((q, circuit.inductance_h), rel=0.1)
        assert found["loop"]["amps_per_volt"] == pytest.approx(19.3, rel=0.01)
        assert (codes(found), max(map(peak_a, loop.emissions())) < 16) == (["loop_mistuned", "gain_differs"], True)

        changed = FITTED_UF + found["advice"]["add_uf"]
        for capacitor_uf in found["advice"]["remove_uf"]:
            changed.remove(capacitor_uf)
        switch_in(bench, changed)
        assert abs(loop.circuit.admittance(LARMOR_HZ)) > 0.99
        _, found = tune(engine, changed)
        assert (found["quality"]["grade"], found["advice"]) == ("in_tune", None)
        # The bench's receiver hears 2 uV for each ampere that rings, which at 200 A takes this long to reach 10 nV.
        clear_s = loop.circuit.ring_s * (np.log(2e-6 * 200 / 1e-8) - 1)
        assert clear_s < found["loop"]["dead_time_s"] < clear_s + 0.012

        run = run_to_end(engine, SOUNDING | {"moments_as": moments_as})
        assert [pulse.moment_as for pulse in loop.emissions()[-10:]] == pytest.approx(
            np.repeat(moments_as, 2), rel=0.03
        )
        assert max(map(peak_a, loop.emissions())) < 200
    with RunReader(run.writer.path) as stored:
        assert stored.entries("loop_tuning")[0].data["q"] == found["loop"]["q"]


@pytest.mark.parametrize("said_a_per_v", [19.3 / 3, 19.3 * 3])
def test_untuned_a_wrong_gain_passes_no_limit_and_is_mended_by_the_third_pulse(tmp_path, said_a_per_v):
    with bench_with(10, amps_per_volt=said_a_per_v) as bench:
        bench.rig["transmitter"]["max_current_a"] = 64.0
        with engine_on(bench, tmp_path) as engine:
            run = run_to_end(engine, SOUNDING | {"moments_as": [1.2], "stacks": 3})
        pulses = bench.site.loop.emissions()
    assert (run.outcome, run.records_stored, max(map(peak_a, pulses)) < 64) == ("complete", 3, True)
    assert [pulse.moment_as for pulse in pulses[2:]] == pytest.approx([1.2] * len(pulses[2:]), rel=0.03)


def test_a_moment_out_of_reach_is_a_finding_and_a_dead_band_passes_no_limit(tmp_path):
    with bench_with(10) as bench, engine_on(bench, tmp_path) as engine:
        bench.faults.start("amplifier_dead_band")
        run_to_end(engine, SOUNDING | {"moments_as": [7.2]})
        assert bench.site.loop.emissions()[-1].moment_as == pytest.approx(7.2, rel=0.03)
        bench.faults.stop("amplifier_dead_band")
        bench.faults.start("weak_transmitter")
        run = run_to_end(engine, SOUNDING | {"moments_as": [0.3, 0.6, 1.0, 1.5, 3.0], "stacks": 1})
        assert max(map(peak_a, bench.site.loop.emissions())) < 200
    result = spinwell.process(run.writer.path)
    assert result.pulse_moment_as == pytest.approx([0.3, 0.6, 1.0, 1.5, 2.26], rel=0.03)
    (finding,) = [finding for finding in result.findings if finding["code"] == "low_current"]
    assert "3 A s reached only 2.2" in finding["message"]


@pytest.mark.parametrize(
    ("fault", "mistuning", "code", "said"),
    [
        ("open_loop", 0.0, "open_loop", "the loop is open"),
        ("shorted_loop", 0.0, "shorted_loop", "the loop is shorted"),
        (None, 0.8, "no_resonance", "add capacitance"),
        (None, -0.7, "no_resonance", "remove capacitance"),
    ],
)
def test_a_loop_that_cannot_be_tuned_gets_one_line_and_no_strong_pulse(
    tmp_path, monkeypatch, fault, mistuning, code, said
):
    monkeypatch.setattr("acq.station.monitor._PULSE_SEARCH_S", 0.3 if fault == "open_loop" else 2.0)
    with bench_with(10, mistuning) as bench, engine_on(bench, tmp_path) as engine:
        if fault:
            bench.faults.start(fault)
        run = engine.start(RunRequest(mode="tune"))
        engine.enqueue(RunRequest(settings=SOUNDING))
        wait_for(lambda: run.outcome)
        assert (run.outcome, said in run.reason, "\n" in run.reason) == ("failed", True, False)
        assert (engine.status()["queue_held"], engine.status()["loop_tuning"]) == (True, None)
        assert max(map(peak_a, bench.site.loop.emissions()), default=0) < WEAK_A
    assert codes(spinwell.process(run.writer.path).document)[0] == code


def test_a_sounding_into_a_shorted_loop_stops_at_its_probe(tmp_path):
    with bench_with(10) as bench, engine_on(bench, tmp_path) as engine:
        bench.faults.start("shorted_loop")
        run = engine.start(RunRequest(settings=SOUNDING | {"moments_as": [4.0]}))
        wait_for(lambda: run.state == "paused")
        assert "may be shorted" in engine.status()["alarms"][0]["message"]
        assert [peak_a(pulse) < WEAK_A for pulse in bench.site.loop.emissions()] == [True]


def test_limits_on_voltage_need_this_sites_tuning_and_then_hold_like_the_others(tmp_path):
    site, within = {"loop": "square:100"}, SOUNDING | {"moments_as": [3.0]}
    with bench_with(10) as bench:
        bench.rig["capacitors"]["max_voltage_v"] = 1000.0  # 85 A
        bench.rig["transmitter"]["max_loop_v"] = 1500.0
        with engine_on(bench, tmp_path) as engine:
            with pytest.raises(LimitError, match="run Tune at this site first"):
                engine.check(RunRequest(settings=within))
            with pytest.raises(InputError, match="give those in use"):
                engine.check(RunRequest(mode="tune"))
            with pytest.raises(InputError, match=r"no further capacitor of 4\.7"):
                engine.check(RunRequest(mode="tune", settings={"capacitors_uf": [4.7, 4.7]}))
            tune(engine, site=site)
        with engine_on(bench, tmp_path) as engine:  # the tuning outlasts the daemon
            with pytest.raises(LimitError, match=r"100 A makes 11\d\d V, above capacitors\.max_voltage_v"):
                engine.check(RunRequest(settings=SOUNDING | {"moments_as": [4.0]}, site=site))
            with pytest.raises(LimitError, match="run Tune at this site first"):
                engine.check(RunRequest(settings=within, site={"loop": "square:50"}))
            searching = engine.foresee(RunRequest(settings=within | {"find_larmor": True}, site=site))
            assert max(row["current_a"] for row in searching["pulses"]) < 85
            assert run_to_end(engine, within, site=site).outcome == "complete"
            assert max(map(peak_a, bench.site.loop.emissions())) < 85

            switch_in(bench, [4.7])
            fired = bench.site.loop.emitted
            run = run_to_end(engine, within, site=site)
            assert (run.outcome, "tune it again" in run.reason, bench.site.loop.emitted) == ("failed", True, fired + 1)


def gated_bench(dialect, output):
    bench = bench_with(5, dialect=dialect)
    bench.rig["transmitter"]["gate"] = {"output": output, "lead_s": 0.003, "lag_s": 0.006}
    return bench


def assert_gated(loop):
    for pulse in loop.pulses():
        covered_s = np.linspace(pulse.start_s - 0.00299, pulse.end_s + 0.00599, 50)
        assert loop.is_gated(covered_s).all()
        assert not loop.is_gated(np.array([pulse.start_s - 0.0036, pulse.end_s + 0.0066])).any()


@pytest.mark.parametrize(("dialect", "output"), [("keysight", "channel"), ("keysight", "sync"), ("rigol", "channel")])
def test_the_gate_leads_and_outlasts_every_pulse(tmp_path, dialect, output):
    trains = {"sequences": [{}], "currents_a": [10.0], "train_s": 2, "noise_s": 0, "rest_s": 1, "larmor_hz": LARMOR_HZ}
    with gated_bench(dialect, output) as bench, engine_on(bench, tmp_path) as engine:
        bench.generator.wire_gate(output)
        if (dialect, output) == ("keysight", "channel"):
            assert run_to_end(engine, trains, "steady_state").outcome == "complete"
            assert bench.site.loop.emitted > 20
        elif dialect == "keysight":
            with pytest.raises(LimitError, match="cannot follow a train"):
                engine.check(RunRequest(mode="steady_state", settings=trains))
        run = run_to_end(engine, SOUNDING | {"moments_as": [1.2]})
        assert_gated(bench.site.loop)
    result = spinwell.process(run.writer.path)
    assert (run.records_stored, "receiver_silent" in codes(result.document)) == (2, False)


@pytest.mark.parametrize(("dialect", "fault"), [("keysight", None), ("rigol", "gate_ignores_width")])
def test_nothing_fires_unless_the_gate_reads_back(tmp_path, dialect, fault):
    with gated_bench(dialect, "channel") as bench:
        bench.rig["transmitter"]["timeout_s"] = 0.2
        if fault:  # else the generator has no second channel
            bench.generator.wire_gate("channel")
            bench.faults.start(fault)
        with engine_on(bench, tmp_path) as engine:
            run = engine.start(RunRequest(settings=SOUNDING))
            wait_for(lambda: run.state == "paused")
            assert "the gate" in engine.status()["alarms"][0]["message"]
        assert (bench.site.loop.emitted, list(bench.site.loop.relay_switches_s)) == (0, [])
