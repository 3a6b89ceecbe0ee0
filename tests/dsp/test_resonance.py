import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dsp.circuit.resonance import Resonance, fit_resonance
from dsp.circuit.response import dead_time_s, envelope, find_response, ring_down_s
from dsp.pulse import find_pulses
from hardware_sim.site.circuit import Circuit

RATE_HZ, LARMOR_HZ = 31_250.0, 2100.0


def monitored(circuit, frequency_hz, cycles, noise_a=0.0, seed=0):
    """0.3 s in which a drive that would give 10 A on resonance begins at 50 ms."""
    age_s = np.arange(round(0.3 * RATE_HZ)) / RATE_HZ - 0.05
    settled_a = 10 * abs(circuit.admittance(frequency_hz))
    current_a = settled_a * circuit.current(np.maximum(age_s, 0), frequency_hz, cycles / frequency_hz)
    return current_a + 0.3 + noise_a * np.random.default_rng(seed).standard_normal(len(age_s)), settled_a


def test_the_benchs_circuit_obeys_its_differential_equation():
    circuit, frequency_hz, length_s = Circuit.resonant(LARMOR_HZ, 5), 1800.0, 6 / 1800

    def slopes(t_s, state):
        drive_v = circuit.resistance_ohm * np.sin(2 * np.pi * frequency_hz * t_s) * (t_s < length_s)
        return [
            state[1],
            (drive_v - circuit.resistance_ohm * state[1] - state[0] / circuit.capacitance_f) / circuit.inductance_h,
        ]

    t_s = np.linspace(0, 0.006, 300)
    stepped = solve_ivp(slopes, (0, 0.006), [0, 0], t_eval=t_s, rtol=1e-8, atol=1e-13).y[1]
    exact = abs(circuit.admittance(frequency_hz)) * circuit.current(t_s, frequency_hz, length_s)
    assert exact == pytest.approx(stepped, abs=1e-5)


@pytest.mark.parametrize("q", [5, 40, 90])
@pytest.mark.parametrize("ratio", [0.72, 0.97, 1.0, 1.15])
def test_a_short_pulse_gives_the_settled_current_however_the_loop_beats(q, ratio):
    circuit, frequency_hz = Circuit.resonant(LARMOR_HZ, q), ratio * LARMOR_HZ
    current_a, settled_a = monitored(circuit, frequency_hz, 21, 1e-4)
    found = find_response(current_a, RATE_HZ, frequency_hz, 21 / frequency_hz)
    assert found.current_a == pytest.approx(settled_a, rel=0.003)
    assert found.start_sample / RATE_HZ == pytest.approx(0.05, abs=0.001)
    assert found.peak_a < 1.08 * 10 * Resonance(LARMOR_HZ, q, 1).peak_share(frequency_hz)
    assert find_response(current_a[: round(0.12 * RATE_HZ)], RATE_HZ, frequency_hz, 21 / frequency_hz) is None


def test_noise_and_a_spike_are_no_pulse():
    current_a = 0.01 * np.random.default_rng(1).standard_normal(20_000)
    current_a[5000:5010] += 30
    assert find_response(current_a, RATE_HZ, LARMOR_HZ, 0.02) is None


@pytest.mark.parametrize(("q", "cycles"), [(5, 21), (40, 21), (40, 84)])
def test_a_pulses_moment_and_ring_down_hold_in_a_loop_of_high_q(q, cycles):
    circuit = Circuit.resonant(LARMOR_HZ, q)
    current_a, settled_a = monitored(circuit, LARMOR_HZ, cycles, 0.002)
    (pulse,) = find_pulses(current_a, RATE_HZ, LARMOR_HZ, 2.0)
    assert pulse.moment_as == pytest.approx(settled_a * cycles / LARMOR_HZ, rel=0.005)
    assert ring_down_s(envelope(current_a - 0.3, RATE_HZ, LARMOR_HZ), RATE_HZ) == pytest.approx(circuit.ring_s, rel=0.1)


def test_the_errors_of_a_resonance_cover_the_truth_as_often_as_they_claim():
    random, within = np.random.default_rng(2), []
    for _ in range(400):
        circuit = Circuit.resonant(random.uniform(1800, 2400), q := random.uniform(5, 40))
        detunings = np.array([0, -0.5, 0.5, -0.9, 0.9, -1.5, 1.5, -2.5, 2.5])
        frequency_hz = np.r_[np.geomspace(1500, 2900, 7), circuit.resonance_hz * (1 + detunings / (2 * q))]
        gains = 19.3 * np.abs([circuit.admittance(at_hz) for at_hz in frequency_hz])
        gains = gains * (1 + 0.01 * random.standard_normal(16)) + 0.003 * random.standard_normal(16)
        fit = fit_resonance(frequency_hz, gains, np.full(16, 0.003))  # it is not told of the 1 %
        truth = {"frequency_hz": circuit.resonance_hz, "q": q, "amps_per_volt": 19.3}
        within.append([abs(getattr(fit.resonance, key) - true) < getattr(fit.sd, key) for key, true in truth.items()])
        assert fit.is_resolved
    assert np.mean(within, axis=0) == pytest.approx(0.68, abs=0.07)  # three standard errors of 400 trials


def test_the_dead_time_outlasts_the_ringing_of_the_strongest_pulse_and_a_click():
    t_s, quiet_v = np.arange(3000) / RATE_HZ, 1e-6
    ringing_v = np.tile(1e-4 * np.exp(-t_s / 0.003), (3, 1))
    ringing_v[0, 2000] = 1.0  # a spike
    clear_s = 0.003 * (np.log(40 * 1e-4 / 1e-8) - 1)
    assert dead_time_s(ringing_v, quiet_v, RATE_HZ, 0.003, 40) == pytest.approx(clear_s, abs=1e-4)
    ringing_v[:, round(0.03 * RATE_HZ)] = np.nan
    assert dead_time_s(ringing_v, quiet_v, RATE_HZ, 0.003, 40) > 0.03 + 0.02
