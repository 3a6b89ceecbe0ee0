"""The layered ground against brute force and closed forms, and as the site renders it."""

import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hardware_sim.site.bloch import Shape
from hardware_sim.site.ground import Aquifer, LayeredGround
from hardware_sim.site.layers import Hearing
from hardware_sim.site.loop import Repetition
from hardware_sim.site.scene import Grid, Receiver
from hardware_sim.site.sequences import Pulse, Repeated, after_pulses
from hardware_sim.site.site import Site
from hardware_sim.site.water import Signal
from tests.support.earth import GROMBACHER, GatedSite, seeded_site
from tests.support.geology import AQUIFERS

AGES_S, OFFSET_HZ, INSTANT = np.array([0.008, 0.02, 0.05, 0.08]), 3.0, Shape(1e-7)
TURNING = 2 * np.pi * OFFSET_HZ
WATERS_S = [(0.3, 0.3, 0.5), (0.2, 0.3, 0.5), (0.04, 0.25, 0.4), (0.012, 0.015, 0.03)]  # T2*, T2 and T1
LOOP = Receiver()


@pytest.fixture(scope="module")
def oracle(shared):
    return SimpleNamespace(**runpy.run_path(str(shared / "bloch_oracle.py")))


def one_place(*times_s, **keys):
    """Where a moment of 1 A s tips by 1 rad, and m = 1 gives 1 V."""
    waters = Aquifer(0, 1, 1.0, *times_s, **keys).waters()
    return Hearing(np.ones(1).tobytes(), 48.0, {water: np.array([share + 0j]) for water, share in waters})


def at_the_carrier(signal):
    return signal.envelope_v(AGES_S) * np.exp(1j * TURNING * AGES_S)


@pytest.mark.parametrize("times_s", WATERS_S)
@pytest.mark.parametrize("tip_rad", [1.5, 7.0])
def test_a_pulse_a_pair_and_a_train_are_those_of_brute_force(oracle, times_s, tip_rad):
    heard, water = one_place(*times_s), oracle.Water(*times_s[::-1], OFFSET_HZ, spacing=3, reach=1500)
    first = Pulse(tip_rad, Shape(0.02), OFFSET_HZ)
    found = at_the_carrier(Signal(after_pulses(heard, [first])))
    assert found == pytest.approx(oracle.rectangular(water, tip_rad, 0.02, AGES_S, 100), abs=1e-3)

    second = Pulse(2 * tip_rad, Shape(0.04), OFFSET_HZ, 0.05, 0.05 * TURNING - np.pi / 2)  # in quadrature: an echo
    found = 1j * at_the_carrier(Signal(after_pulses(heard, [first, second])))
    pulses = [(0, 0.02, tip_rad, 0), (0.05, 0.04, 2 * tip_rad, np.pi / 2)]
    assert found == pytest.approx(oracle.sequence(water, pulses, AGES_S, 100), abs=2e-3)

    found = at_the_carrier(Repeated(heard, Shape(0.01), OFFSET_HZ, 0.1, 0.09 * TURNING + np.pi).signal(tip_rad))
    assert found == pytest.approx(oracle.train(water, tip_rad, 0.01, 0.1, True, AGES_S, 50), abs=2e-3)


def test_water_relaxes_while_a_mistuned_loop_rises_and_rings():
    shape, t1_s, t2_s = Shape(0.02, 0.004, 30.0), 0.05, 0.02

    def bloch(t_s, state):
        (m, mz), tipping = state, 2.5 / 0.02 * shape.envelope(np.array(t_s))
        return [(1j * TURNING - 1 / t2_s) * m + tipping * mz, (1 - mz) / t1_s - (tipping.conj() * m).real]

    late = solve_ivp(bloch, (0, 0.02 + shape.delay_s + 0.05), [0j, 1], rtol=1e-7, atol=1e-9).y[0, -1]
    signal = Signal(after_pulses(one_place(t2_s, t2_s, t1_s), [Pulse(2.5, shape, OFFSET_HZ)]))
    assert at_the_carrier(signal)[2] == pytest.approx(late, rel=0.005)


@pytest.mark.parametrize("line", ["lorentzian", "gaussian"])
def test_a_free_decay_has_its_lines_shape_and_falls_to_1_over_e_in_t2star(line):
    signal = Signal(after_pulses(one_place(0.05, 0.25, line=line), [Pulse(np.pi / 2, INSTANT, 0.0)]))
    dephased = 0.8 * (AGES_S / 0.05) ** (2 if line == "gaussian" else 1)
    assert signal.envelope_v(AGES_S) == pytest.approx(np.exp(-AGES_S / 0.25 - dephased), abs=1e-3)


def test_a_spread_of_t2_is_log_normal():
    signal = Signal(after_pulses(one_place(0.05, t2_spread=0.5), [Pulse(np.pi / 2, INSTANT, 0.0)]))
    t2_s = 0.05 * np.exp(0.5 * np.random.default_rng(0).standard_normal(200_000))
    assert signal.envelope_v(AGES_S) == pytest.approx(np.exp(-AGES_S[:, None] / t2_s).mean(axis=1), abs=3e-3)


