"""A crew's day on one daemon: by browser, by script, by run list and by the client."""

import json
import socket
import threading
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from api.client import Client, Incomplete, Refused
from hardware_sim.bench import Bench
from tests.support.cli import document, spinwell
from tests.support.paths import ROOT
from tests.support.rigs import PATIENCE_S, QUICK, daemon_on, wait_for

expect.set_options(timeout=60_000)
EXAMPLES = ROOT / "examples"
ENDLESS = QUICK | {"stacks": 1000}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    with Bench(speed=15) as bench, daemon_on(bench, tmp_path_factory.mktemp("data")) as (daemon, _):
        yield SimpleNamespace(bench=bench, url=daemon.url)


@pytest.fixture
def rig(day):
    with Client(day.url) as client:
        yield client
        client._link.end_all()


def test_a_browser_goes_from_noise_check_through_sounding_to_report(page, day, rig):
    page.goto(f"{day.url}/#new")
    page.click("#modes button[value=noise_check]")
    page.fill("[name=duration_s]", "2")
    page.click("#start")
    expect(page.locator("#verdict")).to_contain_text("stacks")
    page.click("#set-up")
    page.click("#modes button[value=fid]")
    page.fill("#name", "Well 4")
    typed = {"moments_as": "0.3 0.9 2 5", "stacks": "4", "record_s": "0.5", "noise_s": "0.2", "recovery_s": "1"}
    for key, text in (typed | {"loop": "square:50", "inclination_deg": "65"}).items():
        page.fill(f"[name={key}]", text)
    page.uncheck("[name=find_larmor]")  # test_search_panel follows a search in the browser
    page.click("#start")
    expect(page.locator("#run-count")).to_contain_text("16 records")
    expect(page.locator("#state")).to_have_text("complete")
    with page.context.expect_page() as opened:
        page.click("#report")
    report, results = opened.value, rig.open(rig.status()["run"]["id"]).results()
    expect(report.locator("h1")).to_have_text("Well 4")
    expect(report.locator("#verdict")).to_have_text(results["quality"]["verdict"])
    expect(report.locator("body")).to_contain_text("An aquifer lies from")
    report.wait_for_load_state()
    widths = report.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert len(widths) >= 3 and all(widths)  # the server's content policy lets every figure through
    assert report.pdf().startswith(b"%PDF")


