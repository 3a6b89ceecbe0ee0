"""The spin engine against Bloch's equations by brute force, closed forms, and MRSmatlab's kernels."""

import csv
import json

import numpy as np
import pytest

from dsp.earth.kernel import Layout
from dsp.earth.layout import Earth, Loop
from dsp.spins import table
from dsp.spins.line import Water, signal
from dsp.spins.sequence import Pulse, Rest, Sequence, Spoil, Step
from dsp.spins.tips import TIPS_RAD, as_columns, reading

NOW = np.zeros(1)
INSTANT = Pulse.rectangular(1e-7)
MIDDLES = (np.arange(1200) + 0.5) / 1200


def rows_of(shared, name):
    with (shared / "data/bloch" / name).open() as file:
        return list(csv.DictReader(file))


def swept(length_s, below_hz, drive):
    return Pulse(length_s, tuple(Step(length_s / len(below_hz), *pair) for pair in zip(drive, below_hz, strict=True)))


LINEAR = swept(0.06, 100 * (1 - MIDDLES), np.ones(len(MIDDLES)))
TANH = swept(0.08, (_hz := -200 * (1 - np.tanh(3 * MIDDLES))), 1 / (1 + (_hz / 102.184) ** 2))


def sequence_of(case):
    """With the tip of 1 rad, by which its pulses are scaled."""
    if case["experiment"] == "train":
        return Sequence.train(Pulse.rectangular(case["seconds"], case["tip"]), case["period"], case["alternating"])
    pulses = case.get("pulses") or [[0, case["seconds"], case.get("tip"), 0]]
    if case["experiment"] == "pair":
        pulses = zip((0, case["gap"]), [case["seconds"]] * 2, case["tips"], case["phases"], strict=True)
    pairs = (
        (Rest(gap_s), Pulse.rectangular(length_s, tip * np.exp(1j * phase))) for gap_s, length_s, tip, phase in pulses
    )
    return Sequence(tuple(segment for pair in pairs for segment in pair))


def test_every_experiment_of_the_oracle_is_met_within_its_tolerance(shared):
    cases = json.loads((shared / "data/bloch/oracle_values.json").read_text())
    for case in cases:
        water = Water(*(case["water"][key] for key in ("t1", "t2", "t2star")))
        (m,) = signal(sequence_of(case), water, np.ones(1), case["water"]["offset_hz"], np.array(case["times"]))
        assert m == pytest.approx(np.array(case["m"]) @ [1, 1j], abs=0.001), case
    assert len(cases) >= 11


@pytest.mark.parametrize(
    ("name", "pulse", "water"),
    [("linear", LINEAR, Water()), ("tanh", TANH, Water()), ("tanh_relaxing", TANH, Water(0.2, 0.1))],
)
def test_adiabatic_pulses_meet_the_oracle(shared, name, pulse, water):
    rows = [row for row in rows_of(shared, "adiabatic_magnetisation.csv") if row["pulse"] == name]
    tips_rad = 2.67513e8 * pulse.length_s * np.array([float(row["corotating_t"]) for row in rows])
    expected = [complex(float(row["oracle_re"]), float(row["oracle_im"])) for row in rows]
    assert signal(Sequence.single(pulse), water, tips_rad, 0.0, NOW)[:, 0] == pytest.approx(expected, abs=0.001)


def test_a_stack_that_does_not_recover_fully_starts_from_ernsts_magnetisation():
    tips_rad, left = np.array([0.5, np.pi / 2, 2.5]), np.exp(-1.5)
    m = signal(Sequence.single(INSTANT, recovery_s=1.5), Water(1.0, 0.5), tips_rad, 3.0, NOW)[:, 0]
    assert m == pytest.approx(np.sin(tips_rad) * (1 - left) / (1 - left * np.cos(tips_rad)), abs=1e-5)


def test_a_gaussian_line_falls_to_one_in_e_at_t2star():
    t_s = np.array([0.05, 0.1, 0.2])
    m = signal(Sequence.single(INSTANT), Water(0.6, 0.4, 0.1, 1.0), np.array([np.pi / 2]), 0.0, t_s)[0]
    assert m == pytest.approx(np.exp(-t_s / 0.4 - 0.75 * (t_s / 0.1) ** 2), abs=1e-4)


