"""Surveys on the bench, through the engine, the server and the dashboard."""

import csv

import numpy as np
import pytest
from playwright.sync_api import expect

from acq.rig import Rig, load_rig
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.landscape import Landscape
from hardware_sim.site.site import Site
from hardware_sim.survey_bench import SurveyBench, route
from spinwell.kinds.follower import process_run
from spinwell.store.reader import RunReader
from tests.support.cli import document, refusal
from tests.support.paths import ROOT
from tests.support.rigs import QUICK, daemon_on, ended_run, engine_on, run_to_end, wait_for
from tests.support.surveys import LARMOR_HZ, errors, stacks_needed, true_hiss, walk_survey

POINT_S = 6.0


def test_the_preset_is_the_rig_that_the_bench_has():
    preset = load_rig(ROOT / "examples" / "rigs" / "noisecollector.toml")
    with SurveyBench(Landscape(0)) as bench:
        simulated = Rig(**bench.rig)
    assert (preset.channels, preset.digitizer.ranges_v) == (simulated.channels, simulated.digitizer.ranges_v)


def test_a_walked_survey_finds_the_true_levels_the_quiet_spot_and_its_stacks(tmp_path):
    landscape = Landscape(1, day_s=220)
    with SurveyBench(landscape, speed=15, tour=route(1, 9), pace_m_per_s=200) as bench:
        path, ends_s = walk_survey(bench, tmp_path, POINT_S)
    found = process_run(path)
    corrected, measured = errors(bench, path, found, ends_s, POINT_S)
    assert found["reference_change"] > 2.5
    for key in ("rms_raw", "rms_harmonics", "rms_residual"):
        assert np.sqrt(np.mean(corrected[key] ** 2)) < 0.15 < 0.3 < np.sqrt(np.mean(measured[key] ** 2))
    places_m = np.array([(point["east_m"], point["north_m"]) for point in found["points"]])
    assert places_m == pytest.approx(np.array(bench.tour) - bench.tour[0], abs=3)
    best, hiss = int(found["advice"]["name"][1:]) - 1, [true_hiss(bench, spot, ends_s[-1]) for spot in bench.tour]
    assert hiss[best] < 1.2 * min(hiss)
    stacks = found["advice"]["stacks"]
    needed = stacks_needed(landscape, ends_s[-1], bench.tour[best], tmp_path, stacks, 20)
    assert 1 / 1.5 < stacks / needed < 1.5
    larger = document("survey", path, "--loop", "square:100")["advice"]
    assert larger["record_noise_nv"] == pytest.approx(4 * found["advice"]["record_noise_nv"], rel=0.02)


def test_a_point_beside_another_source_than_the_reference_is_doubted(tmp_path):
    tour, beside_houses = [(60.0, -190.0), (-240.0, 150.0)], (80.0, -200.0)
    with SurveyBench(Landscape(2), speed=30, tour=tour, reference_m=beside_houses, pace_m_per_s=200) as bench:
        found = process_run(walk_survey(bench, tmp_path, 4.0)[0])
    assert [point["other_sources"] for point in found["points"]] == [[], ["harmonics", "residual"]]
    assert [point["advice"]["reference"]["helps"] for point in found["points"]] == [True, False]
    assert any("more than one source of harmonics" in line and "P2" in line for line in found["warnings"])


def test_monitoring_finds_the_quiet_time_and_stores_only_its_measurements(tmp_path):
    settings = {"duration_s": 2, "every_s": 12, "repeats": 9, "larmor_hz": LARMOR_HZ}
    with SurveyBench(Landscape(0, day_s=100, independence=0), speed=50) as bench, engine_on(bench, tmp_path) as engine:
        path = run_to_end(engine, settings, "noise_monitor").writer.path
    found = process_run(path)
    residual = np.array(found["channels"][0]["rms_residual"])
    assert residual.max() / residual.min() == pytest.approx(4, rel=0.2)
    quietest = found["times_utc"][residual.argmin()]
    assert found["advice"]["start_utc"] <= quietest <= found["advice"]["end_utc"]
    assert found["loudest"]["stacks"] > 5 * found["advice"]["stacks"]
    assert not found["warnings"]
    with RunReader(path) as run:
        first, stop = run.span()
        assert sum(block.counts.shape[1] for block in run.blocks(first, stop)) < 0.8 * (stop - first)
    assert document("noise", path)["duration_s"] == pytest.approx(18)


