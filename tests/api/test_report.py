"""What a report says, read back as a browser would."""

import contextlib
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from api.report.markup import with_sd
from hardware_sim.bench import Bench
from spinwell.kinds import kinds
from spinwell.store.reader import RunReader
from spinwell.store.writer import RunWriter
from spinwell.text.wording import rounded
from tests.support.cli import document, refusal, spinwell
from tests.support.decays import array_file
from tests.support.rigs import QUICK, engine_on, run_to_end
from tests.support.trains import Synthetic
from tests.support.vendor_files import made_up, write_gmr

MARKUP = "</title><script>alert(1)</script><img src=x onerror='y'> & $\\frac$ 井"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "|".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def report(file, out, *options):
    status, _, err = spinwell("report", file, "--out", out, *options)
    assert status == 0, err
    page = Page(out)
    assert "script" not in page.tags and all(link.startswith("data:") for link in page.links)
    return page


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    with Bench(speed=20) as bench, engine_on(bench, tmp_path_factory.mktemp("data")) as engine:
        monitoring = {"duration_s": 1, "every_s": 2, "repeats": 3}
        asked = {"fid": QUICK, "noise_check": {"duration_s": 1}, "noise_monitor": monitoring}
        return {mode: run_to_end(engine, settings, mode, name=MARKUP).writer.path for mode, settings in asked.items()}


def test_a_run_tells_its_fits_alarms_gaps_and_edits_and_text_stays_text(runs, tmp_path):
    with RunReader(runs["fid"]) as run:
        rejected, rate_hz = run.entries("decay")[0].number, run.sample_rate_hz
    alarm = {"id": "x", "level": "critical", "message": "Smoke was seen.", "remedy": ""}
    gap = {"first_sample": 0, "stop_sample": round(1.5 * rate_hz), "inputs": [0], "exact": False, "cause": "a cow"}
    with contextlib.closing(RunWriter(runs["fid"])) as writer:
        for kind, data in (
            ("alarm", alarm | {"active": True}),
            ("alarm", alarm | {"active": False}),
            ("gap", gap),
            ("gap", gap | {"planned": True, "cause": "a rest"}),
            ("edit", {"reject": rejected, "reason": MARKUP}),
            ("edit", {"site": {"turns": 3}}),
            ("edit", {"notes": MARKUP, "processing": {"stacking": "mean"}}),
        ):
            writer.add_entry(kind, data)
    page, results = report(runs["fid"], tmp_path / "r.html"), document("process", runs["fid"])
    assert [moment["stacks"] for moment in results["moments"]] == [1, 2]
    last = results["moments"][1]
    for words in (
        results["quality"]["verdict"],
        f"|{rounded(last['noise_nv'])}|{last['snr']:.1f}|",
        "The operator rejected 1 record.",
        f"Rejected record {rejected} (0.",
        f"stack 1): {MARKUP}|",
        "|stacking|mean|",
        "|Turns|3|",
        "Set the site to turns=3",
        "|about 1.50|loop|a cow|",
        "|Simulated bench|",
        "max_current_a=200",
        "|Stacks per moment|2|",
        "The site has no loop and no inclination_deg",
        f"|Recorded by|Spinwell {results['spinwell']}|",
    ):
        assert words in page.text
    assert re.search(r"\|[\d: -]+\|[\d: -]+\|critical\|Smoke was seen", page.text) and "a rest" not in page.text
    assert page.texts.count(MARKUP) == 2  # the heading and the notes


@pytest.mark.parametrize("mode", ["noise_check", "noise_monitor"])
def test_a_noise_survey_has_its_verdict_and_levels(runs, tmp_path, mode):
    page, results = report(runs[mode], tmp_path / "r.html"), document("process", runs[mode])
    assert results["quality"]["verdict"] in page.text and "img" in page.tags
    assert f"|{rounded(np.ravel(results['channels'][0]['rms_raw'])[0], 1e9)}|" in page.text


@pytest.mark.parametrize("mode", kinds())
def test_a_run_cut_short_before_its_first_record_says_so(runs, tmp_path, mode):
    from acq.modes import find_mode

    with RunReader(runs["fid"]) as run:
        header = run.header | {"mode": mode, "settings": find_mode(mode).settings().model_dump()}
    RunWriter.create(tmp_path / "cut.spinwell", header).close()
    text = report(tmp_path / "cut.spinwell", tmp_path / "r.html").text
    assert "Nothing was measured." in text and "The run has no ending" in text


def test_a_vendors_sounding_shows_how_it_was_read(tmp_path):
    page = report(write_gmr(tmp_path, made_up()), tmp_path / "r.html", "--option", "phase_offset_rad=0.25")
    fits = re.search(r"\|2\.00\|2\|([\d.]+) ± [\d.]+\|([\d.]+) ± ", page.text)
    assert (float(fits[1]), float(fits[2])) == pytest.approx((800, 150), rel=0.02)  # nV and ms, as made up
    assert "|phase_offset_rad|0.25|" in page.text and "|square:60|" in page.text and "|2 of 2|" in page.text


@pytest.mark.usefixtures("brief_sampling")
def test_a_real_sounding_has_the_profile_that_invert_gives(shared, tmp_path):
    file = shared / "data/mont_rigi/MontRigi_truncated.mrsd"
    site = ("--loop", "circle:20", "--turns", 3, "--inclination", 60)
    assert document("invert", file, *site)["summary"] in report(file, tmp_path / "r.html", *site).text


def test_a_dry_site_has_an_upper_bound(tmp_path):
    file = array_file(tmp_path / "dry.npz", np.random.default_rng(1).normal(0, 1e-7, (3, 2, 1, 4000)))
    text = report(file, tmp_path / "r.html", "--loop", "square:50", "--inclination", 60).text
    assert "An upper bound on the water" in text and text.count("not detected") == 3


def test_a_file_of_trains_lists_its_windows(tmp_path):
    file = Synthetic(seconds=4).save(tmp_path / "trains.npz")
    window = document("process", file)["trains"][0]["windows"][0]
    assert with_sd(window["amplitude_nv"], window["sd_nv"]) in report(file, tmp_path / "r.html").text


def test_nothing_is_overwritten_unasked_or_left_behind(runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kept = tmp_path / f"{runs['fid'].stem}.html"
    kept.write_text("mine")
    assert "already exists" in refusal("report", runs["fid"])
    assert "the measurement itself" in refusal("report", runs["fid"], "--out", runs["fid"], "--overwrite")
    assert "no inclination_deg" in refusal("report", runs["fid"], "--overwrite", "--loop", "square:50")
    assert "absent.npz" in refusal("report", "absent.npz")
    assert list(tmp_path.iterdir()) == [kept] and kept.read_text() == "mine"


def test_numbers_are_shown_to_the_figures_that_their_errors_allow():
    assert (with_sd(123.456, 12.3), with_sd(0.24137, 0.0032, 1e3)) == ("123 ± 12", "241.4 ± 3.2")
    assert [rounded(value) for value in (0, 0.29, 13.0, 28_949.0)] == ["0", "0.290", "13.0", "28900"]
