"""The search for the Larmor frequency, from the bench to the browser."""

from playwright.sync_api import expect

from hardware_sim.bench import Bench
from hardware_sim.site.site import Site
from tests.support.cli import document
from tests.support.rigs import QUICK, daemon_on, ended_run, misread_field

expect.set_options(timeout=120_000)


def test_the_dashboard_shows_a_soundings_search_and_a_search_of_its_own(page, tmp_path):
    site, verdict = Site(1, field=misread_field(1000)), page.locator("#verdict")
    with Bench(site, speed=2) as bench, daemon_on(bench, tmp_path) as (daemon, http):
        page.goto(daemon.url)
        settings = QUICK | {"find_larmor": True, "stacks": 1, "record_s": 0.5, "recovery_s": 1.2}
        run_id = http.post("/runs", json={"settings": settings}).json()["id"]
        http.post(f"/runs/{run_id}/pause").raise_for_status()  # long before the search can be over
        expect(verdict).to_contain_text("Seeking the Larmor frequency")
        bench.clock.speed = 25
        http.post(f"/runs/{run_id}/resume").raise_for_status()
        run = ended_run(http)
        results = http.get(f"/runs/{run_id}/results").json()
        assert results == document("process", run["path"])
        page.locator("#search").scroll_into_view_if_needed()
        expect(page.locator("#search")).to_contain_text(results["larmor_search"]["summary"])
        expect(page.locator("#search-envelope")).to_be_hidden()

        page.click("#set-up")
        page.click("#modes button[value=larmor_search]")
        for key in ("record_s", "noise_s", "recovery_s"):
            page.fill(f"[name={key}]", str(settings[key]))
        page.click("#start")
        expect(verdict).to_contain_text("below the magnetometer's")
        expect(page.locator("#search-envelope .scatterlayer .trace").first).to_be_attached()
        expect(page.locator("#search")).to_contain_text("Found")
        drawn = page.evaluate("document.querySelector('#search .plot').data.map(({ name, x }) => [name, x[0]])")
    assert abs(dict(drawn)["Found"] - site.field.larmor_hz(0)) < 0.5
    assert {"Signal", "Answered", "Magnetometer"} <= dict(drawn).keys()
