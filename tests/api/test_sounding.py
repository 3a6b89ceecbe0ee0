"""A whole sounding: emulators, drivers, three processes and the API."""

import json
import socket
import subprocess
import sys

import httpx
import numpy as np
import pytest
from websockets.sync.client import connect

from hardware_sim.bench import Bench
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Site
from tests.support.cli import document, refusal
from tests.support.decays import rms
from tests.support.rigs import daemon_on, ended_run, wait_for


@pytest.mark.parametrize("dialect", ["keysight", "rigol"])
def test_live_results_match_the_hidden_truth_and_the_stored_run(tmp_path, dialect):
    settings = {"moments_as": [0.2, 0.5, 1.0, 2.0, 3.5, 6.0], "stacks": 4, "noise_s": 0.3, "recovery_s": 1.5}
    bench = Bench(Site(seed=len(dialect)), 40, dialect)
    bench.rig["transmitter"]["settle_s"] = 0.0  # at this speed, a Rigol's pauses would be most of the run
    with bench, daemon_on(bench, tmp_path) as (daemon, http):
        assert http.get("/status").json()["run"] is None
        run_id = http.post("/runs", json={"settings": settings}).json()["id"]
        run = ended_run(http)
        assert (run["outcome"], run["records_stored"], bench.generator.output_on) == ("complete", 24, False)
        with connect(f"{daemon.url.replace('http', 'ws')}/api/v1/live", proxy=None) as feed:
            messages = (json.loads(text) for text in feed)
            results = (message["data"] for message in messages if message["topic"] == "results")
            live = next(data for data in results if data["entries_read"] >= run["entries_stored"])["document"]
        assert live == http.get(f"/runs/{run_id}/results").json() == document("process", run["path"])
        assert http.get("/runs/other/results").status_code == 404
        assert http.post(f"/runs/{run_id}/pause").status_code == 409
    larmor_hz = bench.site.field.larmor_hz(0) / (1 + bench.scope.clock_error)  # as the digitizer's clock counts it
    misses = []
    sounded = bench.site.loop.emissions()[-24:]  # the search for the Larmor frequency comes first
    sent_as = np.reshape([pulse.moment_as for pulse in sounded], (2, 6, 2)).mean(axis=(0, 2))  # two rounds of pairs
    for moment, pulse, mean_as in zip(live["moments"], sounded[:12:2], sent_as, strict=True):
        ((amplitude_v, t2star_s),) = bench.site.water.after(pulse, Receiver())
        amplitude_v *= bench.site.receiver_response(larmor_hz)
        assert moment["detected"]
        assert moment["pulse_moment_as"] == pytest.approx(mean_as, rel=3e-3)
        assert moment["amplitude_sd_nv"] < 25  # the floor allows 11 to 17
        misses.append([
            (moment["amplitude_nv"] - 1e9 * abs(amplitude_v)) / moment["amplitude_sd_nv"],
            (moment["t2star_s"] - t2star_s) / moment["t2star_sd_s"],
            (moment["frequency_hz"] - larmor_hz) / moment["frequency_sd_hz"],
            (moment["phase_rad"] - np.angle(amplitude_v)) / moment["phase_sd_rad"],
        ])  # fmt: skip
    # Pulse times differ from run to run, so these limits leave chance under 1 in 2000.
    assert np.abs(misses).max() < 4.6
    assert 0.35 < rms(misses) < 1.75


def test_the_demo_prints_its_address_aborts_and_stops_cleanly(tmp_path):
    command = [sys.executable, "-m", "api.cli", "demo", "--port=0", "--speed=10", f"--data={tmp_path}", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        try:
            with httpx.Client(base_url=demo.stdout.readline().split()[-1], timeout=60, trust_env=False) as http:
                assert "<title>Spinwell" in http.get("/").text
                wait_for(lambda: http.get("/api/v1/status").json()["run"]["records_stored"] > 1)
                run = http.post(f"/api/v1/runs/{http.get('/api/v1/status').json()['run']['id']}/abort").json()["run"]
        finally:
            demo.terminate()
        assert demo.communicate(timeout=60)[1] == ""
    assert sum(moment["stacks"] for moment in document("process", run["path"])["moments"]) == run["records_stored"]
    assert [path.suffix for path in tmp_path.iterdir()] == [".spinwell"]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("max_duty", "max_dutty", "transmitter.max_dutty is not a known key; did you mean max_duty?"),
        ("max_current_a = 200.0", "", "transmitter.max_current_a is missing"),
        ("0.12", "1.2", "transmitter.max_duty is 1.2"),
        ('role = "current"', 'role = "reference"', 'role = "current"'),
        ("[digitizer]", "[digitizer", "not valid TOML"),
        ("bench://", "absent/", "install Pico's PicoSDK"),
        ("socket://", "absent/", "cannot open the GSM-19"),
        ('"keysight"', '"rigol"', "transmitter.dialect"),
    ],
)
def test_a_wrong_rig_gets_one_line_and_fires_nothing(tmp_path, old, new, complaint):
    with Bench() as bench:
        (tmp_path / "rig.toml").write_text(bench.rig_toml().replace(old, new))
        assert complaint in refusal("serve", tmp_path / "rig.toml", "--port=0", "--data", tmp_path / "data")
        assert (bench.site.loop.emitted, bench.generator.output_on) == (0, False)


def test_a_port_in_use_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --port" in refusal("demo", "--port", taken.getsockname()[1], "--data", tmp_path, "--no-browser")
