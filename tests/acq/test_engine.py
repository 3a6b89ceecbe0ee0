"""The engine on the bench, through the real drivers."""

import numpy as np
import pytest

from acq.modes.request import RunRequest
from drivers.errors import LimitError
from hardware_sim.bench import Bench
from spinwell.errors import InputError, StateError
from spinwell.store.reader import RunReader
from tests.support.rigs import PATIENCE_S, QUICK, before_a_strong_pulse, engine_on, run_to_end, wait_for, without_probes

LONG = RunRequest(settings=QUICK | {"stacks": 500})


@pytest.fixture
def rig(tmp_path):
    with Bench(speed=20) as bench:
        with engine_on(bench, tmp_path) as engine:
            yield bench, engine
        assert not bench.generator.output_on
        assert not bench.generator.ran_away


def test_pulses_are_measured_cycled_and_spaced_and_the_run_is_one_whole_file(rig, tmp_path):
    bench, engine = rig
    run = run_to_end(engine, QUICK)
    assert (run.outcome, run.records_stored, list(tmp_path.iterdir())) == ("complete", 4, [run.writer.path])
    with RunReader(run.writer.path) as stored:
        decays, truth = [entry.data for entry in stored.entries("decay")], bench.site.loop.emissions()
        blocks = list(stored.blocks(*stored.span()))
        assert [block.first_sample for block in blocks[1:]] == [block.stop_sample for block in blocks[:-1]]
        assert stored.entries("field")[0].data["field_t"] == pytest.approx(49_920e-9, abs=3e-10)
        assert np.isfinite(
            stored.samples(decays[0]["noise_first_sample"], decays[0]["noise_first_sample"] + 2000, [0])
        ).all()
        assert np.isnan(stored.samples(decays[0]["first_sample"] - 500, decays[0]["first_sample"] - 300, [0])).any()
    pulses = [decay["pulse"] for decay in decays]
    assert [pulse["moment_as"] for pulse in pulses] == pytest.approx([pulse.moment_as for pulse in truth], rel=3e-3)
    assert [np.sign(pulse.current_a) for pulse in truth] == [1, -1, 1, -1]
    ends_s = np.array([pulse.end_s for pulse in truth])
    assert np.diff([pulse["end_sample"] for pulse in pulses]) / 20_000 == pytest.approx(
        np.diff(ends_s), abs=1e-4, rel=1e-4
    )
    assert np.diff(ends_s).min() > 0.5
    assert decays[0]["transmit_frequency_hz"] == pytest.approx(2125.41, abs=0.02)  # the magnetometer's, not the water's


def test_pause_waits_for_a_whole_pair_and_resume_and_abort_follow(rig):
    bench, engine = rig
    run = engine.start(LONG)
    wait_for(lambda: run.records_stored)
    with pytest.raises(StateError, match="still running"):
        engine.start(LONG)
    engine.pause(run.id)
    wait_for(lambda: run.state == "paused")
    fired, paused_at_s = bench.site.loop.emitted, bench.clock.now_s()
    wait_for(lambda: bench.clock.now_s() > paused_at_s + 3)
    assert (bench.site.loop.emitted, fired % 2, bench.generator.output_on) == (fired, 0, False)
    engine.resume(run.id)
    wait_for(lambda: run.records_stored > fired)
    engine.abort(run.id)
    assert (run.outcome, run.state, bench.generator.output_on) == ("aborted", "idle", False)
    with RunReader(run.writer.path) as stored:
        assert len(stored.entries("decay")) == run.records_stored
        assert stored.entries("end")[0].data["outcome"] == "aborted"


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"moments_as": [1.0, 9.0]}, "max_current_a"),
        ({"pulse_length_s": 0.1}, "max_duty"),
        ({"transmit_frequency_hz": 500.0}, "band_hz"),
        ({"recovery_s": 0.2}, "recovery_s must be at least 0.41"),
        ({"stack": 3}, "did you mean stacks"),
    ],
)
def test_an_impossible_run_is_refused_before_anything_fires(rig, tmp_path, settings, complaint):
    bench, engine = rig
    with pytest.raises((InputError, LimitError), match=complaint):
        engine.start(RunRequest(settings=QUICK | settings))
    assert (bench.site.loop.emitted, list(tmp_path.iterdir())) == (0, [])


def test_more_current_than_the_limit_ends_the_run(rig):
    bench, engine = rig
    with before_a_strong_pulse(engine, lambda: setattr(bench.site.loop, "amps_per_volt", 1.3 * 19.3)):
        run = run_to_end(engine, QUICK | {"moments_as": [7.6]})
    assert (run.outcome, len(without_probes(bench.site.loop.emissions(), 2.5))) == ("failed", 1)
    assert "amps_per_volt" in run.reason


def test_closing_the_engine_ends_its_run(rig):
    bench, engine = rig
    run = engine.start(LONG)
    wait_for(lambda: bench.site.loop.emitted)
    engine.close()
    assert run.ended.wait(PATIENCE_S)
    assert (run.outcome, run.reason) == ("aborted", "the daemon was stopped")