def test_a_script_goes_from_noise_check_through_sounding_to_report(day, rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check, sounding = document("run", EXAMPLES / "choose.py", "--url", day.url)["runs"]
    assert (check["mode"], check["outcome"], sounding["mode"]) == ("noise_check", "complete", "fid")
    assert sounding["outcome"] == "aborted" and 16 <= sounding["records_stored"] < 8 * 64  # stopped by live results
    assert sounding["reason"] == "ended by the script"
    report = (tmp_path / f"{sounding['id']}.html").read_text(encoding="utf-8")
    assert "Water is measured well enough" in report and "An aquifer lies from" in report
    assert not day.bench.generator.output_on


def test_the_example_surveys_find_the_water(day, rig, tmp_path):
    _, sounding = document("run", EXAMPLES / "sounding.toml", "--url", day.url)["runs"]
    assert (sounding["outcome"], sounding["records_stored"]) == ("complete", 32)
    assert sounding["verdict"].startswith("Water") and rig.open(sounding["id"]).profile()["method"] == "layered"
    # With shorter trains: choose.py sends the same suite at full length, in test_endings.
    text = (EXAMPLES / "steady_state.toml").read_text("utf-8").replace("train_s = 20", "train_s = 6")
    (tmp_path / "shorter.toml").write_text(text, "utf-8")
    (suite,) = document("run", tmp_path / "shorter.toml", "--url", day.url, "--reports", tmp_path)["runs"]
    assert suite["outcome"] == "complete" and suite["verdict"].startswith("Signal in")
    report = (tmp_path / f"{suite['id']}.html").read_text(encoding="utf-8")
    assert suite["verdict"] in report and "From train 4" in report and "The spectrum of train 6" in report


def test_the_client_steers_edits_and_downloads(rig, tmp_path):
    run = rig.start("fid", ENDLESS, name="first")
    assert next(run.watch())["moments"] and next(rig.live("scope"))["trace_uv"]
    run.pause()
    wait_for(lambda: rig.status()["state"] == "paused")
    with pytest.raises(TimeoutError, match="paused"):
        run.wait(timeout_s=0)
    run.resume()
    run.abort()
    stored = run.wait().info()["records_stored"]
    run.take_up()
    wait_for(lambda: rig.status()["run"]["records_stored"] > stored)
    rig.stop()
    with pytest.raises(Incomplete, match="emergency stop"):
        run.wait()
    with pytest.raises(Refused, match="latched"):
        rig.run("noise_check")
    rig.acknowledge("emergency_stop")

    number = run.records()[0]["number"]
    run.reject(number, "a car")
    run.edit(name="second", processing={"spikes": "off"}, site={"turns": 2})
    assert run.info()["site"]["turns"] == 2
    assert run.records()[0]["reason"] == "a car" and rig.runs()[0]["name"] == "second"
    run.restore(number)
    assert run.trace(number)["span_s"] == pytest.approx(0.3, abs=1e-3) and run.view(0)["moment"] == 0
    assert document("process", run.download(tmp_path / "copy.spinwell")) == run.results()
    with pytest.raises(Refused, match="overwrite=True"):
        run.download(tmp_path / "copy.spinwell")
    with pytest.raises(Refused, match="not known"):
        run.download(tmp_path / "x", "wav")
    assert [path.name for path in tmp_path.iterdir()] == ["copy.spinwell"]
    with pytest.raises(Refused) as refused:
        rig.open("..").info()
    assert refused.value.status == 404
    assert "fid" in [mode["name"] for mode in rig.modes()]
    assert len(rig.plan_steady_state({"larmor_hz": 2125.0})["sequences"]) == 2


def test_the_client_walks_a_noise_map(rig, tmp_path):
    run = rig.start("noise_map", {"duration_s": 1})
    for name, east_m in (("A", 0), ("<b>B</b>", 50)):
        run.measure_point(name, {"east_m": east_m, "north_m": 0})
    run.place_point("A", {"east_m": 0, "north_m": 30})
    run.finish_map()
    assert [point["north_m"] for point in run.wait().results()["points"]] == [30, 0]
    assert len(run.download(tmp_path / "levels.csv", "levels.csv").read_text().splitlines()) == 3
    report = run.report(tmp_path / "map.html").read_text(encoding="utf-8")
    assert "data:image/png" in report and "&lt;b&gt;B" in report and "<b>B" not in report


def test_a_client_that_fails_ends_its_own_runs_alone(day, rig):
    theirs = rig.start("fid", ENDLESS)
    with pytest.raises(KeyboardInterrupt), Client(day.url) as other:
        other.enqueue("fid", QUICK)
        raise KeyboardInterrupt
    assert (rig.status()["queue"], rig.status()["run"]["outcome"]) == ([], None)
    waiting = rig.enqueue("noise_check", {"duration_s": 1})
    theirs.abort()
    with pytest.raises(Incomplete, match="on hold"):
        waiting.wait()
    rig.start_queue()
    assert waiting.wait().info()["outcome"] == "complete"


def test_a_survey_waits_its_turn_tells_of_a_fault_and_fails_when_aborted(day, rig, tmp_path, capsys):
    from api.cli import main

    survey, told = tmp_path / "s.toml", []
    survey.write_text('[[runs]]\nmode = "fid"\n[[runs]]\nmode = "noise_check"\n')
    before = rig.start("noise_map")

    def said(words):
        told.append(capsys.readouterr().err)
        return words in "".join(told)

    def operate():
        try:
            wait_for(lambda: said("Queued behind"))
            day.bench.faults.start("open_loop")
            before.finish_map()
            wait_for(lambda: said("The run is paused. Resume it at"))
        finally:
            rig.open(rig.status()["run"]["id"]).abort()
            day.bench.faults.stop("open_loop")

    operator = threading.Thread(target=operate)
    operator.start()
    status = main(["run", str(survey), "--url", day.url, "--json"])
    operator.join(PATIENCE_S)
    out, err = capsys.readouterr()
    assert status == 1 and [run["outcome"] for run in json.loads(out)["runs"]] == ["aborted"]
    assert "critical: The run is paused" in "".join(told) and "aborted by the operator" in err


def test_a_limit_in_the_last_run_stops_the_first_from_firing(day, rig, tmp_path):
    survey, before = tmp_path / "s.toml", len(rig.runs())
    survey.write_text('[[runs]]\nmode = "fid"\n[[runs]]\nmode = "fid"\nsettings = { moments_as = [99] }\n')
    for flags in ((), ("--dry-run",)):
        status, _, err = spinwell("run", survey, "--url", day.url, *flags)
        assert status == 2 and "s.toml: run 2: " in err and "max_current_a" in err
    assert len(rig.runs()) == before


def test_no_daemon_is_a_status_of_its_own():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        status, _, err = spinwell("run", EXAMPLES / "sounding.toml", "--url", f"127.0.0.1:{ours.getsockname()[1]}")
    assert status == 3 and "does not answer" in err
