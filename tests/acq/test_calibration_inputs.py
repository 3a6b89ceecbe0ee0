"""What may be wrong with a tone, a calibration's settings or its file."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acq import instruments
from acq.modes.calibrate.sequence import CalibrateSettings, calibrate
from acq.modes.mode import Context
from acq.rig import Channel, load_rig
from acq.rig.calibration import checked, read_calibration
from acq.steps.basic import foresee
from drivers.errors import InstrumentError
from spinwell.analyses.calibration import BadTone, Injected, Injection, calibration_cautions
from spinwell.errors import InputError
from spinwell.store.calibration import Responses
from tests.support.paths import ROOT

CHANNELS = [
    {"name": "loop", "role": "signal", "gain": 500.0},
    {"name": "probe", "role": "current", "gain": -0.02},
    {"name": "far", "role": "reference", "gain": 500.0},
]
FLAT = {"gain_ratio": [0.7] * 4, "gain_ratio_sd": [1e-4] * 4, "phase_rad": [0.5] * 4, "phase_sd_rad": [1e-4] * 4}
CALIBRATION = {
    "format": 1,
    "run_id": "a",
    "measured_utc": "2026-01-01T00:00:00+00:00",
    "rig_name": "Rig",
    "rig": {"digitizer": "scope", "inputs": {}, "channels": CHANNELS},
    "phase_against": "current",
    "scale_sd": 0.01,
    "frequency_hz": [1000.0, 1500.0, 2000.0, 2500.0],
    "channels": [{"name": "loop"} | FLAT, {"name": "far"} | FLAT | {"gain_ratio": [2.0] * 4}],
}


def judged(responses, overtone=0.0, **asked):
    """Of 50 mV at 2 kHz, in the order loop, far, probe."""
    wave = np.exp(2j * np.pi * 2000 * np.arange(1100) / 20_000 + 1j)
    samples = (np.array([*(5e-5 * np.array(responses)), 0.05 / -0.02])[:, None] * wave).real
    samples[1] += overtone * 5e-5 * (wave**3).real
    samples += np.random.default_rng(0).normal(0, 1e-8, samples.shape)
    rig = {"channels": CHANNELS, "transmitter": {"dialect": "rigol"}}
    return Injection(rig, CalibrateSettings(**asked).model_dump(), 20_000).judged(samples, 2000, 0.05)


def test_each_channel_has_its_own_response_whatever_the_probes_sign():
    assert judged([0.7j, 1.2 - 0.1j]).response == pytest.approx([0.7j, 1.2 - 0.1j], abs=1e-3)


def test_the_probes_own_phase_is_allowed_for():
    """A probe that is late makes every signal look early against it, as a receiver that leads does."""
    assert np.angle(judged([1, 1], probe_delay_us=10).response) == pytest.approx(2 * np.pi * 0.02, abs=1e-3)
    assert np.angle(judged([1, 1], probe_lead_deg=9).response) == pytest.approx(-np.pi / 20, abs=1e-3)


def test_a_tone_that_a_preamplifier_distorts_or_one_channel_lacks_is_refused():
    with pytest.raises(BadTone, match="distorted by 3% in far"):
        judged([1, 1], overtone=0.03)
    with pytest.raises(BadTone, match="absent from far"):
        judged([1, 0])


def test_a_reversed_or_ragged_response_is_remarked_on():
    doubtful = [
        {"name": "loop"} | FLAT | {"phase_rad": [3.1] * 4},
        {"name": "far"} | FLAT | {"phase_rad": [0, 1, 0, 1]},
    ]
    cautions = calibration_cautions(CALIBRATION | {"channels": doubtful})
    assert [caution.finding["code"] for caution in cautions] == ["calibration_inverted", "calibration_coarse"]


def test_water_on_the_flank_of_a_receiver_is_remarked_on():
    sloping = [{"name": "loop"} | FLAT | {"gain_ratio": [1 / 1, 1 / 4, 1 / 7, 1 / 10]}]  # 0.15 % a hertz at 1500 Hz
    responses = Responses(CALIBRATION | {"channels": sloping}, CHANNELS)
    assert list(responses.slope_cautions(1500, 1503)) == []
    assert "amplitudes are 1.5% too low" in next(responses.slope_cautions(1500, 1510))


def test_outside_its_span_a_calibration_is_not_applied_and_the_result_says_so():
    responses = Responses(CALIBRATION, CHANNELS)
    assert [responses.of(index, 1700).gain for index in range(3)] == pytest.approx([0.7, 1, 2])
    assert (responses.of(0, 2600).gain, responses.applied(2600)) == (1, None)
    assert [caution.finding["code"] for caution in responses.cautions(2600, None)] == ["calibration_not_applied"]


@pytest.mark.parametrize(
    ("example", "asked", "complaint"),
    [
        ("picoscope", {"lowest_hz": 2500, "highest_hz": 2000}, "lowest_hz below highest_hz"),
        ("picoscope", {"lowest_hz": 2000, "highest_hz": 2010}, "under 5 Hz apart"),
        ("audio", {"tone_mv": 50, "tones": 30}, "under 180 Hz apart"),
        ("audio", {"tone_mv": 50, "probe_delay_us": 3}, "no current probe"),
    ],
)
def test_impossible_settings_get_one_line(example, asked, complaint):
    rig = load_rig(ROOT / "deploy" / "rigs" / f"{example}.toml")
    with pytest.raises(InputError, match=complaint):
        foresee(calibrate(CalibrateSettings(**asked), Context(rig)), rig)


def test_an_audio_interface_opens_with_no_scale_only_if_a_calibration_must_give_it():
    rig = load_rig(ROOT / "deploy" / "rigs" / "audio.toml")
    named = rig.model_copy(update={"calibration": "rig.json"})
    monitored = named.model_copy(update={"channels": (rig.channels[0], Channel(name="i", role="current", gain=1))})
    for unscaled in (rig, monitored):
        with pytest.raises(InstrumentError, match="no scale in volts"):
            instruments.digitizer(unscaled)
    assert instruments.digitizer(named).sample_rate_hz == 48_000
    tones = [Injected(at_hz, np.array([20.0, 20.0]), np.zeros(2), np.zeros(2)) for at_hz in (1e3, 2e3, 3e3, 4e3)]
    described = named.model_dump()
    Injection(described, {"divider": 1000}, 48_000).check_whole(tones)
    described["digitizer"]["full_scale_v"] = (1.0, 1.0)
    with pytest.raises(BadTone, match="implausible 20 times"):
        Injection(described, {"divider": 1000}, 48_000).check_whole(tones)


def test_a_rig_names_its_calibration_from_its_own_folder(tmp_path):
    text, path = (ROOT / "deploy" / "rigs" / "picoscope.toml").read_text("utf-8"), tmp_path / "rig.toml"
    path.write_text(f'calibration = "mine.json"\n{text}', "utf-8")
    (tmp_path / "mine.json").write_text(json.dumps({"kind": "calibration", "measured": CALIBRATION}), "utf-16")
    assert load_rig(path).calibration == str(tmp_path / "mine.json")
    assert read_calibration(tmp_path / "mine.json") == CALIBRATION
    path.write_text(f'calibration = "rig.toml"\n{text}', "utf-8")
    with pytest.raises(InputError, match=r"must name a \.json file"):
        load_rig(path)
    with pytest.raises(InputError, match="is not JSON"):
        read_calibration(path)


@settings(max_examples=100)
@given(st.data(), st.none() | st.floats() | st.integers() | st.text(max_size=5) | st.lists(st.floats(), max_size=5))
def test_any_value_in_a_calibration_is_refused_in_words_or_can_be_applied(data, value):
    whole = part = json.loads(json.dumps(CALIBRATION))
    while True:
        key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        if not (isinstance(part[key], dict | list) and part[key]) or data.draw(st.integers(0, 3)) == 3:
            break
        part = part[key]
    part[key] = value
    try:
        calibration = checked(whole, "file")
    except InputError as error:
        assert str(error).startswith("file: is no calibration") and "\n" not in str(error)
    else:
        assert Responses(calibration, CHANNELS).of_signal(calibration["frequency_hz"][1]).gain > 0