@pytest.mark.parametrize("ground", ["insulator", "layered"])
def test_kernels_of_every_sequence_meet_mrsmatlabs(shared, ground):
    layered = {"resistivity_ohm_m": (100.0, 5.0, 50.0), "thickness_m": (10.0, 15.0)} if ground == "layered" else {}
    layout, rows = Layout(Earth(48_000, 60, **layered), Loop("circle", 50)), rows_of(shared, "mrsmatlab_soundings.csv")
    pulse = Pulse.rectangular(0.04)
    echo = [Sequence((Pulse.rectangular(1e-7, sign), Pulse.rectangular(1e-7, 2j))) for sign in (1, -1)]
    names = {row["sequence"] for row in rows if row["ground"] == ground}
    for name in names:
        own = [row for row in rows if (row["ground"], row["sequence"]) == (ground, name)]
        moments_as = np.array([float(row["drive"]) for row in own]) * (0.06 if "adiabatic" in name else 1)
        if name == "echo":  # what the second pulse turns to conj(m); the rest does not refocus
            quadrature = [
                Sequence((Pulse.rectangular(1e-7, sign * 1j), Pulse.rectangular(1e-7, 2j))) for sign in (1, -1)
            ]
            parts = [signal(one, Water(), TIPS_RAD, 0.0, NOW) for one in (*echo, *quadrature)]
            m = (parts[0] - parts[1] + 1j * (parts[2] - parts[3])) / 4
        elif name.startswith("recovery"):
            delay_s = float(name.split("_")[1].removesuffix("ms")) / 1000
            m = signal(Sequence((INSTANT, Spoil(), Rest(delay_s), INSTANT)), Water(0.3, 0.3), TIPS_RAD, 0.0, NOW)
        else:
            offset_hz = {"fid_plus_5hz": 5.0, "fid_minus_10hz": -10.0}.get(name, 0.0)
            m = signal(Sequence.single(LINEAR if "adiabatic" in name else pulse), Water(), TIPS_RAD, offset_hz, NOW)
        found_nv = 1e9 * np.einsum(
            "qtz,t->qz", layout.by_tip(moments_as, np.array([5, 10, 20, 40.0])), as_columns(m[None])[0, :, 0]
        )
        slabs = ("5_10m", "10_20m", "20_40m")
        theirs = np.array(
            [[complex(float(row[f"{slab}_re_nv"]), float(row[f"{slab}_im_nv"])) for slab in slabs] for row in own]
        )
        assert (np.abs(found_nv - theirs).max(axis=0) < 0.01 * np.abs(theirs).max(axis=0)).all(), name
    assert len(names) >= 8


def read(tabulated, water, tips_rad):
    axes = (table.LN_T2, table.LN_T1_OVER_T2, table.LN_T2_OVER_T2STAR, table.GAUSSIAN_SHARE)
    values = (*np.log([water.t2_s, water.t1_s / water.t2_s, water.t2_s / water.t2star_s]), water.gaussian_share)
    weights = np.einsum(
        "a,b,c,d->abcd", *(axis.weights(np.array(value)) for axis, value in zip(axes, values, strict=True))
    )
    return reading(tips_rad).T @ np.tensordot(weights.ravel(), tabulated, 1)


def test_steady_state_soundings_are_met_through_the_table(shared):
    layout, water = Layout(Earth(50_488, 70), Loop("square", 50)), Water(0.5, 0.35, 0.2)
    rows = [row for row in rows_of(shared, "steady_state_soundings.csv") if row["periods"] in ("200", "800")]
    for key in {(row["periods"], row["pulse_s"], row["polarity"], row["offset_hz"]) for row in rows}:
        own = [row for row in rows if (row["periods"], row["pulse_s"], row["polarity"], row["offset_hz"]) == key]
        periods, pulse_s, offset_hz = float(key[0]), float(key[1]), float(key[3])
        sequence = Sequence.train(Pulse.rectangular(pulse_s), periods / (2149.6 - offset_hz), key[2] == "alternating")
        t_s, currents_a = (np.array([float(row[column]) for row in own]) for column in ("time_s", "current_a"))
        axes = np.einsum(
            "a,b,c,d->abcd",
            table.LN_T2.weights(np.log(water.t2_s)),
            table.LN_T1_OVER_T2.weights(np.log(water.t1_s / water.t2_s)),
            table.LN_T2_OVER_T2STAR.weights(np.log(water.t2_s / water.t2star_s)),
            table.GAUSSIAN_SHARE.weights(np.array(0.0)),
        )
        m = np.tensordot(axes.ravel(), table.tabulated(sequence, offset_hz, 0.0, t_s, t_s), 1)
        found_nv = 1e9 * np.einsum("qt,tq->q", layout.by_tip(pulse_s * currents_a, np.array([5.0, 15.0]))[..., 0], m)
        theirs = np.array([complex(float(row["re_nv"]), float(row["im_nv"])) for row in own])
        assert np.abs(found_nv - theirs).max() < 0.01 * np.abs(theirs).max(), key


@pytest.mark.parametrize(
    "sequence",
    [Sequence.single(Pulse.rectangular(0.04), 3.0), Sequence.train(Pulse.rectangular(0.01), 0.094, False)],
    ids=["single", "train"],
)
def test_a_table_gives_any_water_as_the_engine_does(sequence):
    random, t_s = (
        np.random.default_rng(0),
        np.array([0.012, 0.03, 0.06, 0.08] + [0.3, 0.8] * (not sequence.is_steady_state)),
    )
    tabulated, worst = table.tabulated(sequence, 1.3, 0.0, t_s, t_s), []
    for _ in range(12):
        t2_s, tips_rad = np.exp(random.uniform(np.log(0.03), np.log(1.0))), np.r_[0.15, random.uniform(0, 12, 7)]
        water = Water(t2_s * random.uniform(1, 3), t2_s, max(0.02, t2_s * random.uniform(0.15, 1)), random.uniform())
        worst.append(np.abs(read(tabulated, water, tips_rad) - signal(sequence, water, tips_rad, 1.3, t_s)).max())
    assert max(worst) < 0.005  # of the equilibrium magnetisation: half an inversion's error floor
