"""A generator that does not do what it reads back. `benchmarks.carriers` times these at real speed."""

import time

import numpy as np
import pytest

from acq.rig import Rig
from acq.station import interlock
from acq.station.alarms import Alarms
from api.supervision.stand_in import switch_off
from benchmarks.carriers import REQUESTS, quiet_bench, runaway
from drivers.roles.digitizer import Block
from drivers.transmitters.generator import ScpiGenerator
from spinwell.errors import StateError
from spinwell.store.reader import RunReader
from tests.support.rigs import PATIENCE_S, QUICK, engine_on, run_to_end, wait_for


def bench_of(dialect):
    bench = quiet_bench(dialect, speed=10)
    bench.rig["transmitter"]["settle_s"] = 0.0
    return bench


def alarms(engine):
    return {alarm["id"]: alarm for alarm in engine.status()["alarms"]}


@pytest.mark.parametrize(
    ("dialect", "kind", "fault", "said"),
    [
        ("rigol", "pulse", "generator_carrier", "with no trigger"),
        ("keysight", "pulse", "generator_endless_burst", "past the end of a pulse of 0.04 s"),
        ("keysight", "pulse", "generator_free_runs", "with no trigger"),
        ("keysight", "train", "generator_carrier", "flowed"),
        ("rigol", "train", "generator_endless_burst", "past the end of a pulse"),
    ],
)
def test_a_runaway_is_switched_off_named_and_never_sent_again(tmp_path, dialect, kind, fault, said):
    with bench_of(dialect) as bench:
        found = runaway(bench, REQUESTS[kind], fault, tmp_path)
        assert (found.times_sent, found.starts_again, bench.generator.output_on) == (1, False, False)
    assert (found.alarm["level"], said in found.alarm["message"], said in found.reason) == ("critical", True, True)
    assert float(found.reason.partition(" A flowed")[0]) == pytest.approx(140, rel=0.08)
    (path,) = tmp_path.glob("*.spinwell")
    with RunReader(path) as run:
        assert "stray_current" in [entry.data["id"] for entry in run.entries("alarm")]
        assert (run.ending()["outcome"], run.records()) == ("failed", 0)


def test_current_that_outlasts_off_is_turned_down_and_cannot_be_dismissed_while_it_flows(tmp_path):
    with bench_of("keysight") as bench, engine_on(bench, tmp_path) as engine:
        for fault in ("generator_carrier", "generator_relay_stuck", "generator_ignores_level"):
            bench.generator.execute("SOUR1:VOLT 5")
            bench.faults.start(fault)
        bench.generator.execute("OUTP1 ON")  # at the front panel, between runs
        wait_for(lambda: "STILL flows" in alarms(engine).get("stray_current", {}).get("message", ""))
        assert "by hand" in alarms(engine)["stray_current"]["remedy"]
        assert "current flows in the loop" in alarms(engine)["transmitter"]["message"]  # so a stop is not confirmed
        with pytest.raises(StateError, match="until its cause is mended"):
            engine.acknowledge("stray_current")
        bench.faults.stop("generator_ignores_level")
        wait_for(lambda: "It stopped" in alarms(engine)["stray_current"]["message"])
        assert (bench.generator.output_on, abs(bench.site.loop.carriers[-1].current_a) < 0.1) == (True, True)
        for fault in ("generator_carrier", "generator_relay_stuck"):
            bench.faults.stop(fault)
        with pytest.raises(StateError, match="acknowledge the stray_current alarm"):
            engine.enqueue(REQUESTS["pulse"])
        engine.acknowledge("stray_current")
        assert run_to_end(engine, QUICK | {"stacks": 1}).outcome == "complete"


def test_a_carrier_is_switched_off_while_the_disk_hangs(tmp_path):
    with bench_of("keysight") as bench, engine_on(bench, tmp_path) as engine:
        with engine._hardware.stream._writing:
            for command in ("SOUR1:VOLT 5", "OUTP1 ON"):
                bench.generator.execute(command)
            wait_for(lambda: not bench.generator.output_on)
        assert "no trigger" in wait_for(lambda: alarms(engine).get("stray_current"))["message"]


def test_current_is_not_said_to_have_stopped_while_the_monitor_is_silent(monkeypatch):
    monkeypatch.setattr(interlock, "_QUIET_S", 0.001)
    with bench_of("keysight") as bench:
        standing = Alarms()
        guard = interlock.Interlock(Rig(**bench.rig), standing, lambda: None)
    guard.trip("140 A flowed with no trigger; restart the generator")
    with pytest.raises(interlock.StrayCurrent):
        guard.check()
    time.sleep(0.2)  # many of its looks; on a busy machine, fewer prove less
    assert "by hand" in standing.snapshot()[0]["remedy"]
    guard.take(Block(0, np.zeros((2, 500), np.int16), (1e-4, 1e-4), 32767, (False, False)), 20_000.0)
    wait_for(lambda: "It stopped" in standing.snapshot()[0]["message"])


def test_an_armed_output_goes_off_when_the_monitor_falls_silent(tmp_path):
    with bench_of("keysight") as bench, engine_on(bench, tmp_path) as engine:
        arm = engine._hardware.transmitter.arm
        engine._hardware.transmitter.arm = lambda burst: (arm(burst), bench.faults.start("scope_mute"))
        run = engine.start(REQUESTS["pulse"])
        wait_for(lambda: len(bench.site.loop.relay_switches_s) == 2)
        assert (bench.site.loop.emitted, engine._hardware.stream.outage) == (0, None)
        engine.abort(run.id)


@pytest.mark.parametrize("dialect", ["keysight", "rigol"])
def test_the_output_relay_never_moves_in_a_record_or_its_noise(tmp_path, dialect):
    tight = QUICK | {"moments_as": [0.5], "stacks": 4, "record_s": 0.6, "noise_s": 0.5, "recovery_s": 1.11}
    with bench_of(dialect) as bench, engine_on(bench, tmp_path) as engine:
        run = run_to_end(engine, tight)
    switches_s = np.array(bench.site.loop.relay_switches_s)
    with RunReader(run.writer.path) as stored:
        decays = [entry.data for entry in stored.entries("decay")]
    assert (len(decays), len(switches_s)) == (4, 8)
    for decay, pulse in zip(decays, bench.site.loop.emissions(), strict=True):
        samples = decay["pulse"]["end_sample"] + (switches_s - pulse.end_s) * stored.sample_rate_hz
        assert not (
            (samples > decay["noise_first_sample"] - 200) & (samples < decay["first_sample"] + decay["samples"])
        ).any()


def test_any_error_in_switching_off_raises_the_alarm(tmp_path, monkeypatch):
    def broken(self):
        raise ValueError("a USB write failed")

    with bench_of("keysight") as bench, engine_on(bench, tmp_path) as engine, monkeypatch.context() as patch:
        patch.setattr(ScpiGenerator, "make_safe", broken)
        run = engine.start(REQUESTS["pulse"])
        assert "a USB write failed" in wait_for(lambda: alarms(engine).get("transmitter"))["message"]
        assert "a USB write failed" in switch_off(Rig(**bench.rig))
        engine.abort(run.id)
        assert (run.ended.wait(PATIENCE_S), "may be ON" in run.reason) == (True, True)
