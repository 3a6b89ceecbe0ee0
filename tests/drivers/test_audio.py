"""The audio driver: on the real PortAudio, and over a scripted sounddevice for what PulseAudio cannot be made to do."""

import ctypes.util
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import wavfile

from acq import instruments
from acq.doctor import examine
from acq.doctor.instruments import check_digitizer
from acq.doctor.listening import Heard
from acq.rig import Rig, load_rig
from drivers.digitizers.audio import AudioInterface
from drivers.errors import InstrumentError, LinkError
from hardware_sim.audio_bench import AudioBench
from hardware_sim.bench import BaseBench
from hardware_sim.emulators.audio import FULL_SCALE_V, converted, missing_software
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.noise import Fence, Floor, Mains, Replay
from hardware_sim.site.scene import Grid, Receiver
from hardware_sim.site.site import Input, Site
from hardware_sim.site.troubles import IDEAL
from spinwell.kinds.follower import process_run
from tests.support.cli import document
from tests.support.digitizers import gaps_in, volts_in
from tests.support.paths import ROOT
from tests.support.rigs import QUICK, engine_on, run_to_end, wait_for

RATE_HZ, FILE_S = 48_000, 4


def write_noise(path):
    """Four loops that differ. The mains fits the file whole, so any 4 s of it played round and round are alike."""
    grid, loops = Grid(1 / RATE_HZ, 0, FILE_S * RATE_HZ), [Receiver(name) for name in "abcd"]
    volts = sum(source.render(grid, loops) for source in (Floor(1), Mains(1, wander=0), Fence(1, period_s=0.45)))
    wavfile.write(path, RATE_HZ, (volts.T * [1.0, 0.5, 2.0, 1.5]).astype(np.float32))
    return wavfile.read(path)[1].T.astype(float)


def test_a_noise_check_through_portaudio_agrees_with_the_file_that_was_played(tmp_path, monkeypatch):
    if missing := missing_software():
        pytest.skip(f"the real PortAudio is tested only with {missing}")
    site = Site(ground=CurveGround(), noise=[Replay(write_noise(tmp_path / "noise.wav"), RATE_HZ)], troubles=IDEAL)
    with AudioBench(site) as bench:
        for name, value in bench.interface.environment.items():
            monkeypatch.setenv(name, value)
        bench.rig["digitizer"]["max_lag_s"] = 5  # a starved server is late, and loses nothing
        with engine_on(bench, tmp_path) as engine:
            run = run_to_end(engine, {"duration_s": FILE_S, "larmor_hz": 2100}, "noise_check")
        bench.interface.unplug()
        checks = {check["check"]: check for check in examine(Rig(**bench.rig), tmp_path)["checks"]}
    assert checks["audio library"]["status"] == "ok"
    assert checks["digitizer"]["detail"] == "no audio input is called 'bench_interface'"
    assert run.outcome == "complete"
    played = document("noise", tmp_path / "noise.wav", "--volts-per-unit=1", "--larmor=2100")["channels"]
    for heard, channel in zip(process_run(run.writer.path)["channels"], played, strict=True):
        assert heard["mains_hz"] == pytest.approx(50, abs=0.01)
        for key in ("rms_raw", "rms_harmonics", "rms_residual"):
            assert heard[key] == pytest.approx(channel[key], rel=0.05), key


class Sounddevice:
    """Windows, which lists an interface once for each way in. The test itself calls back."""

    class PortAudioError(Exception):
        pass

    _initialized, _exit_handler, WasapiSettings = 0, None, dict

    def __init__(self):
        self.plugged = [
            ("Line (Box 4)", 0, 2),
            ("Line (Box 4)", 1, 4),
            ("Speakers (Box 4)", 1, 0),
            ("Line (Web)", 1, 1),
        ]

    def _initialize(self):
        self._listed = list(self.plugged)

    def query_devices(self):
        keys = ("name", "hostapi", "max_input_channels")
        return [dict(zip(keys, device, strict=True), index=index) for index, device in enumerate(self._listed)]

    def query_hostapis(self, index):
        return {"name": ("MME", "Windows WASAPI")[index]}

    def InputStream(self, **asked):
        if asked["samplerate"] != RATE_HZ:
            raise self.PortAudioError("Invalid sample rate")
        self.asked = asked
        self.stream = SimpleNamespace(samplerate=RATE_HZ, active=True, start=lambda: None, close=lambda: None)
        return self.stream

    def send(self, frames, overflow=False):
        frames = np.array(frames, np.int32)
        self.asked["callback"](
            frames, len(frames), None, SimpleNamespace(input_overflow=overflow, input_underflow=False)
        )
        frames[:] = 0  # PortAudio uses its buffer again


