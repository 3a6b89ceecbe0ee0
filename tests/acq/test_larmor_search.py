"""The search for the Larmor frequency on the bench, through the real drivers."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

import spinwell
from acq.modes.request import RunRequest
from acq.station.station import Station
from dsp.fid.settings import Settings
from hardware_sim.bench import Bench
from hardware_sim.site.ground import PROTON_HZ_PER_NT, EarthField, LayeredGround
from hardware_sim.site.site import Site
from spinwell.analyses.decays import empty_document
from spinwell.kinds.follower import Follower, process_run
from spinwell.kinds.tuning import Tuning
from spinwell.store.reader import RunReader
from spinwell.store.schema import Entry
from tests.support.cli import spinwell as command
from tests.support.definitions import check_result
from tests.support.rigs import (
    PATIENCE_S,
    QUICK,
    analysing,
    engine_on,
    misread_field,
    run_to_end,
    wait_for,
)

TIMING = {"record_s": 0.5, "noise_s": 0.2, "recovery_s": 0.8}
SEEKING = QUICK | TIMING | {"find_larmor": True}
SPEED = 25


@contextlib.contextmanager
def rig_on(site, folder):
    with Bench(site, SPEED) as bench, engine_on(bench, folder) as engine, analysing(engine):
        yield bench, engine


def checked(run):
    assert run.outcome == "complete", run.reason
    check_result(document := process_run(run.writer.path))
    return document, {finding["code"]: finding for finding in document["findings"]}


def off_resonance_hz(site):
    last = site.loop.pulses()[-1]
    return abs(last.frequency_hz - site.field.larmor_hz(last.end_s))


@pytest.mark.parametrize("error_nt", [-1000, 1000])
def test_a_sounding_ends_on_resonance_though_the_magnetometer_is_out(tmp_path, error_nt):
    site = Site(1, field=misread_field(error_nt))
    with rig_on(site, tmp_path) as (_, engine):
        run = run_to_end(engine, {"moments_as": [0.1, 6.0], "stacks": 1})
    assert off_resonance_hz(site) < 0.5
    document, findings = checked(run)
    search = document["larmor_search"]
    assert (search["outcome"], search["trials"][-1]["purpose"]) == ("found", "confirm")
    assert findings["far_from_magnetometer"]["severity"] == "note" and "off_resonance" not in findings
    assert [run.done_s, run.planned_s] == pytest.approx([3.0 * (search["pulses"] + 2)] * 2, abs=1)  # none is left over
    # Its pulses are stored, but are not records.
    with contextlib.closing(Follower(run.writer.path)) as follower:
        assert (
            len(follower.run.entries("search_pulse"))
            == search["pulses"]
            == site.loop.emitted - 2 - len(follower.run.entries("probe"))
        )
        assert sum(bool(follower.analysis.describe(entry)) for entry in follower.run.entries()) == 2
    assert run.records_stored == sum(moment["stacks"] for moment in document["moments"]) == 2
    with np.load(spinwell.export(run.writer.path, "npz", tmp_path / "out.npz").path) as arrays:
        assert arrays["records"].shape[:2] == (2, 1)


def test_it_is_paused_aborted_and_continued_in_mid_search_and_then_follows_the_drift(tmp_path):
    site = Site(2, field=replace(misread_field(-600), drift_nt_per_s=0.3))
    with Bench(site, SPEED) as bench, engine_on(bench, tmp_path) as engine:
        run = engine.start(RunRequest(settings=SEEKING))
        wait_for(lambda: process_run(run.writer.path).get("larmor_search", {}).get("pulses"))
        fired = site.loop.emitted
        engine.pause(run.id)  # it is waiting for the worker
        with analysing(engine):
            wait_for(lambda: run.state == "paused")
            engine.abort(run.id)
            assert (site.loop.emitted, run.records_stored, bench.generator.output_on) == (fired, 0, False)
            assert process_run(run.writer.path)["larmor_search"]["outcome"] == "interrupted"
            run = engine.take_up(run.id)
            wait_for(lambda: run.records_stored)
            engine.abort(run.id)
            wait_for(lambda: bench.clock.now_s() > site.loop.pulses()[-1].end_s + 50)  # 0.6 Hz of drift
            run = engine.take_up(run.id)
            assert run.ended.wait(PATIENCE_S)
    assert off_resonance_hz(site) < 0.5
    assert (checked(run)[0]["larmor_search"]["outcome"], run.records_stored) == ("found", 4)
    with RunReader(run.writer.path) as stored:
        assert [entry.kind for entry in stored.entries("search", "search_end")] == ["search", "search_end"]


def test_dry_ground_is_swept_and_then_sounded_at_the_magnetometers_frequency(tmp_path):
    site = Site(3, ground=LayeredGround(layers=()))
    with rig_on(site, tmp_path) as (_, engine):
        document, findings = checked(run_to_end(engine, SEEKING))
    magnetometer_hz, search = PROTON_HZ_PER_NT * site.field.surface_nt, document["larmor_search"]
    low_hz, high_hz = search["swept_hz"]
    assert low_hz < magnetometer_hz - 100 and high_hz > magnetometer_hz + 100
    assert f"from {low_hz:.0f} to {high_hz:.0f} Hz" in findings["larmor_not_found"]["message"]
    assert document["transmit_frequency_hz"] == pytest.approx(magnetometer_hz, abs=0.1)
    assert [moment["stacks"] for moment in document["moments"]] == [2, 2]


def test_a_worker_that_does_not_answer_costs_one_wait(tmp_path, monkeypatch):
    waits, results = [], Station.results
    monkeypatch.setattr(Station, "results", lambda station, wait_s: waits.append(wait_s) or results(station, 0.05))
    with Bench(speed=SPEED) as bench, engine_on(bench, tmp_path) as engine:
        run = run_to_end(engine, SEEKING)
    document, findings = checked(run)
    assert (len(waits), document["larmor_search"]["outcome"], run.records_stored) == (1, "unanswered", 4)
    assert "did not answer" in findings["larmor_not_found"]["message"]


def test_trains_are_sent_at_the_waters_frequency(tmp_path):
    site = Site(4, field=misread_field(1000))
    settings = {"sequences": [{}], "currents_a": [60], "train_s": 2, "noise_s": 0, "rest_s": 1, "avoid_noise": False}
    with rig_on(site, tmp_path) as (_, engine):
        run = run_to_end(engine, settings, "steady_state")
    document, findings = checked(run)
    assert off_resonance_hz(site) < 0.5 and site.loop.trains
    assert (document["larmor_search"]["outcome"], run.records_stored) == ("found", 1)
    assert "far_from_magnetometer" in findings


def test_the_search_is_a_run_of_its_own_which_needs_no_magnetometer(tmp_path):
    site = Site(5)
    with Bench(site, SPEED) as bench:
        del bench.rig["magnetometer"]
        with engine_on(bench, tmp_path) as engine, analysing(engine):
            run = run_to_end(engine, TIMING | {"lowest_hz": 2100, "highest_hz": 2400}, "larmor_search")
    assert checked(run)[1] == {}
    result, water_hz = spinwell.process(run.writer.path), site.field.larmor_hz(0)
    assert result.larmor_hz == pytest.approx(water_hz, abs=0.5) and f"{result.larmor_hz:.2f}" in result.verdict
    assert not result.detected[0] and result.detected[-1] and result.pulses.sum() == run.records_stored
    assert result.sweep_hz[np.nanargmax(result.sweep_nvs)] == pytest.approx(water_hz, abs=2)
    assert "confirm" in command("process", run.writer.path)[1]
    assert command("report", run.writer.path, "--out", tmp_path / "search.html")[0] == 0
    assert all(part in (tmp_path / "search.html").read_text("utf-8") for part in (result.verdict, "<img", "Confirm"))


def test_a_typed_frequency_is_kept_with_a_warning(tmp_path):
    with Bench(speed=SPEED) as bench, engine_on(bench, tmp_path) as engine:
        document, findings = checked(run_to_end(engine, SEEKING | {"transmit_frequency_hz": 2150.0, "stacks": 4}))
    assert {round(pulse.frequency_hz) for pulse in bench.site.loop.pulses()} == {2150}
    assert "larmor_search" not in document and findings["far_from_magnetometer"]["severity"] == "warning"


FIELD_NT = EarthField.surface_nt
READING = ("field", {"field_t": 1e-9 * FIELD_NT, "fault": None})
FIX = ("position", {"reference_field": {"field_nt": FIELD_NT}})


def searched(source, larmor_hz=None):
    ended = {"outcome": "found" if larmor_hz else "not_found", "larmor_hz": larmor_hz, "larmor_sd_hz": 0.1}
    return [("search", {"expected_hz": 2125.0, "expected_from": source}), ("search_end", ended)]


@pytest.mark.parametrize(
    ("typed_hz", "journal", "site", "grade"),
    [
        (2127.0, [READING], {}, "no_water"),
        (2150.0, [READING], {}, "qualitative"),
        (2150.0, [], {"field_nt": FIELD_NT}, "qualitative"),
        (2135.0, [FIX], {}, "no_water"),
        (2215.0, [FIX], {}, "qualitative"),
        (None, searched("magnetometer"), {}, "no_water"),
        (None, searched("magnetometer", 2126.0), {}, "qualitative"),
        (None, searched("model"), {}, "qualitative"),
    ],
)
def test_ground_is_not_called_dry_at_a_frequency_that_is_in_doubt(typed_hz, journal, site, grade):
    header = {"mode": "fid", "settings": {"transmit_frequency_hz": typed_hz}}
    tuning = Tuning(type("Run", (), {"header": header}), Settings())
    for kind, data in journal:
        tuning.take(Entry(0, kind, 0, "", data))
    silent = empty_document(Settings()) | {"quality": {"grade": "no_water", "verdict": "No water."}}
    quality = tuning.amended(silent, site)["quality"]
    assert (quality["grade"], "not ruled out" in quality["verdict"]) == (grade, grade != "no_water")
