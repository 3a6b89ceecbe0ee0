"""The kernel's phase, against Maxwell's and Bloch's equations stepped in time with real numbers alone.

A circle lies on a half-space, under a vertical field. Only A_phi is excited, and each of its Hankel components obeys

    mu0 sigma dA/dt = A'' - k^2 A + mu0 J.

The loop's field diffuses down and tips a sheet of protons. They precess, their current curl M diffuses back, and
Faraday's law gives the volts across the loop, in the sense of its own L di/dt. Nothing here knows of a phasor.
"""

import numpy as np
import pytest
from scipy.special import j1

from dsp.earth.kernel import Layout
from dsp.earth.layout import Earth, Loop

MU0, GAMMA, FIELD_T = 4e-7 * np.pi, 2.6751532e8, 48e-6
LARMOR_HZ, M0_A_PER_M = GAMMA * FIELD_T / (2 * np.pi), 3.287e-3 * FIELD_T
RADIUS_M, CELL_M, NODES, SHEET = 25.0, 2.0, 60, 10  # the water fills the cell below that node
K = 0.005 * (np.arange(50) + 0.5)
CYCLES, AFTER, PER_CYCLE, CURRENT_A = 12, 6, 80, 0.1  # a weak pulse, which leaves Mz as it is


def diffused(resistivity_ohm_m, step_s, nodes_driven, currents, nodes_read):
    """A at some nodes (times, k, nodes), under sheets of current (times, k), by backward differences of order two."""
    width_m = CELL_M * np.r_[0.5, np.ones(NODES - 2), 0.5]
    slope = np.diff(np.eye(NODES), axis=0)
    beyond = np.diag(np.r_[1.0, np.zeros(NODES - 2), 1.0])  # where A falls as exp(-k distance)
    stiffness = slope.T @ slope / CELL_M + K[:, None, None] ** 2 * np.diag(width_m) + K[:, None, None] * beyond
    inertia = MU0 / resistivity_ohm_m * width_m / step_s
    inverse, before, now, read = np.linalg.inv(stiffness + 1.5 * np.diag(inertia)), 0.0, 0.0, []
    for current in currents:
        pushed = MU0 * np.outer(current, nodes_driven) + inertia * (2 * now - before / 2)
        before, now = now, (inverse @ pushed[..., None])[..., 0]
        read.append(now @ nodes_read)
    return np.array(read)


def stepped_volts(resistivity_ohm_m, transmit_hz):
    """Times from the end of the pulse, and the volts then, for the current sin(2 pi f t)."""
    step_s = 1 / (PER_CYCLE * transmit_hz)
    t_s = step_s * np.arange(-CYCLES * PER_CYCLE, AFTER * PER_CYCLE)
    current_a = CURRENT_A * np.sin(2 * np.pi * transmit_hz * t_s) * (t_s < 0)
    surface, sheet = np.eye(NODES)[0], np.eye(NODES)[SHEET] - np.eye(NODES)[SHEET + 1]
    wire = RADIUS_M * j1(K * RADIUS_M)
    radial_t = diffused(resistivity_ohm_m, step_s, surface, np.outer(current_a, wire), sheet / CELL_M)  # -dA/dz
    # dM/dt = gamma M x B: the radial field tips M towards phi, and the Earth's turns phi towards r.
    m_r, m_phi, radial_m, turn_rad = 0 * K, 0 * K, [], GAMMA * FIELD_T * step_s
    for field_t in radial_t:
        radial_m.append(m_r)
        m_phi = m_phi + GAMMA * M0_A_PER_M * field_t * step_s
        m_r, m_phi = (
            m_r * np.cos(turn_rad) + m_phi * np.sin(turn_rad),
            m_phi * np.cos(turn_rad) - m_r * np.sin(turn_rad),
        )
    potential = diffused(resistivity_ohm_m, step_s, sheet, radial_m, surface)  # J_phi = dM_r/dz
    flux_wb = 2 * np.pi * potential @ (wire * K) * (K[1] - K[0])
    settled = slice(-2 * PER_CYCLE, -1)
    return t_s[settled], np.gradient(flux_wb, step_s)[settled]


@pytest.mark.parametrize(("resistivity_ohm_m", "offset_hz"), [(1e5, 0), (10, 0), (10, -20)])
def test_conductive_ground_delays_the_real_waveform_as_the_kernel_says(resistivity_ohm_m, offset_hz):
    transmit_hz = LARMOR_HZ - offset_hz
    t_s, volts = stepped_volts(resistivity_ohm_m, transmit_hz)
    layout = Layout(Earth(1e9 * FIELD_T, 90, resistivity_ohm_m=(resistivity_ohm_m,)), Loop("circle", 2 * RADIUS_M))
    pulse_s = CYCLES / transmit_hz
    kernel = layout.kernel(np.array([CURRENT_A * pulse_s]), 2 * np.pi * offset_hz * pulse_s)
    kernel_v = kernel.layers(CELL_M * np.array([SHEET, SHEET + 1.0])).item()

    def misfit(phase_rad):  # by the signal convention, and from the current's phase, which is that of a sine
        wave_v = abs(kernel_v) * np.sin(2 * np.pi * LARMOR_HZ * t_s + phase_rad)
        return np.linalg.norm(wave_v - volts) / np.linalg.norm(volts)

    assert misfit(np.angle(kernel_v)) < 0.01  # the grids of depth and time
    if resistivity_ohm_m < 100:
        assert np.angle(kernel_v) < 0 and misfit(-np.angle(kernel_v)) > 0.5
