"""Past runs through the API: listing, editing and downloading."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from websockets.sync.client import connect

from dsp.fid.pipeline import Pipeline
from hardware_sim.bench import Bench
from spinwell.analyses.decays import sounding_document
from spinwell.formats.opening import open_source
from spinwell.kinds.fid import geometry_of, record_of
from spinwell.store.reader import RunReader
from tests.support.cli import document
from tests.support.rigs import QUICK, daemon_on, ended_run, wait_for


@pytest.fixture(scope="module")
def bench():
    with Bench(speed=10) as running:
        yield running


@pytest.fixture(scope="module")
def http(bench, tmp_path_factory):
    with daemon_on(bench, tmp_path_factory.mktemp("data")) as (_, client):
        yield client


@pytest.fixture(scope="module")
def original(http):
    http.post("/runs", json={"name": "First", "settings": QUICK | {"stacks": 4}}).raise_for_status()
    return Path(ended_run(http)["path"])


@pytest.fixture
def path(original, request):
    """A copy, so that each test has a closed run to itself."""
    return Path(shutil.copy(original, original.with_stem(request.node.name[:60])))


def stacks(results):
    return [moment["stacks"] for moment in results["moments"]]


def raw(path):
    with RunReader(path) as run:
        return run.samples(*run.span(), run.inputs("signal", "current")), run.entries()


def test_a_rejected_record_is_as_if_never_measured_until_it_is_restored(http, path):
    url, (samples, journal) = f"/runs/{path.stem}", raw(path)
    before, records = http.get(f"{url}/results").json(), http.get(f"{url}/records").json()
    assert (len(records), stacks(before)) == (8, [4, 4])
    assert all(record["noise_nv"] > 0 and not record["rejected"] for record in records)
    number = records[1]["number"]

    http.post(f"{url}/records/{number}/reject", json={"reason": "a car"}).raise_for_status()
    after = http.get(f"{url}/results").json()
    with RunReader(path) as run:
        decays = run.entries("decay")
        pipeline = Pipeline(geometry_of(run, decays[0]))
        for decay in decays[:1] + decays[2:]:
            pipeline.add(record_of(run, decay))
    assert after["moments"] == sounding_document(pipeline.result())["moments"]
    assert (stacks(after), after["warnings"][-1]) == ([3, 4], "the operator rejected 1 record")
    assert after == document("process", path)
    assert [record["reason"] for record in http.get(f"{url}/records").json() if record["rejected"]] == ["a car"]
    table = http.get(f"{url}/download", params={"format": "csv"}).content.decode("utf-8-sig")
    assert [row["stacks"] for row in csv.DictReader(io.StringIO(table))] == ["3", "4"]

    http.post(f"{url}/records/{number}/restore").raise_for_status()
    assert http.get(f"{url}/results").json() == before == document("process", path)
    assert list(path.parent.glob(f"{path.stem}*")) == [path]
    np.testing.assert_array_equal(raw(path)[0], samples)
    assert raw(path)[1][:-2] == journal
    for wrong in (1, 99_999, -1, 10**30):  # the first is the header
        assert http.post(f"{url}/records/{wrong}/reject").status_code == 404


def test_notes_and_new_settings_stay_with_the_run(http, path, tmp_path):
    url, name = f"/runs/{path.stem}", '../<b>"Åker"</b>;\n*RST'
    expected = document("process", path, "--set", "stacking=median")
    assert expected["moments"] != http.get(f"{url}/results").json()["moments"]
    http.patch(url, json={"name": name, "notes": "wet", "processing": {"stacking": "median"}}).raise_for_status()
    http.patch(url, json={"notes": ""}).raise_for_status()
    run = http.get(url).json()
    assert (run["name"], run["notes"], run["outcome"], run["request"]["name"]) == (name, "", "complete", "First")
    assert name in [listed["name"] for listed in http.get("/runs").json()]
    assert http.get(f"{url}/results").json() == expected

    reply = http.get(f"{url}/download")
    assert reply.headers["content-disposition"] == f'attachment; filename="{path.name}"'
    (tmp_path / "copy.spinwell").write_bytes(reply.content)
    assert document("process", tmp_path / "copy.spinwell") == expected
    assert "choose one of" in http.get(f"{url}/download", params={"format": "../x"}).json()["detail"]
    assert "did you mean stacking" in http.patch(url, json={"processing": {"staking": "mean"}}).json()["detail"]
    assert http.patch(url, json={}).status_code == 422
    wait_for(lambda: not list(path.parent.glob(".download-*")), "the scratch folder's removal")


def test_a_site_given_afterwards_reaches_the_profile_and_the_command_line(http, path):
    url = f"/runs/{path.stem}"
    assert "no loop" in http.get(f"{url}/profile").json()["detail"]
    http.patch(url, json={"site": {"loop": "circle:50", "inclination_deg": 65}}).raise_for_status()
    assert http.get(url).json()["site"]["loop"] == "circle:50"
    assert http.get(f"{url}/profile").raise_for_status().json()["layers"]
    assert open_source(path).decays().site == {"loop": "circle:50", "inclination_deg": 65}


def test_any_moment_and_any_record_can_be_looked_at(http, path):
    url = f"/runs/{path.stem}"
    first, last = (http.get(f"{url}/view", params={"moment": index}).json() for index in (0, 1))
    assert (first["moment"], last) == (0, http.get(f"{url}/view").json())
    assert first["in_phase_nv"] != last["in_phase_nv"]
    assert http.get(f"{url}/view", params={"moment": 2}).status_code == 404
    with RunReader(path) as run:
        decay = run.entries("decay")[0]
        peak_uv = 1e6 * record_of(run, decay).samples_v[0].max()
    assert max(http.get(f"{url}/records/{decay.number}/trace").json()["trace_uv"]) == pytest.approx(peak_uv, abs=1e-3)


def test_a_name_reaches_no_instrument_and_no_file_name(http, bench, original):
    text = "../marker\n:OUTP ON;"
    http.post("/runs", json={"name": text, "notes": text, "settings": QUICK | {"stacks": 1}}).raise_for_status()
    run = ended_run(http)
    assert (run["name"], run["outcome"], Path(run["path"]).parent) == (text, "complete", original.parent)
    assert bench.generator.commands
    assert "marker" not in " ".join([*bench.generator.commands, run["path"]]).lower()


def test_a_damaged_file_is_listed_with_its_fault_and_hides_no_other(http, path, original):
    path.write_bytes(path.read_bytes()[:5000])
    listed = {run["id"]: run for run in http.get("/runs").json()}
    assert (listed[path.stem]["outcome"], listed[original.stem]["outcome"]) == ("unreadable", "complete")
    assert path.name in listed[path.stem]["error"]
    for route in ("", "/results", "/records", "/view", "/download"):
        assert http.get(f"/runs/{path.stem}{route}").status_code == 422
    assert http.patch(f"/runs/{path.stem}", json={"notes": "x"}).status_code == 422


def test_live_results_honour_a_rejection_and_end_as_the_file_does(http, original, tmp_path):
    run_id = http.post("/runs", json={"settings": QUICK | {"stacks": 1000}}).json()["id"]
    url = f"/runs/{run_id}"
    number = wait_for(lambda: http.get(f"{url}/records").json())[0]["number"]
    assert http.get(url).json()["outcome"] is None
    http.post(f"{url}/records/{number}/reject").raise_for_status()
    stored = wait_for(lambda: (count := http.get("/status").json()["run"]["records_stored"]) > 2 and count)
    (tmp_path / "growing.spinwell").write_bytes(http.get(f"{url}/download").content)
    assert sum(stacks(document("process", tmp_path / "growing.spinwell"))) >= stored - 1
    run = http.post(f"{url}/abort").json()["run"]

    def live():
        with connect(f"ws://{http.base_url.netloc.decode()}/api/v1/live", proxy=None) as feed:
            return next(message for message in map(json.loads, feed) if message["topic"] == "results")["data"][
                "document"
            ]

    for action, left_out in (("", 1), ("restore", 0)):
        if action:
            http.post(f"{url}/records/{number}/{action}").raise_for_status()
        expected = document("process", run["path"])
        assert sum(stacks(expected)) == run["records_stored"] - left_out
        wait_for(lambda expected=expected: live() == expected, "the worker's results")
    wait_for(lambda: len(list(original.parent.glob(f"{run_id}*"))) == 1, "the run to be one file")