@pytest.fixture
def sounddevice(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", scripted := Sounddevice())
    return scripted


def opened(device="box", numbers=(3, 1), rate_hz=RATE_HZ, max_lag_s=0.0):
    (interface := AudioInterface(device, numbers, (2.0, 1.0), rate_hz, max_lag_s)).open()
    return interface


def test_inputs_come_in_the_rigs_order_and_scale_and_both_rails_are_clipped_and_not_lost(sounddevice):
    interface = opened()
    assert (sounddevice.asked["device"], sounddevice.asked["extra_settings"]) == (1, {"exclusive": True})
    sounddevice.send([[2**29, 7, -(2**30)], [0, 7, 0x7FFF0000], [0, 7, 0x7FFFFF00], [0, 7, -(2**31)]])
    (block,) = interface.read()
    np.testing.assert_equal(volts_in([block]), [[-1.0, np.nan, np.nan, np.nan], [0.25, 0, 0, 0]])
    assert (block.over_range, set(np.abs(block.counts[0, 1:]))) == ((True, False), {block.full_scale_count})


def test_overflows_are_one_gap_of_unknown_length_and_no_doubtful_sample_is_kept(sounddevice):
    interface, blocks = opened(), []
    for value, overflow in enumerate([False, True, True, False, False]):
        sounddevice.send(np.full((960, 3), value), overflow)
        blocks += interface.read()
    (gap,) = gaps_in(blocks)
    assert [set(block.counts.flat) for block in blocks] == [{0}, {4}]
    assert (gap["first_sample"], gap["stop_sample"], gap["inputs"]) == (960, blocks[1].first_sample, (0, 1))
    assert (gap["exact"], "overflowed" in gap["cause"], interface.conditions()[0].ok) == (False, True, False)


def test_samples_that_go_with_no_flag_are_a_gap_too(sounddevice, monkeypatch):
    clock = SimpleNamespace(now_s=time.monotonic())
    monkeypatch.setattr("drivers.digitizers.uncounted.time", SimpleNamespace(monotonic=lambda: clock.now_s))
    interface, blocks = opened(max_lag_s=0.25), []
    for tenth in range(40):
        clock.now_s += 0.1
        if not 10 <= tenth < 15:
            sounddevice.send(np.full((4800, 3), tenth))
        blocks += interface.read()
    assert [(gap["exact"], "unannounced" in gap["cause"]) for gap in gaps_in(blocks)] == [(False, True)]
    assert [block.first_sample for block in blocks] == [4800 * block.counts[0, 0] for block in blocks]


@pytest.mark.parametrize(
    ("choices", "complaint"),
    [
        ({"device": "Scarlett"}, r"no audio input is called 'Scarlett'; plug it in.*'Line \(Box 4\), Windows WASAPI'"),
        ({"device": "line"}, "several audio inputs match 'line'; set digitizer.device to one of"),
        ({"device": "default"}, "is the system's mixer, which alters the samples; set"),
        ({"numbers": (1, 5)}, "has no input above 4; correct digitizer.input_numbers"),
        ({"rate_hz": 50_000}, r"at 50000 S/s \(Invalid sample rate\); close any program"),
    ],
)
def test_a_device_that_does_not_suit_is_refused_in_one_line(sounddevice, choices, complaint):
    with pytest.raises(InstrumentError, match=f"^[^\n]*{complaint}[^\n]*$"):
        opened(**choices)


def test_an_interface_that_is_plugged_in_again_is_found_and_the_count_goes_on(sounddevice):
    interface, devices = opened(), sounddevice.plugged
    sounddevice.send(np.ones((960, 3)))
    interface.read()
    sounddevice.stream.active = False
    with pytest.raises(LinkError, match="has stopped; check its USB cable"):
        interface.read()
    interface.close()
    sounddevice.plugged = []
    with pytest.raises(LinkError, match="no audio input is called"):
        interface.open()
    sounddevice.plugged = devices[::-1]
    interface.open()
    sounddevice.send(np.ones((960, 3)))
    assert (sounddevice.asked["device"], gaps_in(interface.read())[0]["first_sample"]) == (2, 960)


def test_a_sounding_on_an_audio_interface_finds_the_truth(sounddevice, tmp_path):
    site, done = Site(2, ground=CurveGround()), threading.Event()
    inputs, sounddevice.asked = [Input(Receiver(), 504.0), Input(None, 1e-3)], None

    def convert():
        sent = 0
        while not done.wait(0.005):
            if (due := int(bench.clock.now_s() * RATE_HZ)) > sent and sounddevice.asked:
                sounddevice.send(converted(site, Grid(1 / RATE_HZ, sent, due - sent), inputs))
            bench.clock.fetched(sounddevice, (sent := due) / RATE_HZ)

    with BaseBench(site, speed=10) as bench, ThreadPoolExecutor() as pool:
        bench.add_transmitter("keysight")
        bench.add_magnetometer()
        table = {"device": "box", "input_numbers": [1, 2], "full_scale_v": FULL_SCALE_V[:2], "max_lag_s": 0}
        bench.rig["digitizer"] = {"model": "audio", **table}
        bench.rig["channels"] = [
            {"name": role, "role": role, "gain": wired.gain}
            for role, wired in zip(("signal", "current"), inputs, strict=True)
        ]
        pool.submit(convert)
        try:
            with engine_on(bench, tmp_path) as engine:
                run = run_to_end(engine, QUICK | {"moments_as": [2.0]})
        finally:
            done.set()
    (moment,), pulse = process_run(run.writer.path)["moments"], site.loop.emissions()[-1]
    ((amplitude_v, _),) = site.water.after(pulse, Receiver())
    true_nv = 1e9 * abs(amplitude_v * site.receiver_response(site.field.larmor_hz(0)))
    assert (run.outcome, moment["pulse_moment_as"]) == ("complete", pytest.approx(pulse.moment_as, rel=0.03))
    assert moment["amplitude_nv"] == pytest.approx(true_nv, abs=4.5 * moment["amplitude_sd_nv"])


def test_a_portaudio_that_hangs_in_closing_does_not_hang_us_and_is_not_started_again(sounddevice, monkeypatch):
    monkeypatch.setattr("drivers.digitizers.audio._CLOSING_S", 0.01)
    interface, released, before = opened(), threading.Event(), set(threading.enumerate())
    sounddevice.stream.close = released.wait
    try:
        interface.close()
        with pytest.raises(LinkError, match=r"PortAudio has hung.*restart Spinwell"):
            interface.open()
    finally:
        released.set()
        wait_for(lambda: set(threading.enumerate()) <= before)


def test_without_portaudio_an_audio_rig_gets_one_line(monkeypatch):
    if sys.platform != "linux":
        pytest.skip("sounddevice brings its own PortAudio here")
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr(ctypes.util, "find_library", lambda _name: None)
    with pytest.raises(InstrumentError, match=r"^an audio interface needs PortAudio.*libportaudio2\)$"):
        opened()


def test_the_doctor_gives_no_volts_for_inputs_whose_scale_is_left_to_a_calibration(monkeypatch):
    rig = load_rig(ROOT / "deploy" / "rigs" / "audio.toml").model_copy(update={"calibration": "rig.json"})
    samples = np.random.default_rng(0).normal(0, 0.02 / 500, (2, RATE_HZ))  # behind a gain of 500
    monkeypatch.setattr("acq.doctor.instruments.listen", lambda *_: Heard("box", RATE_HZ, samples, 1.0, True, []))
    assert check_digitizer(rig, 1.0)[-1].detail == "2 % of full scale, rms"


def test_a_rig_with_no_scale_measures_nothing():
    with pytest.raises(InstrumentError, match=r"not calibrated, so .*; .*digitizer\.full_scale_v"):
        instruments.digitizer(load_rig(ROOT / "deploy" / "rigs" / "audio.toml"))