def test_a_check_and_a_soundings_noise_records_agree_with_the_site(tmp_path):
    with Bench(Site(ground=CurveGround()), speed=30) as bench, engine_on(bench, tmp_path) as engine:
        check = process_run(run_to_end(engine, {"duration_s": 6}, "noise_check").writer.path)
        assert not bench.site.loop.pulses()
        sounding = run_to_end(engine, QUICK | {"noise_s": 1.0, "recovery_s": 1.4}).writer.path
    for found in (check, document("noise", sounding)):
        (channel,) = found["channels"]
        assert found["larmor_hz"] == pytest.approx(2125.4, abs=0.2)
        assert channel["larmor_density"] == pytest.approx(4e-9, rel=0.15)
        assert channel["nearest_harmonic"]["distance_hz"] == pytest.approx(24, abs=1.5)
        assert (found["quality"]["grade"], found["advice"]["stacks"]) == ("quiet", pytest.approx(13, abs=4))
    assert "not the run of a noise survey" in refusal("survey", sounding)


def test_an_operator_maps_from_the_dashboard_and_types_what_the_gps_missed(page, tmp_path):
    expect.set_options(timeout=60_000)
    with SurveyBench(Landscape(0), speed=15, pace_m_per_s=500) as bench, daemon_on(bench, tmp_path) as (daemon, http):
        settings = {"duration_s": 3, "larmor_hz": LARMOR_HZ}
        run_id = http.post("/runs", json={"mode": "noise_map", "settings": settings}).json()["id"]
        page.goto(daemon.url)
        page.click("#measure-point")
        expect(page.locator("#survey-advice")).to_contain_text("P1")
        bench.faults.start("gps_no_fix")
        arrival_s = bench.walk_to((150.0, 120.0))
        wait_for(lambda: bench.clock.now_s() > arrival_s + 2)
        page.fill("#point-name", "<b>oak</b>")
        page.click("#measure-point")
        expect(page.locator("#survey-points")).to_contain_text("no fix")
        expect(page.locator("#warnings")).to_contain_text("<b>oak</b>: no fix")
        page.fill("#point-name", "<b>oak</b>")
        page.select_option("#point-source", "Metres from the first GPS point")
        page.fill("#point-first", "150")
        page.fill("#point-second", "120,5")
        page.click("#place-point")
        expect(page.locator("#survey-advice")).to_contain_text("<b>oak</b>")
        for words in ("▲N", "50 m"):
            expect(page.locator("#map-rms_residual .annotation-text").get_by_text(words, exact=True)).to_be_attached()
        survey = f"/runs/{run_id}/survey"
        assert (
            http.post(f"{survey}/points", json={"position": {"latitude_deg": 91, "longitude_deg": 0}}).status_code
            == 422
        )
        assert (
            http.post(f"{survey}/position", json={"name": "elm", "position": {"east_m": 1, "north_m": 1}}).status_code
            == 404
        )
        page.click("#finish-survey")
        assert ended_run(http)["outcome"] == "complete"
        assert http.post(f"{survey}/points").status_code == 409
        with page.expect_download() as download:
            page.get_by_text("Save CSV").click()
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert [(row["position_source"], row["flags"]) for row in rows] == [("gps", ""), ("typed", "")]
        first, second = (
            each["geometry"]["coordinates"] for each in http.get(f"{survey}/levels.geojson").json()["features"]
        )
        assert first == pytest.approx([9.7, 52.9], abs=3e-5)
        assert second[1] - first[1] == pytest.approx(120.5 / 111_280, rel=0.01)

        gate = http.get(f"/runs/{run_id}/records").json()[0]["number"]
        assert http.post(f"/runs/{run_id}/records/{gate}/reject", json={"reason": "a tractor"}).is_success
        assert [
            each["geometry"]["coordinates"] for each in http.get(f"{survey}/levels.geojson").json()["features"]
        ] == [second]

        http.post("/runs", json={"mode": "noise_monitor", "settings": settings | {"every_s": 6, "repeats": 2}})
        expect(page.locator("#waterfall .hm image")).to_be_attached()
        expect(page.locator("#quiet-hours")).to_contain_text("Stacks for 20 nV")
        assert http.get(f"/runs/{ended_run(http)['id']}/survey/levels.csv").text.count("rover") == 2
        http.post("/runs", json={"mode": "noise_check", "settings": settings})
        expect(page.locator("#check")).to_contain_text("Hz away")
