"""The dashboard in Chromium."""

from playwright.sync_api import expect

from hardware_sim.bench import Bench
from tests.support.rigs import daemon_on

expect.set_options(timeout=60_000)


def test_an_operator_starts_watches_pauses_and_aborts_a_sounding(page, tmp_path):
    with Bench(speed=6) as bench, daemon_on(bench, tmp_path) as (daemon, _):
        page.goto(daemon.url)
        expect(page.locator("#instruments")).to_contain_text("2125.41 Hz")
        page.click("#start")
        for panel in ("trace", "spectrum", "envelope", "sweep", "sounding"):
            expect(page.locator(f"#{panel} .scatterlayer .trace").first).to_be_attached()
        expect(page.locator("#time-left")).to_contain_text("min")
        page.click("#pause")
        expect(page.locator("#state")).to_have_text("paused")
        page.click("#resume")
        expect(page.locator("#state")).to_have_text("running")
        page.click("#abort")
        expect(page.locator("#state")).to_have_text("aborted")
        assert not bench.generator.output_on
    expect(page.locator("#state")).to_have_text("not connected")
