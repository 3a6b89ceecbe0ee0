import re
import tomllib
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acq import instruments
from acq.rig import Rig, load_rig
from hardware_sim.apsu_bench import ApsuBench
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.site import Site
from spinwell.errors import InputError
from spinwell.text.typed import validate
from tests.support.paths import ROOT

EXAMPLES = sorted((ROOT / "deploy" / "rigs").glob("*.toml"))
TEXTS = {path.stem: path.read_text(encoding="utf-8") for path in EXAMPLES}


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("path", EXAMPLES, ids=list(TEXTS))
def test_an_example_loads_makes_its_drivers_and_survives_a_runs_header(path):
    rig = load_rig(path)
    if path.stem == "audio":  # it leaves its scale to be measured, and has no magnetometer
        rig = validate(Rig, tomllib.loads(TEXTS["audio"].replace("# full_scale_v", "full_scale_v")), "rig")
    assert instruments.digitizer(rig).sample_rate_hz == rig.digitizer.sample_rate_hz >= 31_250  # clear of naval radio
    assert path.stem == "audio" or rig.magnetometer.driver().identity
    assert Rig(**rig.model_dump(mode="json")) == rig


@pytest.mark.parametrize(
    ("example", "old", "new", "complaint"),
    [
        ("picoscope", '"picoscope4262"', '"picoscope"', "digitizer: give it a model, one of picoscope4262, apsu"),
        ("picoscope", '["auto", "auto"]', '["5 V", 5]', "digitizer.ranges_v.1: '5 V' is not a range"),
        ("picoscope", "port =", "prot =", "magnetometer.prot is not a known key; did you mean port?"),
        ("picoscope", '"gsm19"', '"gsm19"\nframing = "8-N-1"', 'as in "8N1"'),
        (
            "picoscope",
            "max_duty",
            "max_pulse_s = 100\nmax_duty",
            "max_pulse_s is 100, but can be 2 at most; give it in s",
        ),
        ("picoscope", "= 160.0", "= 160000", "max_current_a is 160000"),
        ("picoscope", "max_duty", "timeout_s = 2000\nmax_duty", "timeout_s is 2000"),
        ("picoscope", "max_duty", "band_hz = [3000, 800]\nmax_duty", "put the lower frequency first"),
        ("picoscope", "max_duty", "band_hz = [0.8, 3]\nmax_duty", "give it in hertz"),
        ("picoscope", "max_duty", "stray_current_a = 100\nmax_duty", "stray_current_a is over 10%"),
        ("picoscope-references", "4000a", "5000a", "digitizer.ranges_v is"),
        ("picoscope-references", "ranges_v", "average_of = 32\nsample_rate_hz = 5e4\nranges_v", "over 1 MS/s"),
        ("audio", "# full_scale_v = [1.23, ", "full_scale_v = [", "one voltage for each of the 2 input_numbers"),
        ("audio", "# full_scale_v = [1.23", "full_scale_v = [1230", "digitizer.full_scale_v.1 is 1230"),
        ("audio", "[1, 2]", "[0, 1]", "digitizer.input_numbers.1 is 0"),
        ("audio", "[1, 2]", "[2, 2]", "an input twice"),
        ("audio", '"UMC404HD"', '" "', "device is empty"),
        ("apsu", "22:7310", "22", "digitizer.boxes.2.address: '192.0.2.22' is not an address"),
        ("apsu", "[1, 2]", "[1, 1]", "none twice"),
        ("apsu", "[1, 2]", "[1, 2, 3]", "each of the digitizer's 6 inputs"),
        ("apsu", "mains_hz = 50", "", "magnetometer.mains_hz is missing"),
        ("apsu", "= 50000", "= 50.0", "magnetometer.expected_field_nt is 50.0"),
        ("apsu", '"east"', '"north"', "same name"),
        ("apsu", "ttyACM0", "ttyUSB0", "same port"),
        ("apsu", 'role = "signal"', 'role = "signal"\nnearby = true', "can be nearby"),
        ("nearby-reference", "?P<field>", "", "must have a group"),
        ("nearby-reference", "F=(", "F=((", "not a regular expression"),
    ],
)
def test_a_mistake_is_named_by_its_key(example, old, new, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        validate(Rig, tomllib.loads(TEXTS[example].replace(old, new)), "rig")


@settings(max_examples=60)
@given(
    st.sampled_from(list(TEXTS.values())),
    st.data(),
    st.recursive(
        st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("model"), inner),
    ),
)
def test_any_value_at_any_key_is_taken_or_refused_in_words(text, data, value):
    rig = table = tomllib.loads(text)
    while True:
        key = data.draw(st.sampled_from(list(table) if isinstance(table, dict) else range(len(table))))
        if not isinstance(table[key], dict | list) or data.draw(st.integers(0, 3)) == 3:
            break
        table = table[key]
    table[key] = value
    try:
        assert validate(Rig, rig, "rig").inputs("signal")
    except InputError as error:
        assert str(error).startswith("rig: ")


def test_the_manual_has_every_key():
    def keys(kind):
        for name, field in getattr(kind, "model_fields", {}).items():
            yield name
            yield from keys(field.annotation)
        for part in get_args(kind):
            yield from keys(part)

    assert "good_states" in set(keys(Rig))
    assert [key for key in set(keys(Rig)) if not re.search(rf"[`\[.]{key}[`\]]", page("rig-files.md"))] == []


def test_the_manual_has_every_fault():
    with Bench() as bench, ApsuBench(Site(ground=CurveGround()), boxes=1) as boxes:
        bench.add_gps()
        names = {name.replace("box1", "boxN") for name in bench.faults.known | boxes.faults.known}
    assert [name for name in names if f"`{name}`" not in page("bench.md")] == []
