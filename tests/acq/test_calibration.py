"""A rig is calibrated on the bench, and its runs then match the truth at the loop."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import spinwell
from acq.modes.request import RunRequest
from drivers.errors import LimitError
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.landscape import Landscape
from hardware_sim.site.noise import Floor
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Site
from hardware_sim.survey_bench import SurveyBench
from spinwell.errors import InputError, StateError
from tests.support.calibrating import calibrate
from tests.support.cli import document
from tests.support.cli import spinwell as command
from tests.support.definitions import check_result
from tests.support.rigs import engine_on, run_to_end
from tests.support.steady_sites import measured_nv, true_windows_nv

BAND = {"lowest_hz": 1800, "highest_hz": 2400, "tones": 4}
SOUNDING = {"moments_as": [1.0], "stacks": 2, "record_s": 0.5, "noise_s": 0.1, "recovery_s": 1.5, "find_larmor": False}
FILTER_ERROR = 1.3e-3  # by which the bench's sampled band-pass differs from its closed form in this band
TRAIN = {"sequences": [{"polarity": "regular"}], "currents_a": [40], "train_s": 4, "noise_s": 0, "find_larmor": False}
NOISE = {"duration_s": 2.0, "larmor_hz": 2125.0}


def off_nominal():
    bench = Bench(Site(ground=CurveGround(), noise=[Floor(1, 3e-10)]), speed=30)
    bench.faults.start("receiver_off_nominal")
    return bench


def codes(found):
    return [finding["code"] for finding in found["findings"]]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """The same runs before and after a calibration, with the last pulse of each sounding."""
    folder, runs = tmp_path_factory.mktemp("day"), {}
    with off_nominal() as bench, engine_on(bench, folder) as engine:

        def measure(name):
            runs[name] = run_to_end(engine, SOUNDING).writer.path, bench.site.loop.emissions()[-1]
            runs[f"{name} noise"] = run_to_end(engine, NOISE, "noise_check").writer.path

        measure("before")
        emitted, run = bench.site.loop.emitted, calibrate(engine, bench, BAND, undo="still comes through")
        assert (run.outcome, bench.site.loop.emitted) == ("complete", emitted + 1)  # the check, once it is rewired
        runs["calibration"] = run.writer.path
        engine.calibration.use(spinwell.process(run.writer.path).to_dict()["measured"])
        assert engine.status()["calibration"]["run_id"] == run.id
        measure("after")
        runs["train"] = run_to_end(engine, TRAIN, "steady_state").writer.path
    return bench, runs


@pytest.fixture
def calibration(day):
    return spinwell.process(day[1]["calibration"]).to_dict()["measured"]


def test_the_tones_give_the_receivers_response(day, tmp_path):
    bench, runs = day
    found = document("process", runs["calibration"])
    check_result(found)
    for tone in found["tones"]:
        true = bench.site.receiver_response(tone["frequency_hz"], 1e9)
        assert abs(tone["gain_ratio"] - abs(true)) < FILTER_ERROR + 5 * tone["gain_ratio_sd"] < 4e-3
        assert abs(tone["phase_rad"] - np.angle(true)) < FILTER_ERROR + 5 * tone["phase_sd_rad"] < 4e-3
    assert (len(found["tones"]), codes(found)) == (4, [])
    assert command("report", runs["calibration"], "--out", tmp_path / "report.html")[0] == 0
    assert "Calibrated from 1800 to 2400 Hz" in (tmp_path / "report.html").read_text("utf-8")


def test_a_sounding_matches_the_truth_only_once_calibrated(day):
    bench, runs = day
    response = bench.site.receiver_response(bench.site.field.larmor_hz(0), 1e9)
    assert (abs(response), np.degrees(np.angle(response))) == pytest.approx((0.7, -40), rel=0.01)

    def misses(path, pulse):
        found, ((true_v, _),) = document("process", path), bench.site.water.after(pulse, Receiver())
        check_result(found)
        (moment,) = found["moments"]
        amplitude = (moment["amplitude_nv"] - 1e9 * abs(true_v)) / moment["amplitude_sd_nv"]
        return found, np.abs([amplitude, (moment["phase_rad"] - np.angle(true_v)) / moment["phase_sd_rad"]])

    (before, uncalibrated), (after, calibrated) = misses(*runs["before"]), misses(*runs["after"])
    assert uncalibrated.min() > 12 and calibrated.max() < 4.5
    assert "calibration" not in before and after["calibration"]["run_id"] == runs["calibration"].stem
    assert "calibrated" in codes(after)


def test_noise_is_scaled_alike_by_every_way_to_it(day):
    _, runs = day
    before, after = (document("process", runs[name]) for name in ("before noise", "after noise"))
    check_result(after)
    densities = [found["channels"][0]["larmor_density"] for found in (before, after)]
    assert densities[0] / densities[1] == pytest.approx(0.7, rel=0.2)  # two draws of the noise
    assert document("noise", runs["after noise"])["channels"][0]["larmor_density"] == pytest.approx(densities[1])
    assert "calibrated" in codes(document("noise", runs["after"][0]))


def test_a_train_and_its_export_match_the_truth_at_the_loop(day, tmp_path):
    bench, runs = day
    sent, found = bench.site.loop.trains[-1], document("process", runs["train"])
    check_result(found)
    windows = found["trains"][0]["windows"]
    true_nv = true_windows_nv(bench.site, sent, windows) / bench.site.receiver_response(sent.first.frequency_hz)
    sd_nv = np.array([window["sd_nv"] for window in windows])
    assert (np.abs(measured_nv(windows) - true_nv) < 5 * sd_nv).all() and (np.abs(true_nv) > 15 * sd_nv).any()
    again = document("process", spinwell.export(runs["train"], "npz", tmp_path / "trains.npz").path)
    assert (np.abs(measured_nv(again["trains"][0]["windows"]) - measured_nv(windows)) < sd_nv).all()


@pytest.mark.parametrize("form", ["npz", "hdf5"])
def test_an_export_is_calibrated_once(day, tmp_path, form):
    original = spinwell.process(day[1]["after"][0])
    exported = spinwell.export(original, form, tmp_path / f"out.{form}")
    again = spinwell.process(exported.path)
    assert again.amplitude_nv == pytest.approx(original.amplitude_nv, rel=0.01)
    assert again.phase_rad == pytest.approx(original.phase_rad, abs=0.01)
    assert "calibrated" in codes((again if form == "hdf5" else exported).to_dict())


def test_a_calibration_that_does_not_hold_is_refused_before_anything_fires(calibration, tmp_path):
    path = tmp_path / "calibration.json"
    other_scope = calibration | {"rig": calibration["rig"] | {"digitizer": "PicoScope 4262 OTHER/1"}}
    other_gain = json.loads(json.dumps(calibration).replace('"gain": 504.0', '"gain": 1000.0'))
    with off_nominal() as bench:
        bench.rig["calibration"] = str(path)
        with engine_on(bench, tmp_path) as engine:

            def refusal(mode="fid", **settings):
                with pytest.raises((InputError, LimitError)) as refused:
                    engine.start(RunRequest(mode=mode, settings=settings))
                return str(refused.value)

            assert "calibration is missing" in refusal(**SOUNDING)
            assert engine.status()["calibration"]["state"] == "refused"
            assert engine.check(RunRequest(mode="calibrate")) > 0
            for wrong, complaint in ((other_scope, "OTHER/1"), (other_gain, "gain of its channel 1 was 1000.0")):
                with pytest.raises(InputError, match="for another rig"):
                    engine.calibration.use(wrong)
                path.write_text(json.dumps(wrong))
                assert complaint in refusal(**SOUNDING)
            engine.calibration.use(calibration)
            assert json.loads(path.with_suffix(".previous.json").read_text()) == other_gain
            assert "1800 to 2400 Hz, not 2600 Hz" in refusal(**SOUNDING, transmit_frequency_hz=2600)
            assert "not 1200 Hz" in refusal("noise_check", larmor_hz=1200)
            assert "not safe if the amplifier is left on" in refusal("calibrate", tone_mv=80)
            with pytest.raises(StateError, match="remove its key"):
                engine.calibration.withdraw()
        assert (bench.site.loop.emitted, list(tmp_path.glob("*.spinwell"))) == (0, [])


def test_an_old_calibration_is_remarked_on_and_can_be_withdrawn(calibration, tmp_path):
    old = calibration | {"measured_utc": (datetime.now(UTC) - timedelta(days=400)).isoformat()}
    (tmp_path / "calibration-simulated-bench.json").write_text(json.dumps(old))
    with off_nominal() as bench, engine_on(bench, tmp_path) as engine:
        assert "400 days old" in engine.status()["calibration"]["summary"]
        run = run_to_end(engine, NOISE, "noise_check")
        engine.calibration.withdraw()
        assert engine.status()["calibration"]["state"] == "none"
    assert "calibration_old" in codes(document("process", run.writer.path))


def test_a_wrong_wiring_gets_one_line_no_calibration_and_no_strong_pulse(tmp_path):
    with off_nominal() as bench, engine_on(bench, tmp_path) as engine:

        def failure(**how):
            run = calibrate(engine, bench, BAND, **how)
            assert (run.outcome, bench.generator.output_on) == ("failed", False)
            assert document("process", run.writer.path)["measured"] is None
            return run.reason

        assert "switch the amplifier off" in failure(wiring=())
        assert "no tone showed" in failure(wiring=("open_loop",))
        assert "absent from loop" in failure(wiring=("calibration_wiring", "amplifier_left_on", "receiver_dead"))
        for divider, complaint in ((100, "clipped in loop"), (10_000, "implausible")):
            bench.site.injection.divider = divider
            assert complaint in failure()
        currents_a = [pulse.current_a for pulse in bench.site.loop.emissions()]
        assert len(currents_a) == 2 and max(currents_a) <= 0.005 * bench.rig["transmitter"]["max_current_a"]


def test_an_automatic_range_is_fitted_to_the_tone(tmp_path):
    with off_nominal() as bench:
        bench.rig["digitizer"]["ranges_v"] = ["auto", "auto"]
        with engine_on(bench, tmp_path) as engine:
            run = calibrate(engine, bench, BAND)
            assert (run.outcome, run.reason) == ("complete", None)


def test_a_rig_with_no_transmitter_takes_an_outside_source(tmp_path):
    with SurveyBench(Landscape(0, ()), speed=30) as bench, engine_on(bench, tmp_path) as engine:
        bench.faults.start("receiver_off_nominal")
        with pytest.raises(InputError, match="give tone_mv"):
            engine.start(RunRequest(mode="calibrate"))
        bench.site.injection.divider = 10_000
        run = calibrate(engine, bench, {"tone_mv": 50, "divider": 10_000})
        assert (run.outcome, run.reason) == ("complete", None)
    found = document("process", run.writer.path)
    assert found["measured"]["phase_against"] == "signal" and len(found["tones"]) == 10
    for tone in found["tones"]:
        true = abs(bench.site.receiver_response(tone["frequency_hz"], 1e9))
        assert abs(tone["gain_ratio"] - true) < 5 * tone["gain_ratio_sd"] < 0.01
        assert abs(tone["phase_rad"]) <= 5 * tone["phase_sd_rad"] + 1e-12
