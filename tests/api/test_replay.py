"""Files through the live dashboard."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from api.client import Client, Refused
from api.replay import replaying
from api.replay.player import Player
from hardware_sim.bench import Bench
from spinwell.formats.opening import open_decays
from tests.support.cli import document, refusal
from tests.support.decays import Truth, array_file, times
from tests.support.rigs import QUICK, engine_on, run_to_end, wait_for
from tests.support.vendor_files import made_up, write_gmr

expect.set_options(timeout=60_000)


@contextlib.contextmanager
def replay(path, speed=1e6, site=None, overrides=None):
    with replaying(Player(path, open_decays(path), overrides or {}, site or {}, speed), 0) as url, Client(url) as rig:
        yield url, rig.open("replay")


@pytest.mark.usefixtures("brief_sampling")
def test_a_real_sounding_ends_at_the_numbers_of_process_and_invert(page, shared):
    file = shared / "data/gmr/FID_40ms.mat"
    with replay(file, site={"loop": "square:100", "inclination_deg": -43.9}) as (url, run):
        page.goto(url)
        assert run.wait().results() == document("process", file)
        profile = document("invert", file, "--loop", "square:100", "--inclination", -43.9)
        expect(page.locator("#profile")).to_contain_text(profile["summary"])
        expect(page.locator("#profile")).not_to_contain_text("Provisional")
        expect(page.locator("#sounding .scatterlayer .point")).to_have_count(20)
        page.click("#run-name")
        expect(page.locator("#past-verdict")).to_have_text(profile["quality"]["verdict"])
        expect(page.locator("#reprocess")).to_be_visible()


@pytest.mark.usefixtures("brief_sampling")
def test_the_dashboard_lists_the_findings_of_the_sounding_and_of_its_profile(page, tmp_path):
    t_s = times(8000.0, 0.24)
    records = Truth(3e-8, 1.5).wave(t_s) + np.random.default_rng(0).normal(0, 6e-8, (5, 3, 1, len(t_s)))
    file = array_file(tmp_path / "karst.npz", records, 8000.0, transmit_hz=2118.0)
    profile = document("invert", file, "--loop", "square:50", "--inclination", 65)
    assert {"off_resonance", "long_t2star", "resistivity_assumed"} <= {found["code"] for found in profile["findings"]}
    with replay(file, site={"loop": "square:50", "inclination_deg": 65}) as (url, run):
        page.goto(url)
        run.wait()
        expect(page.locator("#profile")).to_contain_text(profile["summary"])
        expect(page.locator("#warnings li")).to_have_count(len(profile["findings"]))
        for finding in profile["findings"]:
            expect(page.locator("#warnings")).to_contain_text(finding["message"], ignore_case=True)
        page.locator("#relaxation").scroll_into_view_if_needed()
        expect(page.locator("#relaxation")).to_contain_text("At least")


def test_a_raw_sounding_can_be_paused_and_changes_nothing(tmp_path):
    file = write_gmr(tmp_path, made_up())
    player = Player(file, open_decays(file), {"stacking": "mean"}, {}, 1e6)
    player.paused = True
    with replaying(player, 0) as url, Client(url) as rig:
        run = rig.open("replay")
        assert (rig.status()["state"], run.results()["moments"]) == ("paused", [])
        rig.stop()
        assert run.info()["outcome"] == "aborted"
        assert run.take_up().wait().results() == document("process", file, "--set", "stacking=mean")
        assert len(run.records()) == 4 and run.trace(4)["trace_uv"] and run.view(1)["fit_nv"]
        assert run.results()["quality"]["verdict"] in run.report(tmp_path / "r.html").read_text(encoding="utf-8")
        for refused, why in (
            (run.profile, "no inclination_deg"),
            (lambda: run.reject(1), "changes"),
            (lambda: rig.start("fid"), "no rig"),
        ):
            with pytest.raises(Refused, match=why):
                refused()


def test_the_command_replays_a_run(tmp_path):
    with Bench(speed=20) as bench, engine_on(bench, tmp_path) as engine:
        path = run_to_end(engine, QUICK).writer.path
    command = [sys.executable, "-m", "api.cli", "replay", path, "--port=0", "--no-browser", "--speed=100"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            with Client(process.stdout.readline().split()[-1]) as rig:
                assert rig.open("replay").wait().results()["moments"] == document("process", path)["moments"]
            wait_for(lambda: "The replay is complete" in process.stdout.readline())
        finally:
            process.terminate()
        assert process.communicate(timeout=60)[1] == ""


def test_what_cannot_be_replayed_gets_one_line(tmp_path):
    file = array_file(tmp_path / "a.npz", np.ones((1, 1, 1, 4000)))
    assert "no inclination_deg" in refusal("replay", file, "--loop", "square:50", "--port=0", "--no-browser")
    file.write_bytes(file.read_bytes()[:500])
    assert "a.npz" in refusal("replay", file, "--port=0", "--no-browser")
