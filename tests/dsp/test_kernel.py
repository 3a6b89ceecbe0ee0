"""Fields and kernels against closed forms, empymod, Bloch's equations in the laboratory frame, and MRSmatlab."""

from dataclasses import replace

import empymod
import numpy as np
import pytest

from dsp.earth.fields import MU0, Induction, loop_field
from dsp.earth.kernel import Layout, layer_boundaries, transverse
from dsp.earth.layout import Earth, Loop
from dsp.earth.placement import signal_gain
from dsp.earth.sensitivity import GAMMA, HZ_PER_NT, sensitivity
from dsp.inversion.data import Timing
from tests.support.earth import convergence, mont_rigi

LAYERED = Earth(48_000, 55, 20, resistivity_ohm_m=(50.0, 3.0, 200.0), thickness_m=(8.0, 25.0))
LARMOR_HZ = HZ_PER_NT * LAYERED.field_nt


def square(side_m, north_m=0.0, east_m=0.0):
    return north_m + 1j * east_m + side_m / 2 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j])


def empymod_field(path, places, depth_m, points):
    """Of straight wires through `path`, in tesla per ampere. Positions are north + i east."""
    wires = [path[:-1].real, path[1:].real, path[:-1].imag, path[1:].imag, 1e-3, 1e-3]
    ground = {"depth": [0, 8, 33], "res": [2e14, 50, 3, 200], "freqtime": LARMOR_HZ, "htarg": {"pts_per_dec": -1}}
    ground |= {"mrec": True, "srcpts": points, "strength": 1, "verb": 0}
    coils = [[places.real, places.imag, depth_m, *way] for way in ((0, 0), (90, 0), (0, 90))]
    return MU0 * np.array([empymod.bipole(wires, coil, **ground).sum(axis=-1) for coil in coils])


def test_the_field_on_a_loops_axis_is_the_textbooks():
    on_axis = np.zeros(1), np.zeros(1), 7.0
    assert loop_field(Loop("circle", 20, 3).lobes, *on_axis)[2] == pytest.approx(3 * MU0 * 100 / (2 * 149**1.5))
    assert loop_field(Loop("square", 20).lobes, *on_axis)[2] == pytest.approx(2 * MU0 * 100 / (np.pi * 149 * 249**0.5))


@pytest.mark.parametrize(
    ("loop", "path", "points"),
    [
        (Loop("circle", 40), 20.013 * np.exp(2j * np.pi * np.arange(73) / 72), 1),  # a polygon of the same area
        (Loop("square", 40, azimuth_deg=30), square(40) * np.exp(1j * np.pi / 6), 21),
        (Loop("square-eight", 30), np.r_[np.roll(square(30, 15)[:-1], -1), 15j, square(30, -15)[::-1]], 21),
    ],
)
def test_fields_in_layered_ground_agree_with_empymod(loop, path, points):
    path = path[np.r_[True, np.diff(path) != 0]]
    places, depths_m = np.array([3 + 2j, 17 - 9j, -26 + 11j, 8 + 55j]), np.array([5.0, 20.0, 45.0])
    induced = Induction(LAYERED, LARMOR_HZ, depths_m, 0.1, 500).field(
        loop.lobes, places.real, places.imag, slice(3), 12
    )
    for depth_m, added in zip(depths_m, induced, strict=True):
        theirs = empymod_field(path, places, depth_m, points)
        ours = loop_field(loop.lobes, places.real, places.imag, depth_m, added)
        assert np.abs(ours - theirs).max() < 0.005 * np.abs(theirs).max()
        assert np.abs(added).max() > 0.03 * np.abs(theirs).max()  # so the ground was put to the test


def test_a_kernel_agrees_with_protons_followed_through_the_pulse_in_empymods_fields():
    """Separated loops, conductive ground and an off-resonance pulse: every sign convention matters here."""
    depth_m, moment_as, cycles, offset_hz, step_m = 22.0, 3.0, 80, 6.0, 6.0
    axis_m = np.arange(-99, 100, step_m)
    places = (axis_m[:, None] + 1j * axis_m).ravel()
    sending, receiving = (empymod_field(path, places, depth_m, 7).T for path in (square(40), square(30, 10, 25)))
    dip, bearing = np.radians([55, 20])
    along = np.array([np.cos(dip) * np.cos(bearing), np.cos(dip) * np.sin(bearing), np.sin(dip)])
    pulse_s, spins = cycles / (LARMOR_HZ - offset_hz), np.tile(along, (len(places), 1))
    ticks = 32 * cycles
    for tick in range(ticks):  # dM/dt = gamma M x B, as a rotation about the total field
        field = 48e-6 * along + moment_as / pulse_s * (sending * np.exp(2j * np.pi * (tick + 0.5) / 32)).real
        size = np.linalg.norm(field, axis=1, keepdims=True)
        axis, angle = field / size, GAMMA * size * pulse_s / ticks
        kept = axis * (axis * spins).sum(axis=1, keepdims=True)
        spins = kept + (spins - kept) * np.cos(angle) + np.cross(spins, axis) * np.sin(angle)
    phasor = spins - np.outer(spins @ along, along) - 1j * np.cross(spins, along)  # M(t) = Re(phasor exp(i omega t))
    theirs = 2j * np.pi * LARMOR_HZ * 3.287e-3 * 48e-6 * (phasor * receiving).sum() * step_m**2  # d(flux)/dt

    layout = Layout(LAYERED, Loop("square", 40), Loop("square", 30, north_m=10, east_m=25))
    kernel = layout.kernel(np.array([moment_as]), 2 * np.pi * offset_hz * pulse_s)
    ours = kernel.layers(depth_m + np.array([-0.05, 0.05])).item() / 0.1
    assert abs(ours / theirs - 1) < 0.02  # the rotating frame neglects terms of about 1 %


