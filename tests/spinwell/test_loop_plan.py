"""`spinwell plan loop`."""

import numpy as np
import pytest

import spinwell
from tests.support.cli import document, refusal
from tests.support.cli import spinwell as command
from tests.support.paths import ROOT

CABLE = ("--wire-mm2", 6, "--larmor", 2100)
CIRCLE = ("plan", "loop", "--loop", "circle:50", "--turns", 1, *CABLE)
SITE = {"loop": "circle:50", "turns": 1, "wire_mm2": 6, "inclination_deg": 60}
OMEGA = 2 * np.pi * 2100


def codes(plan):
    return {finding["code"] for finding in plan["findings"]}


@pytest.fixture
def rig(tmp_path):
    text = (ROOT / "deploy/rigs/picoscope.toml").read_text("utf-8").partition("[capacitors]")[0]
    text = text.replace("[transmitter]", "[transmitter]\nmax_loop_v = 150")
    (path := tmp_path / "rig.toml").write_text(
        f"{text}\n[capacitors]\nbank_uf = [1, 2, 2, 5, 10]\nmax_voltage_v = 900\n"
    )
    return path


def test_a_circle_has_its_textbook_circuit_and_no_moment_without_a_limit():
    plan = document(*CIRCLE)
    radius_m = np.sqrt(6e-6 / np.pi)
    assert plan["inductance_h"] == pytest.approx(4e-7 * np.pi * 25 * (np.log(8 * 25 / radius_m) - 1.75), rel=1e-3)
    assert plan["dc_resistance_ohm"] == pytest.approx(np.pi * 50 / (58 * 6), rel=1e-3)
    assert 1.01 < plan["resistance_ohm"] / plan["dc_resistance_ohm"] < 1.02  # a skin depth is about the radius
    assert OMEGA**2 * plan["inductance_h"] * plan["capacitance_f"] == pytest.approx(1)
    assert (plan["largest"], plan["bank"], "limits_unknown" in codes(plan)) == (None, None, True)
    result = spinwell.plan_loop(2100, loop="circle:50", turns=1, wire_mm2=6)
    assert (result.to_dict(), result.capacitance_f) == (plan, plan["capacitance_f"])
    assert "0.3183 mH" in command(*CIRCLE)[1]


def test_a_rig_gives_its_bank_and_its_limits(rig):
    plan = document(*CIRCLE, "--rig", rig)
    assert plan["bank"]["capacitors_f"] == pytest.approx([10e-6, 5e-6, 2e-6, 1e-6])
    assert plan["bank"]["resonance_hz"] == pytest.approx(2100 * np.sqrt(plan["capacitance_f"] / 18e-6))
    largest = plan["largest"]
    assert (largest["limited_by"], largest["loop_v"]) == ("max_loop_v", pytest.approx(150))
    assert largest["moment_as"] == pytest.approx(0.04 * 150 / np.hypot(OMEGA * 0.3183e-3, 0.459), rel=1e-3)
    assert largest["capacitor_v"] == pytest.approx(largest["current_a"] / (OMEGA * 18e-6))
    assert document(*CIRCLE, "--rig", rig, "--max-capacitor-v", 90)["largest"]["limited_by"] == "max_capacitor_v"
    assert "max_pulse_s" in refusal(*CIRCLE, "--rig", rig, "--pulse", 1)
    assert "band_hz" in refusal(*CIRCLE, "--rig", rig, "--larmor", 500)


@pytest.mark.parametrize(
    ("limit", "shown"),
    [("max_current_a", "current_a"), *((f"max_{key}", key) for key in ("loop_v", "capacitor_v", "drive_v"))],
)
def test_the_tightest_limit_is_met_exactly_and_named(limit, shown):
    loose = {"max_current_a": 500, "max_loop_v": 5000, "max_capacitor_v": 5000, "max_drive_v": 500}
    largest = spinwell.plan_loop(2100, **SITE, **loose | {limit: 20}).document["largest"]
    assert (largest["limited_by"], largest[shown]) == (limit, pytest.approx(20))


