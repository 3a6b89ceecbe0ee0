"""Whole runs on each rig: drift, ranges, positions, and faults that end in a reconnection."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from acq.modes.request import RunRequest
from hardware_sim.apsu_bench import ApsuBench
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround, EarthField
from hardware_sim.site.noise import Broadband, Floor
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Site
from spinwell.errors import InputError
from spinwell.store.reader import RunReader
from tests.support.cli import document
from tests.support.rigs import PATIENCE_S, QUICK, engine_on, run_to_end, wait_for

LONG = RunRequest(settings=QUICK | {"stacks": 500})


def quiet_site(*noise, **keys):
    return Site(ground=CurveGround(), noise=[Floor(0, 1e-9), *noise], **keys)


def entries(run, kind):
    with RunReader(run.writer.path) as stored:
        return [entry.data for entry in stored.entries(kind)]


def alarms(engine):
    return {alarm["id"]: f"{alarm['message']} {alarm['remedy']}" for alarm in engine.status()["alarms"]}


def test_the_pulses_follow_a_drifting_field_and_the_stack_stays_coherent(tmp_path):
    """The field drifts by 3 Hz or more, twice the line's width. A fixed frequency leaves that to the analysis."""
    settings, found = QUICK | {"moments_as": [1.2], "stacks": 10, "record_s": 0.6, "recovery_s": 8.0}, {}

    def sound(follow):
        site = quiet_site(field=EarthField(drift_nt_per_s=1.0))
        with Bench(site, speed=25) as bench, engine_on(bench, tmp_path) as engine:
            run = run_to_end(engine, settings | {"follow_field": follow})
        return site, run

    with ThreadPoolExecutor() as side_by_side:  # each mostly waits for its bench
        soundings = {follow: side_by_side.submit(sound, follow) for follow in ("auto", "off")}
    for follow, sounding in soundings.items():
        site, run = sounding.result()
        pulses = site.loop.emissions()
        offsets_hz = [site.field.larmor_hz(pulse.end_s) - pulse.frequency_hz for pulse in pulses]
        shifts_hz = [decay["larmor_shift_hz"] for decay in entries(run, "decay")]
        found[follow] = np.ptp(offsets_hz), np.ptp(shifts_hz), document("process", run.writer.path)
    ((amplitude_v, t2star_s),) = site.ground.decays(pulses[-1].moment_as, Receiver())
    (spread_hz, shift_hz, followed), (fixed_spread_hz, no_shift_hz, fixed) = found["auto"], found["off"]
    (moment,) = followed["moments"]
    assert (spread_hz < fixed_spread_hz / 4, shift_hz > 2.5, no_shift_hz) == (True, True, 0)
    assert moment["t2star_s"] == pytest.approx(t2star_s, rel=0.1)
    assert moment["amplitude_nv"] == pytest.approx(1e9 * abs(amplitude_v), rel=0.05)
    assert ["drift" in [each["code"] for each in it["findings"]] for it in (followed, fixed)] == [False, True]


def test_a_typed_frequency_is_kept_and_bad_readings_move_nothing(tmp_path):
    with Bench(quiet_site(), speed=20) as bench, engine_on(bench, tmp_path) as engine:
        typed = run_to_end(engine, QUICK | {"transmit_frequency_hz": 2120.0, "stacks": 1})
        run = engine.start(LONG)
        wait_for(lambda: run.records_stored)
        bench.faults.start("magnetometer_spike")
        wait_for(lambda: "magnetometer_spike" not in bench.faults)
        bench.faults.start("magnetometer_bad_reading")
        assert "iron" in wait_for(lambda: alarms(engine).get("magnetometer"))
        stored = run.records_stored
        wait_for(lambda: run.records_stored > stored + 1)
    assert {decay["transmit_frequency_hz"] for decay in entries(typed, "decay")} == {2120.0}
    assert max(abs(decay["larmor_shift_hz"]) for decay in entries(run, "decay")) <= 0.02
    assert all(reading["fault"] for reading in entries(run, "field") if reading["field_t"] > 51e-6)


def test_ranges_are_fitted_before_the_first_pulse_and_again_after_a_record_that_clipped(tmp_path):
    class Hum:
        size_v = 2e-6

        def render(self, grid, receivers):
            return self.size_v * np.sin(2 * np.pi * 2250 * grid.t_s)[None]  # within the receiver's band

    with Bench(quiet_site(hum := Hum()), speed=20) as bench:
        bench.rig["digitizer"]["ranges_v"] = ["auto", "auto"]
        bench.rig["suspend"] = {"noise_factor": 0}
        with engine_on(bench, tmp_path) as engine:
            run = engine.start(LONG)
            wait_for(lambda: run.records_stored)
            hum.size_v = 4e-5
            wait_for(lambda: any(clipped := [bool(decay["clipped_samples"]) for decay in entries(run, "decay")])
                     and not clipped[-1])  # fmt: skip
    decays = entries(run, "decay")
    with RunReader(run.writer.path) as stored:
        first, last = (
            next(stored.blocks(at["first_sample"], at["first_sample"] + 1)) for at in (decays[0], decays[-1])
        )
    assert np.multiply(first.volts_per_count, 32767) == pytest.approx([0.01, 5.0])
    assert 0.05 <= entries(run, "range")[-1]["ranges_v"][0] == pytest.approx(32767 * last.volts_per_count[0])
    assert any(
        alarm["id"] == "range" and "raise the range" in alarm["remedy"].lower() for alarm in entries(run, "alarm")
    )
    assert_no_record_spans_an_estimated_gap(run)