def test_water_has_not_recovered_from_the_pulses_before():
    heard, left = one_place(0.2, 0.2, 1.0), np.exp(-0.5)
    pair = [Pulse(1.2, INSTANT, 0.0), Pulse(0.9, INSTANT, 0.0, 0.5)]
    found = Signal(after_pulses(heard, pair, cycled=True)).envelope_v(np.zeros(1))
    assert found == pytest.approx(np.sin(0.9) * (1 - (1 - np.cos(1.2)) * left), abs=1e-5)
    found = Repeated(heard, INSTANT, 0.0, 0.5, None).signal(1.2).envelope_v(np.zeros(1))
    assert found == pytest.approx(np.sin(1.2) * (1 - left) / (1 - left * np.cos(1.2)), abs=1e-5)


@pytest.mark.parametrize("alternating", [False, True])
def test_single_pulses_sent_like_a_train_sound_like_one(alternating):
    """By two routes through the code, at the loop and at a receiver beside it."""
    ground = LayeredGround((Aquifer(5, 20, 0.2, 0.1, 0.15, 0.25),))
    one_by_one, train = Site(ground=ground), Site(ground=ground)
    hz, period_s = 2123.0, 200.3 / 2123.0
    for number in range(4):
        one_by_one.loop.drive(number * period_s, hz, 21, -4.0 if alternating and number % 2 else 4.0)
    train.loop.trains.append(Repetition(train.loop.amplified(0, hz, 21, 4.0), period_s, alternating, 4, lambda: np.inf))
    grid, receivers = Grid(1e-4, 3050, 2000), [LOOP, Receiver("near", 60.0, 0.0, False)]
    for ours, theirs in zip(
        one_by_one.water.render(grid, receivers), train.driven_water.render(grid, receivers), strict=True
    ):
        assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max()


def test_the_stated_decay_is_the_one_rendered_and_is_weaker_soon_after_another_pulse():
    site = Site(ground=LayeredGround((Aquifer(5, 20, 0.2, 0.03, 0.05, 1.0),)))
    for start_s in (0.0, 0.6):
        site.loop.drive(start_s, 2125.0, 85, 1.0)
    first, second = site.loop.emissions()
    ((rested_v, _),), ((amplitude_v, t2star_s),) = (site.water.after(pulse, LOOP) for pulse in (first, second))
    grid = Grid(1e-4, 6900, 500)
    age_s = grid.t_s - second.time_zero_s
    pole = 2j * np.pi * site.field.larmor_hz(0) - 1 / t2star_s
    stated_v = (amplitude_v * np.exp(pole * age_s + 1j * second.zero_phase_rad)).real
    assert site.water.render(grid, [LOOP])[0] == pytest.approx(stated_v, abs=0.005 * stated_v.max())
    assert (t2star_s, abs(amplitude_v / rested_v) < 0.8) == (pytest.approx(0.03), True)


def test_a_graded_boundary_is_a_staircase_of_thin_layers():
    graded = LayeredGround((Aquifer(0, 10, 0.05), Aquifer(10, 30, 0.3, graded_m=8)))
    stairs = [Aquifer(top_m, top_m + 0.25, 0.05 + 0.25 * (top_m - 5.875) / 8) for top_m in np.arange(6, 14, 0.25)]
    stepped = LayeredGround((Aquifer(0, 6, 0.05), *stairs, Aquifer(14, 30, 0.3)))
    sharp = replace(graded, layers=(Aquifer(0, 10, 0.05), Aquifer(10, 30, 0.3)))
    graded_v, stepped_v, sharp_v = (ground.decays(2.0, LOOP, 0.04)[0][0] for ground in (graded, stepped, sharp))
    assert abs(graded_v - stepped_v) < 0.02 * abs(graded_v - sharp_v)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"t2_s": 0.1}, "t2star_s <= t2_s"),
        ({"t1_s": 0.1}, "t1_s"),
        ({"line": "voigt"}, "gaussian"),
        ({"graded_m": 9}, "grade"),
    ],
)
def test_an_impossible_layer_is_refused(keys, named):
    with pytest.raises(ValueError, match=named):
        Aquifer(4, 20, 0.2, **keys)


def test_seeded_sites_vary_and_know_their_truth():
    sites = [seeded_site(seed) for seed in range(40)]
    assert {len(site.rocks) for site in sites} == {2, 3, 4, 5, 6}
    assert 0.35 < np.mean([layer.graded_m > 0 for site in sites for layer in site.ground.layers[1:]]) < 0.65
    for site in sites:
        layers, first = site.ground.layers, next(at for at, rock in enumerate(site.rocks) if rock in AQUIFERS)
        assert site.aquifer_top_m == layers[first].top_m < 30
        assert site.t2_s(140.0) == pytest.approx(layers[-1].t2_s)
        column_m = sum(layer.water * (layer.bottom_m - layer.top_m) for layer in layers)  # which a grade only moves
        assert site.water_above_m(150.0) == pytest.approx(column_m, abs=0.003)


def test_gated_trains_scatter_by_their_error_bars():
    ground, asked = LayeredGround(), {"sequences": GROMBACHER[::3], "train_s": 20}
    clean, noisy = (GatedSite(ground, 1, density).trains(**asked) for density in (1e-15, 4e-9))
    clean_nv, noisy_nv = (found.amplitude_nv * np.exp(1j * found.phase_rad) for found in (clean, noisy))
    assert np.mean(np.abs((noisy_nv - clean_nv) / noisy.sd_nv) ** 2) / 2 == pytest.approx(1, abs=0.25)
    assert noisy.sd_nv[0, 0] == pytest.approx(4 / np.sqrt(20 * 17.5 / 94), rel=0.05)  # a window is 17.5 ms of every 94