def test_a_bank_that_cannot_tune_the_loop_costs_current_and_says_so():
    tuned, off = (spinwell.plan_loop(2100, max_drive_v=40, bank_uf=bank, **SITE) for bank in (None, [10, 2]))
    share = off.document["largest"]["current_a"] / tuned.document["largest"]["current_a"]
    assert share == pytest.approx(off.document["bank"]["current_share"])
    assert (share < 0.25, codes(off.document) - codes(tuned.document)) == (True, {"bank_mistuned"})
    assert len(off.plot().axes[0].lines) == 3


def test_a_metre_of_water_at_the_depth_gives_three_standard_deviations():
    site = {"loop": "circle:30", "turns": 3, "inclination_deg": 60, "resistivity_ohm_m": 20}
    largest = spinwell.plan_loop(2100, wire_mm2=6, max_current_a=25, noise_nv=20, **site).document["largest"]
    assert largest["noise_nv"] == pytest.approx(np.hypot(20 * 3 * np.pi * 15**2 / 2500, 2))
    kernel = spinwell.kernel(np.geomspace(1 / 60, 1, 16), field_nt=2100 / 0.042576, depth_m=60, layers=200, **site)
    layer = np.searchsorted(kernel.boundaries_m, largest["depth_m"]) - 1
    signal_nv = 1e9 * np.linalg.norm(kernel.kernel_v[:, layer]) / np.diff(kernel.boundaries_m)[layer]
    assert (largest["depth_limited_by"], signal_nv / largest["noise_nv"]) == ("noise", pytest.approx(3, rel=0.05))


def test_advice_fits_the_cable_and_is_what_that_loop_would_give():
    asked = {"wire_mm2": 6, "max_current_a": 100, "shape": "circle", "depth_m": 25}
    result = spinwell.plan_loop(2100, cable_m=130, **asked)
    advised = result.document
    assert (advised["loop"], advised["turns"], advised["largest"]["depth_m"] >= 25) == ("circle:30", 1, True)
    assert max(plan["cable_m"] for plan in advised["candidates"]) <= 130
    assert [row[0] for row in result.table()[1]] == [f"circle:{size}" for size in (30, 40, 41, 25, 20)]
    assert spinwell.plan_loop(2100, loop="circle:30", **asked).document["largest"] == advised["largest"]
    assert not codes(advised) & {"turns_assumed", "depth_not_reached"}
    # A small bank tunes only a larger inductance.
    wound = spinwell.plan_loop(2100, cable_m=200, bank_uf=[0.5, 1, 2, 5], **asked).document
    assert (wound["turns"] > 1, "bank_mistuned" in codes(wound)) == (True, False)


def test_too_little_cable_gives_the_deepest_loop_and_a_warning():
    arguments = ("plan", "loop", *CABLE, "--shape", "circle", "--depth", 100, "--cable", 95, "--max-current", 100)
    plan = document(*arguments)
    assert (plan["loop"], "depth_not_reached" in codes(plan)) == ("circle:30", True)
    assert "circle:25" in command(*arguments)[1]
    assert "cable_short" in codes(document(*CIRCLE, "--cable", 100))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "give one, as --loop"),
        (("--depth", 30, "--cable", 400), "depends on its current"),
        (("--depth", 30, "--cable", 400, "--turns", 2), "turns is given without a loop"),
        (("--loop", "triangle:5"), "is not a loop"),
        (("--loop", "square:5", "--wire-mm2", 6e-6), "wire_mm2"),
        (("--loop", "square:5", "--larmor", 49_000), "larmor_hz"),
        (("--loop", "square:5", "--larmor", "nan"), "larmor_hz"),
        (("--loop", "square:5", "--spacing-mm", 0.005), "the copper is 2.8 mm thick"),
        (("--loop", "square:1", "--turns", 9, "--spacing-mm", 100), "too wide"),
        (("--loop", "square:5", "--turns", 900), "give fewer"),
        (("--loop", "square:5", "--bank-uf", "1e-6"), "bank_uf"),
        (("--loop", "square:5", "--receiver", "circle:2"), "leave out receiver"),
    ],
)
def test_bad_input_gets_one_line(arguments, words):
    assert words in refusal("plan", "loop", *CABLE, *arguments)