def test_the_sounding_curve_agrees_with_mrsmatlabs(shared):
    moments_as, boundaries_m, theirs = mont_rigi(shared)
    ours = Layout(Earth(48_000, 60, 0, 281), Loop("circle", 20, 3)).kernel(moments_as).layers(boundaries_m)
    off = np.abs(ours.sum(axis=1) / theirs.sum(axis=1) - 1)
    assert np.median(off) < 0.015
    assert off.max() < 0.08


@pytest.mark.parametrize(
    "layout",
    [
        Layout(Earth(48_000, 60, resistivity_ohm_m=(10.0,)), Loop("square", 100)),
        Layout(Earth(48_000, 30), Loop("eight", 50, azimuth_deg=40)),
        Layout(Earth(48_000, 60), Loop("circle", 50), Loop("circle", 10, east_m=35)),
    ],
)
def test_the_integration_converges(layout):
    coarse, usual = (convergence(replace(layout, fineness=fineness), 1.4) for fineness in (0.4, 1.0))
    assert usual[0] < min(0.003, coarse[0] / 2)
    assert usual[1] < min(0.025, coarse[1] / 2)


def test_turns_temperature_and_bearing_act_as_they_must():
    def curve(moment_as=1.0, turns=1, azimuth_deg=0, **earth):
        layout = Layout(
            Earth(48_000, 20, **earth), Loop("square-eight", 20, turns, azimuth_deg=azimuth_deg), fineness=0.5
        )
        return layout.kernel(np.array([moment_as])).layers(np.array([4.0, 8, 16]))

    def same(volts):
        return pytest.approx(volts, rel=1e-3, abs=0)

    assert curve(0.5, turns=2) == same(2 * curve())
    assert curve(temperature_k=275) == same(curve() * 293 / 275)
    assert curve(azimuth_deg=70, declination_deg=70) == same(curve())
    assert curve(declination_deg=70) != same(curve())


def test_further_pulses_and_a_drifting_field_reuse_the_integral():
    Layout(Earth(51_000, 45), Loop("square", 30), fineness=0.5).kernel(np.array([1.0]))
    misses = sensitivity.cache_info().misses
    Layout(Earth(51_003, 45), Loop("square", 30), fineness=0.5).kernel(np.array([2.0, 3.0]), 0.4).layers(
        layer_boundaries(50, 9)
    )
    assert sensitivity.cache_info().misses == misses


@pytest.mark.parametrize(("t2_s", "tolerance"), [(0.2, 0.03), (0.08, 0.08)])
def test_counting_time_from_mid_pulse_allows_for_relaxation_during_it(t2_s, tolerance):
    pulse_s, tip_rad, spin = 0.04, np.pi / 2, np.array([0.0, 1.0])
    for _ in range(4000):
        spin += pulse_s / 4000 * (np.array([[-1 / t2_s, tip_rad / pulse_s], [-tip_rad / pulse_s, 0]]) @ spin)
    left = Timing(np.array([0.0, 1e-9]), pulse_s).decays(np.array([t2_s]))[0].item()
    assert transverse(np.array(tip_rad), 0.0).real * left == pytest.approx(spin[0], rel=tolerance)
    assert 1 / spin[0] - 1 > 3 * tolerance


def test_a_reference_inside_the_loop_cancels_signal_and_one_to_the_east_adds_to_it():
    """Mueller-Petke (2020), figures 4 and 5."""
    layout, moments_as = Layout(Earth(48_000, 60), Loop("circle", 50), fineness=0.6), np.geomspace(0.1, 10, 20)
    inside, east = (signal_gain(layout, Loop("circle", 10, 25, east_m=east_m), moments_as) for east_m in (0, 35))
    assert inside.mean() < 0.5
    assert east.mean() > 1.15
    assert (east > 1).mean() >= 0.8
