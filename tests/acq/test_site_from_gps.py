"""What is not typed of a site comes from the GPS, wherever the site is used."""

import contextlib
import shutil

import pytest

import spinwell
from acq.modes.request import RunRequest
from hardware_sim.bench import Bench
from hardware_sim.site.ground import LayeredGround
from hardware_sim.site.noise import Floor
from hardware_sim.site.site import Site
from spinwell.formats.opening import open_decays
from spinwell.kinds.follower import Follower
from spinwell.library.live import live_profile
from spinwell.site.located import filled_site, overlaid
from spinwell.store.reader import RunReader
from tests.support.cli import document, refusal
from tests.support.cli import spinwell as command
from tests.support.rigs import PATIENCE_S, analysing, engine_on, wait_for

TYPED = {"loop": "circle:50", "turns": 1}
TIMING = {"record_s": 0.25, "noise_s": 0.1, "recovery_s": 0.45, "transmit_frequency_hz": 2125.4}
FROM_GPS = dict.fromkeys(("latitude_deg", "longitude_deg", "altitude_m"), "gps")
MODELLED = {"inclination_deg": "model", "declination_deg": "model"}
FIX = {
    "latitude_deg": 52.9,
    "longitude_deg": 9.7,
    "altitude_m": 60.0,
    "reference_field": {"field_nt": 49_900.0, "inclination_deg": 68.04, "declination_deg": 4.0},
}
HOBART = {"latitude_deg": -42.9, "longitude_deg": 147.3}  # where the field points up at 72°, and 15° east


def messages(result):
    return {finding["code"]: finding["message"] for finding in result["findings"]}


def rounds(path):
    with RunReader(path) as run:
        return [entry.data for entry in run.entries("round")]


@pytest.fixture(scope="module")
def late_fix(tmp_path_factory):
    """An adaptive sounding whose GPS has no fix until a round is over; and its live profile until then."""
    with Bench(Site(3, ground=LayeredGround(), noise=[Floor(3)]), speed=30) as bench:
        bench.add_gps()
        bench.faults.start("gps_no_fix")
        with engine_on(bench, tmp_path_factory.mktemp("runs")) as engine, analysing(engine):
            settings = TIMING | {"round_pairs": 1, "target_percent": 1}
            run = engine.start(RunRequest(mode="adaptive", settings=settings, site=TYPED))
            wait_for(lambda: rounds(run.writer.path))
            with contextlib.closing(Follower(run.writer.path)) as follower:
                follower.catch_up()
                before = live_profile(run.id, follower.result(), follower.site)
            bench.faults.stop("gps_no_fix")
            wait_for(lambda: rounds(run.writer.path)[-1]["uncertainty_percent"], "a round that has a profile")
            engine.abort(run.id)
            assert run.ended.wait(PATIENCE_S)
    return run.writer.path, before


def test_an_adaptive_sounding_spreads_its_pulses_until_the_fix_comes(late_fix):
    path, before = late_fix
    assert (before["document"], "no GPS fix" in before["problem"]) == (None, True)
    assert (rounds(path)[0]["uncertainty_percent"], rounds(path)[-1]["uncertainty_percent"] > 0) == (None, True)


def test_a_stored_run_is_inverted_with_the_gps_and_a_typed_value_wins(late_fix):
    sounding = spinwell.process(late_fix[0])
    profile = spinwell.invert(sounding, method="smooth").document
    site = profile["site"]
    assert site["sources"] == FROM_GPS | MODELLED
    assert (site["latitude_deg"], site["longitude_deg"]) == pytest.approx((52.9, 9.7), abs=1e-4)
    assert (site["inclination_deg"], site["declination_deg"]) == pytest.approx((68, 4), abs=1.5)
    assert "World Magnetic Model at the GPS's position, 52.900°" in messages(profile)["field_modelled"]
    same = spinwell.invert(sounding, method="smooth", **{key: site[key] for key in MODELLED}).document
    assert (same["layers"], same["site"]["sources"]) == (profile["layers"], FROM_GPS)
    assert not messages(same).keys() & {"field_modelled", "inclination_disputed"}
    typed = document("invert", late_fix[0], "--inclination", 20, "--method", "smooth")
    assert (typed["site"]["inclination_deg"], "inclination_deg" in typed["site"]["sources"]) == (20, False)
    assert (typed["layers"] != profile["layers"], "68°" in messages(typed)["inclination_disputed"]) == (True, True)


@pytest.mark.usefixtures("brief_sampling")
def test_exports_and_the_report_have_the_site_and_its_sources(late_fix, tmp_path):
    path = shutil.copy(late_fix[0], tmp_path)
    assert "field_modelled" in messages(spinwell.export(path, "pygimli", tmp_path / "out.npz").document)
    exported = spinwell.export(path, "hdf5", tmp_path / "out.h5", declination_deg=1).path
    assert open_decays(exported).site == open_decays(late_fix[0]).site | {
        "declination_deg": 1,
        "sources": FROM_GPS | {"inclination_deg": "model"},
    }
    assert command("report", path, "--out", tmp_path / "report.html")[0] == 0
    report = (tmp_path / "report.html").read_text("utf-8")
    assert all(words in report for words in ("60, from the GPS", ", from the World Magnetic Model", "Water (%)"))


def test_a_typed_position_replaces_the_gps_and_moves_the_field():
    from_gps = filled_site(TYPED | {"inclination_deg": None}, FIX)
    assert from_gps["inclination_deg"] == 68.0
    for site in (filled_site(TYPED | HOBART, FIX, "2026-01-01T00:00:00+00:00"), overlaid(from_gps, HOBART)):
        assert (site["sources"], "altitude_m" in site) == (MODELLED, False)
        assert (site["inclination_deg"], site["declination_deg"]) == pytest.approx((-72, 15), abs=1.5)
    assert overlaid(TYPED | {"inclination_deg": 50}, HOBART)["inclination_deg"] == 50
    assert filled_site(TYPED) == overlaid(TYPED, {}) == TYPED
    assert "altitude_m" not in filled_site(TYPED, FIX | {"altitude_m": -3000.0})


def test_half_a_position_or_an_impossible_one_is_refused():
    kernel = ("design", "--loop", "circle:20", "--field-nt", 48_000)
    assert "give both" in refusal(*kernel, "--latitude", 50)
    assert "--latitude" in refusal(*kernel, "--latitude", 147, "--longitude", -43)
    with pytest.raises(spinwell.InputError, match="latitude_deg"):
        spinwell.kernel([1], loop="circle:20", latitude_deg="north", longitude_deg=0)
