"""A loop's inductance and resistance against Neumann's integral and closed forms, and the capacitors that tune it."""

import itertools

import numpy as np
import pytest
from scipy.special import j1

from dsp.circuit.bank import nearest, resonance_hz, tuning_capacitance_f
from dsp.circuit.loop import Cable, cable_length_m, copper_ohm_per_m, external_inductance_h, loop_circuit
from dsp.earth.layout import Earth, Loop

MU0 = 4e-7 * np.pi
CABLE = Cable(6e-6)


def outline(round_, half_m, corners=240):
    """The corners of a closed polygon, as x + iy."""
    if round_:
        return half_m * np.exp(2j * np.pi * np.arange(corners + 1) / corners)
    along = np.sin(np.linspace(-np.pi / 2, np.pi / 2, corners // 4 + 1))[:-1]
    sides = np.concatenate([half_m * (1 + 1j * along) * 1j**side for side in range(4)])
    return np.r_[sides, sides[0]]


def neumann_h(first, second, height_m):
    """mu0 / 4 pi times the double integral of dl . dl' / distance: exact along `second`, by Gauss along `first`."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    steps, others = np.diff(first), np.diff(second)
    points = (first[:-1, None] + steps[:, None] * (nodes + 1) / 2).ravel()
    heading = others / np.abs(others)
    seen = (points[:, None] - second[:-1]) / heading
    off_m = np.maximum(np.hypot(seen.imag, height_m), 1e-12)
    potential = np.arcsinh((np.abs(others) - seen.real) / off_m) + np.arcsinh(seen.real / off_m)
    return MU0 / (4 * np.pi) * np.sum(((steps[:, None] * weights / 2).reshape(-1, 1) / heading).real * potential)


@pytest.mark.parametrize("shape", ["circle", "square", "eight", "square-eight"])
@pytest.mark.parametrize(("size_m", "turns"), [(50, 1), (10, 3)])
def test_inductance_is_neumanns_integral_over_every_pair_of_turns(shape, size_m, turns):
    pitch_m = CABLE.pitch_m
    section = [0, pitch_m, pitch_m * np.exp(1j * np.pi / 3)][:turns]  # outwards, and up
    lobes = [(0, 1), (size_m + (3 if turns > 1 else 1) * pitch_m, -1)][: 1 + shape.endswith("eight")]
    wires = [
        (centre_m + outline("square" not in shape, size_m / 2 + place.real), place.imag, sense)
        for centre_m, sense in lobes
        for place in section
    ]
    expected_h = sum(
        one[2] * other[2] * neumann_h(one[0], other[0], CABLE.radius_m if one is other else one[1] - other[1])
        for one, other in itertools.product(wires, repeat=2)
    )
    # The closed forms drop terms in the bundle's width over the size.
    assert external_inductance_h(Loop(shape, size_m, turns), CABLE) == pytest.approx(expected_h, rel=0.004)


def test_turns_that_lie_apart_have_less_inductance():
    loop, apart = Loop("circle", 50, 2), Cable(6e-6, 0.1)
    lost_h = external_inductance_h(loop, CABLE) - external_inductance_h(loop, apart)
    assert lost_h == pytest.approx(2 * MU0 * 25 * np.log(0.1 / CABLE.pitch_m))


def test_copper_meets_its_limits_at_low_and_high_frequency():
    direct = 1.7241e-8 / 6e-6
    slow = copper_ohm_per_m(CABLE, 1, 1.0)
    assert (slow.real, slow.imag / (2 * np.pi)) == pytest.approx((direct, MU0 / (8 * np.pi)), rel=1e-6)
    skin_depth_m = np.sqrt(1.7241e-8 / (np.pi * 1e6 * MU0))
    fast = direct * (CABLE.radius_m / (2 * skin_depth_m) + 1 / 4)
    assert copper_ohm_per_m(CABLE, 1, 1e6).real == pytest.approx(fast, rel=1e-3)
    # Eddy currents in a weak, uniform field B lose pi omega^2 B^2 a^4 / (8 rho) per metre.
    field_t = MU0 / (2 * np.pi * CABLE.pitch_m)
    eddies = np.pi * (2 * np.pi * 100 * field_t) ** 2 * CABLE.radius_m**4 / (4 * 1.7241e-8)
    assert (copper_ohm_per_m(CABLE, 2, 100) - copper_ohm_per_m(CABLE, 1, 100)).real == pytest.approx(eddies, rel=1e-3)


@pytest.mark.parametrize("resistivity_ohm_m", [1.0, 10.0, 1000.0])
def test_the_grounds_part_is_that_of_a_circle_on_a_half_space(resistivity_ohm_m):
    omega, radius_m, turns = 2 * np.pi * 2100, 50.0, 2
    k = np.geomspace(1e-6, 20, 40_000)
    u = np.sqrt(k**2 + 1j * omega * MU0 / resistivity_ohm_m)
    added_h = MU0 * np.pi * (turns * radius_m) ** 2 * np.trapezoid((k - u) / (k + u) * j1(k * radius_m) ** 2, k)
    loop = Loop("circle", 2 * radius_m, turns)
    found = loop_circuit(loop, CABLE, 2100, Earth(49_000, 60, resistivity_ohm_m=(resistivity_ohm_m,)))
    free = loop_circuit(loop, CABLE, 2100)
    assert found.inductance_h - free.inductance_h == pytest.approx(added_h.real, rel=0.01)
    assert found.resistance_ohm - free.resistance_ohm == pytest.approx(-omega * added_h.imag, rel=0.01)


def test_an_eight_takes_the_cable_of_both_its_lobes():
    assert cable_length_m(Loop("square-eight", 25, 3)) == 600
    assert loop_circuit(Loop("eight", 100 / np.pi), CABLE, 2000).dc_resistance_ohm == pytest.approx(0.5747, rel=1e-4)


def test_a_millihenry_and_a_microfarad_resonate_at_5033_hz():
    assert resonance_hz(1e-3, 1e-6) == pytest.approx(5032.92, abs=0.01)
    assert tuning_capacitance_f(1e-3, 5032.92) == pytest.approx(1e-6, rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_no_combination_of_a_bank_is_nearer_or_as_near_with_fewer(seed):
    rng = np.random.default_rng(seed)
    bank_f = list(1e-6 * rng.choice([0.1, 0.22, 0.47, 1, 1, 2, 2.2, 4.7, 10], rng.integers(1, 9)))
    wanted_f = sum(bank_f) * 10 ** rng.uniform(-2, 0.2)
    every = [some for count in range(len(bank_f)) for some in itertools.combinations(bank_f, count + 1)]
    best = min(every, key=lambda some: (round(abs(sum(some) - wanted_f), 13), len(some)))
    found = nearest(bank_f, wanted_f)
    assert (found.capacitance_f, len(found.capacitors_f)) == (pytest.approx(sum(best)), len(best))
    assert all(found.capacitors_f.count(value) <= bank_f.count(value) for value in found.capacitors_f)
