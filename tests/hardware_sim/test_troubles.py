"""The tuned loop, the receiver and the interference, each against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dsp.earth.kernel import Layout
from hardware_sim.bench import Bench
from hardware_sim.faults import Faults
from hardware_sim.site.bloch import Shape, tipped
from hardware_sim.site.ground import PROTON_HZ_PER_NT, Aquifer, CurveGround, EarthField, LayeredGround
from hardware_sim.site.interference import MotorDrive, Sferics
from hardware_sim.site.loop import Emission, Repetition
from hardware_sim.site.receiver import BandPass
from hardware_sim.site.scene import Grid, Receiver
from hardware_sim.site.site import Site
from hardware_sim.site.spins import Aquifer as DrivenAquifer
from hardware_sim.site.spins import Response
from hardware_sim.site.troubles import IDEAL, ORDINARY, SEVERE

LOOP, STEP_S, LARMOR_HZ = [Receiver()], 5e-5, 2000.0
FIELD = EarthField(LARMOR_HZ / PROTON_HZ_PER_NT, 0.0)


def dry_site(troubles, noise=()):
    return Site(field=FIELD, ground=CurveGround(0.0), noise=noise, troubles=troubles)


def with_fault(site, name, on_s=0.0):
    site.levels.follow(faults := Faults(lambda: on_s))
    faults.start(name)
    return site


@pytest.mark.parametrize("mistuning_hz", [0.0, 60.0])
def test_the_current_is_that_of_a_series_circuit(mistuning_hz):
    site = dry_site(replace(IDEAL, loop_ring_s=0.004, loop_mistuning_hz=mistuning_hz))
    site.loop.drive(0.0, LARMOR_HZ, 40, 0.01)
    grid, resonance = Grid(STEP_S, 0, 800), 2 * np.pi * (LARMOR_HZ + mistuning_hz)

    def circuit(t_s, state):  # L di/dt + R i + q / C = V, with 2 L / R = 4 ms and V / R = 0.193 A
        drive_a = 0.193 * np.sin(2 * np.pi * LARMOR_HZ * t_s) * (t_s < 0.02)
        return [state[1], 2 / 0.004 * (drive_a - state[1]) - resonance**2 * state[0]]

    exact_a = solve_ivp(circuit, (0, 0.04), [0, 0], t_eval=grid.t_s, rtol=1e-6, atol=1e-11).y[1]
    assert site.loop.current_a(grid) == pytest.approx(exact_a, abs=0.02 * 0.193)  # an envelope is good to 1 / (2 Q)


def test_the_receiver_hears_the_loop_ring_at_its_own_frequency():
    site = with_fault(dry_site(replace(IDEAL, loop_mistuning_hz=100.0)), "loop_ringing")
    site.loop.drive(0.0, LARMOR_HZ, 80, 1.0)
    volts = site.loop_volts(Grid(1 / 8400, 462, 88), LOOP)[0]  # four samples a cycle, from 15 ms after the drive
    assert volts[84:] == pytest.approx(volts[:4] * np.exp(-0.01 / 0.004), rel=1e-4, abs=1e-13)
    settled_a = 19.3 / np.hypot(1, 2 * np.pi * 100 * 0.004)
    assert np.hypot(volts[0], volts[1] * np.exp(1 / 33.6)) == pytest.approx(2e-6 * settled_a * np.exp(-3.75), rel=0.01)


@pytest.mark.parametrize("offset_hz", [0.0, 14.0, -42.0, 110.0, 300.0])
def test_spins_follow_the_current_as_it_flows(offset_hz):
    shape, tips_rad = Shape(0.04, 0.004, 30.0), np.array([0.2, 1.6, 7.0])

    def bloch(t_s, state):
        m, mz, tipping = state[:3], state[3:], tips_rad / 0.04 * shape.envelope(np.array(t_s))
        return np.r_[2j * np.pi * offset_hz * m + tipping * mz, -(tipping.conj() * m).real]

    late = solve_ivp(bloch, (0, 0.1), np.repeat([0j, 1], 3), rtol=1e-6, atol=1e-8).y[:3, -1]
    exact = late * np.exp(-2j * np.pi * offset_hz * (0.06 - shape.delay_s))
    assert tipped(tips_rad, shape, offset_hz) == pytest.approx(exact, abs=0.01)
    train = Repetition(Emission(0.0, 2000.0, 80, 1.6 / 0.04, 0.004, 30.0), 0.2, False, 1, lambda: np.inf)
    still = DrivenAquifer(1.0, 1.0, 0.0, 5.0, 1e4, 1e4, 0.0)
    first = Response(still, train, 2000.0 + offset_hz).envelope_v(0, np.zeros(1))
    assert first[0] == pytest.approx(exact[1], abs=0.01)


@pytest.mark.parametrize("offset_hz", [0.0, 10.0, -100.0])
def test_a_rectangular_pulse_gives_the_kernel(offset_hz):
    """Away from the wire, beside which each has its own way with tips that its grid cannot follow."""
    ground = LayeredGround((Aquifer(15, 30, 0.2, 1e9),), fineness=1.0)
    kernel = Layout(ground.earth, ground.loop).kernel(np.array([1.5]), 2 * np.pi * offset_hz * 0.04)
    ((amplitude_v, _),) = ground.decays(1.5, Receiver(), 0.04, offset_hz)
    assert 1e9 * amplitude_v == pytest.approx(0.2e9 * kernel.layers(np.array([15.0, 30.0])).item(), rel=1e-5)


def test_a_curve_fades_off_resonance_within_the_pulses_spectrum():
    on, near, far = (abs(CurveGround().decays(1.2, Receiver(), 0.04, hz)[0][0]) for hz in (0.0, 2.0, 112.5))
    assert (on, near) == (pytest.approx(2.5e-7), pytest.approx(on, rel=0.03))
    assert far / on == pytest.approx(2.0 / (np.pi * 4.5), rel=0.1)  # mean tip / mean sin(tip), on a side lobe of sinc


@pytest.mark.parametrize("rate_hz", [10_000.0, 20_000.0, 31_250.0])
@pytest.mark.parametrize("q", [1.0, 10.0])
def test_the_band_pass_has_its_gain_and_phase_at_any_sample_rate(rate_hz, q):
    band, t_s = BandPass(2100.0, q), np.arange(3000) / rate_hz
    for frequency_hz in (900.0, 2000.0, 2600.0):
        s = 1j * frequency_hz / 2100.0
        response, tone = s / q / (s**2 + s / q + 1), np.exp(2j * np.pi * frequency_hz * t_s)
        assert band.response(frequency_hz) == pytest.approx(response)
        heard = band.filtered(tone.real[None], 1 / rate_hz)[0]
        assert heard == pytest.approx((response * tone).real[-len(heard) :], abs=3e-3)


def test_what_is_received_is_the_same_however_it_is_cut_and_wherever_a_fault_starts():
    site = with_fault(Site(1, ground=CurveGround()), "receiver_narrow", on_s=0.3)
    site.loop.drive(0.2, 2125.0, 85, 1.0)
    whole = site.received_volts(Grid(STEP_S, 0, 20_000), LOOP)
    cut = np.hstack([site.received_volts(Grid(STEP_S, *part), LOOP) for part in ((0, 4830), (4830, 15_170))])
    assert np.abs(cut - whole).max() < 1e-12
    assert abs(site.receiver_response(2125.4, 0.4)) == pytest.approx(1 / np.hypot(1, 10 * (1.04 - 1 / 1.04)), rel=1e-3)


def test_the_click_keeps_its_time_and_sign_whatever_the_pulse():
    site = with_fault(dry_site(IDEAL), "relay_click")
    site.loop.drive(0.0, LARMOR_HZ, 80, 0.1)
    site.loop.drive(1.0, LARMOR_HZ, 80, -2.0)
    age_s = np.maximum(STEP_S * np.arange(-40, 200), 0)
    for first in (1060, 21_060):
        click_v = 5e-5 * np.exp(-age_s / 0.0015) * np.sin(2 * np.pi * 2700 * age_s)
        assert site.loop_volts(Grid(STEP_S, first, 240), LOOP)[0] == pytest.approx(click_v, abs=1e-10)


def test_sferics_come_in_bursts_with_a_power_law_of_sizes():
    at_s, size_v, *_ = Sferics(0, 1e-6, 50.0).strokes(0.0, 400.0)
    counts = np.histogram(at_s, 400, (0, 400))[0]
    assert counts.mean() == pytest.approx(50, rel=0.1)
    assert counts.var() / counts.mean() == pytest.approx(14, rel=0.25)  # 2 x 8 - 1, less bursts split; Poisson gives 1
    assert np.mean(size_v > 1e-5) == pytest.approx(10**-1.5, rel=0.15)
    power = np.mean(Sferics(0, 1e-6, 50.0).render(Grid(STEP_S, 0, 400_000), LOOP) ** 2)
    assert 1e12 * power == pytest.approx(1e12 * np.sum(size_v[at_s < 20] ** 2) * 0.0002 / 4 / 20, rel=0.25)


def test_the_drive_wanders_within_its_bounds():
    drive, t_s = MotorDrive(0, 2100.0, 1e-7, 5.0), np.arange(0, 600, 0.05)
    stray_hz = np.diff(drive.phase_rad(t_s)) / (2 * np.pi * 0.05) - 2100
    assert (np.abs(stray_hz).max() <= 5, stray_hz.std()) == (True, pytest.approx(5 * 0.23**0.5, rel=0.1))
    assert 1e7 * drive.render(Grid(STEP_S, 0, 20_000), LOOP).std() == pytest.approx(0.5**0.5, rel=0.01)


@pytest.mark.parametrize("name", ["sferics", "fence_ringing", "motor_drive"])
def test_a_fault_adds_its_noise_only_while_it_is_on(name):
    volts = with_fault(dry_site(IDEAL), name, on_s=2.0).received_volts(Grid(STEP_S, 0, 80_000), LOOP)[0]
    assert (volts[:40_000].any(), volts[40_000:].std() > 2e-7) == (False, True)


def test_a_dead_receiver_hears_its_amplifier_alone_and_the_references_live():
    site = with_fault(Site(ground=CurveGround(), troubles=IDEAL), "receiver_dead")
    site.loop.drive(0.2, 2125.0, 85, 1.0)
    dead_v, reference_v = site.received_volts(Grid(STEP_S, 0, 20_000), [*LOOP, Receiver("far", coincident=False)])
    assert (1e9 * dead_v.std(), reference_v.std() > 1e-6) == (pytest.approx(0.5 * 10_000**0.5, rel=0.03), True)


def test_a_weak_transmitter_drives_its_share():
    sound, weak = dry_site(ORDINARY), with_fault(dry_site(ORDINARY), "weak_transmitter")
    sound_a, weak_a = (site.loop.amplified(0.0, LARMOR_HZ, 80, 0.01).current_a for site in (sound, weak))
    assert weak_a / sound_a == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize("error_nt", [1000.0, -1000.0])
def test_the_magnetometer_is_out_either_way_in_a_drifting_field(error_nt):
    with Bench(Site(ground=CurveGround(), severe=replace(SEVERE, magnetometer_error_nt=error_nt))) as bench:
        bench.faults.start("magnetometer_offset")
        bench.faults.start("field_drift")
        later_s = bench.faults.spans("field_drift")[0][0] + 50
        assert float(bench.magnetometer.record(later_s).split()[1]) == pytest.approx(49_970 + error_nt, abs=0.3)
    assert bench.site.field.larmor_hz(later_s) == pytest.approx(PROTON_HZ_PER_NT * (49_970 + 35))
