"""The adaptive sounding and the live profile, from the bench to the browser."""

import numpy as np
import pytest
from playwright.sync_api import expect

from acq.modes.adaptive import MODE
from acq.modes.adaptive.settings import OPENING
from acq.modes.fid.step import RecordDecay
from acq.modes.mode import Context
from acq.rig import Rig
from acq.steps.basic import rehearse
from drivers.errors import LimitError
from hardware_sim.bench import Bench
from hardware_sim.site.ground import LayeredGround
from hardware_sim.site.noise import Floor
from hardware_sim.site.site import Site
from spinwell.errors import InputError
from spinwell.store.schema import Entry
from tests.support.cli import document
from tests.support.earth import score
from tests.support.rigs import QUICK, daemon_on, ended_run

expect.set_options(timeout=120_000)
TIMING = {"record_s": 0.6, "noise_s": 0.2, "recovery_s": 0.9, "transmit_frequency_hz": 2125.4}
SITE = {"loop": "square:50", "inclination_deg": 65}


@pytest.fixture(scope="module")
def rig():
    with Bench() as bench:
        return Rig(**bench.rig)


def test_a_dry_run_checks_the_worst_case(rig):
    def duration_s(site=SITE, **settings):
        return rehearse(MODE.plan(MODE.settings(**settings), Context(rig, site=site)), rig)

    assert 600 - 2 * 3.05 < duration_s(time_limit_min=10) <= 600
    with pytest.raises(LimitError):
        duration_s(largest_moment_as=9)
    with pytest.raises(InputError, match="inclination_deg"):
        duration_s({"loop": "square:50"})


def test_an_interrupted_run_finishes_its_pair_and_repeats_nothing(rig):
    settings = MODE.settings(time_limit_min=0.5, **TIMING)

    def pulses(done):
        entries = [
            Entry(at, "decay", 0, "", {"moment": moment, "stack": stack}) for at, (moment, stack) in enumerate(done)
        ]
        steps = MODE.plan(settings, Context(rig, entries, SITE))
        return [(step.moment, step.stack) for step in steps if isinstance(step, RecordDecay)]

    whole = pulses([])
    for cut in (5, 19):
        assert sorted(whole[:cut] + pulses(whole[:cut])) == sorted(whole)


@pytest.mark.usefixtures("brief_sampling")
def test_an_adaptive_run_stops_when_resolved_and_the_dashboard_follows_it(page, tmp_path):
    ground = LayeredGround()
    site = Site(3, ground=ground, noise=[Floor(3)])
    settings = {**TIMING, "target_percent": 29, "time_limit_min": 10}
    with Bench(site, speed=25) as bench, daemon_on(bench, tmp_path) as (daemon, http):
        page.goto(daemon.url)
        run_id = http.post(
            "/runs", json={"mode": "adaptive", "settings": settings, "site": ground.description()}
        ).json()["id"]
        for panel in ("profile", "profile-t2star", "adaptive"):
            page.locator(f"#{panel}").scroll_into_view_if_needed()
            expect(page.locator(f"#{panel} .scatterlayer .trace").first).to_be_attached()
        run = ended_run(http)
        expect(page.locator("#adaptive")).to_contain_text("the profile is resolved")
        results, profile = (http.get(f"/runs/{run_id}/{part}").json() for part in ("results", "profile"))
        expect(page.locator("#profile")).to_contain_text(profile["summary"])
        expect(page.locator("#profile")).not_to_contain_text("Provisional")

        bare = http.post("/runs", json={"settings": QUICK}).json()["id"]
        expect(page.locator("#profile")).to_contain_text("site has no loop")
        ended_run(http)
        assert http.get(f"/runs/{bare}/profile").status_code == 409
        http.patch(f"/runs/{bare}", json={"site": SITE}).raise_for_status()
        expect(page.locator("#profile")).to_contain_text(http.get(f"/runs/{bare}/profile").json()["summary"])
    rounds, stacks = results["adaptive"]["rounds"], [moment["stacks"] for moment in results["moments"]]
    assert (run["outcome"], results["adaptive"]["stop"]) == ("complete", "resolved")
    assert len(rounds) > 1
    assert rounds[-1]["uncertainty_percent"] <= 29
    assert rounds[-1]["pulses"] == sum(stacks) == run["records_stored"]
    assert len(stacks) > len(OPENING)  # it chose moments of its own
    planned_on = document("invert", run["path"], "--method", "smooth")  # the daemon of a test samples only briefly
    assert score(planned_on, ground)["error"] < 0.05
    assert 0.6 < profile["chi2"] < 1.4
    assert document("invert", run["path"]) == profile
    # The gated sites of the benchmark assume this noise.
    density = [m["gates"]["sd_nv"] * np.sqrt(m["stacks"] * np.diff(m["gates"]["edges_s"])) for m in results["moments"]]
    assert np.median(density) == pytest.approx(4, rel=0.15)
