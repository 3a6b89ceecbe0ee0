"""What users stored with commit f757635 still opens whole, and gives the results that it gave then."""

import json
import shutil

import numpy as np
import pytest

import spinwell
from spinwell.results.profile import ProfileResult
from tests.support.cli import document
from tests.support.definitions import check_journal, check_result

STORED = [
    f"{name}.spinwell"
    for name in ("adaptive", "interrupted", "noise_check", "noise_map", "noise_monitor", "sounding", "steady_state")
]
SITE = {"loop": "square:50", "inclination_deg": 65, "resistivity_ohm_m": 200}


@pytest.fixture
def released(shared, tmp_path):
    """A copy: reading folds the interrupted run's log in."""
    for path in (shared / "released").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    return tmp_path


def differences(then, now, place=""):
    """Keys may have been added. The tolerance is for another processor's rounding."""
    if isinstance(then, dict):
        for key in then.keys() - {"spinwell"}:
            yield from differences(then[key], now[key], f"{place}.{key}") if key in now else [f"{place}.{key} is gone"]
    elif isinstance(then, list) and len(then) == len(now):
        for at, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{place}[{at}]")
    elif now != (pytest.approx(then, rel=1e-5, abs=1e-12) if isinstance(then, float) else then):
        yield f"{place} was {then!r}, and is {now!r}"


def with_one_noise(then):
    """That release gave a stack two noise levels. That of `stacked_noise` holds, and S/N follows from it."""
    for moment in then["moments"]:
        moment["noise_nv"] = moment["stacked_noise"][-1]["noise_nv"]
        del moment["snr"]
    then["quality"]["en_in"] = float(np.mean([moment["noise_nv"] for moment in then["moments"]])) / 5
    del then["quality"]["snr"], then["target"]["stacks"], then["target"]["records_left"], then["target"]["minutes_left"]
    return then


@pytest.mark.parametrize("name", [*STORED, "sounding.h5"])
def test_results_are_those_of_the_release(released, name):
    now = document("process", released / name)
    then = json.loads((released / f"{name}.json").read_text())
    assert list(differences(with_one_noise(then) if "stacked_noise" in str(then) else then, now)) == []
    check_result(now)


@pytest.mark.parametrize("name", STORED)
def test_each_run_is_whole_and_fits_the_definitions(released, name):
    found = document("verify", released / name)
    assert found["whole"]
    check_result(found)
    check_journal(released / name)


@pytest.mark.usefixtures("brief_sampling")
def test_the_functions_that_took_json_still_do(released):
    from acq.formats.export import export
    from acq.profile.document import InversionSettings, has_signal, profile_document
    from acq.profile.live import run_profile
    from acq.profile.modelling import gated, sounding_kernel
    from acq.site import SiteSettings

    from acq.modes.adaptive.planner import decide
    from acq.modes.adaptive.settings import AdaptiveSettings

    printed, site = json.loads((released / "adaptive.spinwell.json").read_text()), SiteSettings(**SITE)
    ours = spinwell.invert(released / "adaptive.spinwell", method="smooth", **SITE)
    smooth = profile_document(printed, site, InversionSettings(method="smooth"))
    water = [layer["water_above_m"] for layer in smooth["layers"]]
    assert np.abs(water - ours.water_above_m).max() < 0.5 * ours.water_above_sd_m.max()
    layered = ProfileResult(run_profile("run", {"site": SITE}, printed)["document"])
    smooth_m, sd_m = (np.interp(30, ours.bottom_m, x) for x in (ours.water_above_m, ours.water_above_sd_m))
    found_m = np.interp(30, layered.bottom_m, layered.water_above_m)
    assert found_m == pytest.approx(smooth_m, abs=3 * sd_m)
    assert has_signal(printed)
    assert len(gated(printed).value_v) == len(sounding_kernel(printed, site)[2]) == len(printed["moments"])
    assert len(decide(printed, AdaptiveSettings(target_percent=1), site, dict.fromkeys(range(8), 2)).moments) == 6
    assert isinstance(export(released / "adaptive.spinwell", "csv", released / "out.csv"), list)


def test_the_planner_that_took_a_transmitter_still_does():
    from acq.results.train_plans import bounds_of, suite_document

    from acq.rig.transmitter import TransmitterConfig
    from dsp.steady.noise import assumed_noise
    from dsp.steady.planner import Sequence

    rig = TransmitterConfig(dialect="keysight", resource="none", amps_per_volt=20, max_current_a=50, max_duty=0.2)
    asked = (2100.0, [Sequence(200, 0.01, False)]), (assumed_noise(2100.0, 50.0), bounds_of(rig), rig)
    assert suite_document(*asked[0], [10.0], *asked[1])["trains"][0]["pulse_moment_as"] == pytest.approx(0.1, rel=0.01)
    with pytest.raises(spinwell.InputError, match="max_current_a"):
        suite_document(*asked[0], [80.0], *asked[1])