def assert_no_record_spans_an_estimated_gap(run):
    gaps = [gap for gap in entries(run, "gap") if not gap["exact"]]
    assert gaps
    for decay in entries(run, "decay"):
        first, stop = decay["noise_first_sample"], decay["first_sample"] + decay["samples"]
        assert not any(gap["first_sample"] < stop and gap["stop_sample"] > first for gap in gaps)


@pytest.mark.parametrize(
    ("fault", "alarm", "remedy"),
    [
        ("scope_unplugged", "digitizer", "USB cable"),
        ("scope_mute", "digitizer", "USB cable"),
        ("magnetometer_unplugged", "magnetometer", "unplugged"),
        ("magnetometer_silent", "magnetometer", "memory"),
        ("gps_no_fix", "position", "sky"),
        ("gps_wrong_baud", "position", "baud"),
    ],
)
def test_a_fault_raises_an_alarm_that_says_what_to_do_and_the_run_outlives_it(
    tmp_path, monkeypatch, fault, alarm, remedy
):
    if fault == "gps_wrong_baud":  # these two are found by waiting, on the host's clock
        monkeypatch.setattr("drivers.positions.nmea._GARBAGE_S", 1.0)
    if fault == "scope_mute":
        monkeypatch.setattr("drivers.digitizers.uncounted._SILENCE_S", 1.5)
    with Bench(quiet_site(), speed=20) as bench:
        bench.add_gps()
        bench.rig["magnetometer"]["silence_s"] = 2
        with engine_on(bench, tmp_path) as engine:
            run = engine.start(LONG)
            wait_for(lambda: run.records_stored and engine._hardware.position.fix())
            bench.faults.start(fault)
            wait_for(lambda: remedy in alarms(engine).get(alarm, ""))
            bench.faults.stop(fault)
            wait_for(lambda: alarm not in alarms(engine))
            stored = run.records_stored
            wait_for(lambda: run.records_stored > stored)
    if fault.startswith("scope"):
        assert_no_record_spans_an_estimated_gap(run)


def test_a_run_journals_its_place_and_a_field_that_does_not_belong_there_is_doubted(tmp_path):
    with Bench(quiet_site(field=EarthField(47_000.0)), speed=20) as bench:
        bench.add_gps()
        with engine_on(bench, tmp_path) as engine:
            assert "away from vehicles" in wait_for(lambda: alarms(engine).get("reference_field"))
            place = entries(run_to_end(engine, QUICK | {"stacks": 1}), "position")[0]
    assert (place["latitude_deg"], place["longitude_deg"]) == pytest.approx((52.9, 9.7), abs=1e-4)
    assert place["reference_field"]["inclination_deg"] == pytest.approx(68, abs=1)


def test_references_on_another_box_cancel_shared_noise_through_a_dropout(tmp_path):
    settings = QUICK | {"moments_as": [1.2], "stacks": 6, "noise_s": 0.6, "record_s": 0.6, "recovery_s": 1.3}
    site = quiet_site(Broadband(0, 2e-8))
    with ApsuBench(site, speed=20, references=3) as bench, engine_on(bench, tmp_path) as engine:
        run = engine.start(RunRequest(settings=settings))
        wait_for(lambda: run.records_stored)
        bench.boxes[1].drop_out(5)
        assert run.ended.wait(PATIENCE_S)
    assert (run.outcome, run.records_stored, entries(run, "gap")) == ("complete", 6, [])
    pulse = site.loop.emissions()[-1]
    ((amplitude_v, _),) = site.water.after(pulse, Receiver())
    amplitude_v *= site.receiver_response(pulse.frequency_hz)
    (moment,) = document("process", run.writer.path)["moments"]
    (alone,) = document("process", run.writer.path, "--set", "references=off")["moments"]
    assert moment["pulse_moment_as"] == pytest.approx(pulse.moment_as, rel=3e-3)
    assert moment["amplitude_sd_nv"] < alone["amplitude_sd_nv"] / 3
    assert moment["amplitude_nv"] == pytest.approx(1e9 * abs(amplitude_v), abs=5 * moment["amplitude_sd_nv"])
    assert moment["phase_rad"] == pytest.approx(np.angle(amplitude_v), abs=5 * moment["phase_sd_rad"])


def test_no_pulse_is_fired_while_a_box_without_gps_lock_may_be_too_far_out(tmp_path):
    with ApsuBench(quiet_site(), speed=20, references=1) as bench, engine_on(bench, tmp_path) as engine:
        run = engine.start(LONG)
        wait_for(lambda: run.records_stored)
        bench.faults.start("box2_gps_lost")
        wait_for(lambda: run.state == "suspended" and "GPS lock" in alarms(engine).get("stream", ""))
        fired, suspended_s = bench.site.loop.emitted, bench.clock.now_s()
        wait_for(lambda: bench.clock.now_s() > suspended_s + 3)
        assert (bench.site.loop.emitted, "sky" in alarms(engine)["box_2"]) == (fired, True)
        bench.faults.stop("box2_gps_lost")
        wait_for(lambda: bench.site.loop.emitted > fired)
    assert [change["locked"] for change in entries(run, "clock")] == [False, True]


def test_a_nearby_reference_sets_the_processing_and_needs_noise_records(tmp_path):
    with ApsuBench(quiet_site(), speed=20, boxes=1) as bench:
        bench.rig["channels"][2]["nearby"] = True
        with engine_on(bench, tmp_path) as engine:
            with pytest.raises(InputError, match="noise_s above 0"):
                engine.start(RunRequest(settings=QUICK | {"noise_s": 0}))
            run = run_to_end(engine, QUICK | {"stacks": 1})
    assert entries(run, "header")[0]["processing"]["references"] == "nearby"
