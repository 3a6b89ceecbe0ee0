import numpy as np
import pytest

from dsp.pulse import find_pulses


def monitor(rate_hz, start_s, length_s, frequency_hz, phase_rad):
    t_s = np.arange(round(0.3 * rate_hz)) / rate_hz
    on = (t_s >= start_s) & (t_s < start_s + length_s)
    wave = 50 * on * np.cos(2 * np.pi * frequency_hz * (t_s - start_s - length_s) + phase_rad)
    return wave + np.random.default_rng(0).normal(0.2, 0.02, len(t_s))


@pytest.mark.parametrize("rate_hz", [10_000.0, 20_000.0, 31_250.0])
@pytest.mark.parametrize(("length_s", "frequency_hz"), [(0.04, 2100.2), (0.005, 2100.0), (0.02, 850.0)])
def test_time_moment_and_phase_are_measured(rate_hz, length_s, frequency_hz):
    (pulse,) = find_pulses(monitor(rate_hz, 0.10013, length_s, frequency_hz, 0.8), rate_hz, round(frequency_hz), 10.0)
    late_s = pulse.end_s - 0.10013 - length_s
    assert abs(late_s) < 0.25 / frequency_hz
    assert pulse.current_a == pytest.approx(50, rel=1e-3)
    assert pulse.moment_as == pytest.approx(50 * length_s, abs=50 * 0.3 / frequency_hz)
    # The phase belongs to the measured end, so an error in that time does not become one in phase.
    assert abs(np.angle(np.exp(1j * (pulse.phase_rad - 0.8 - 2 * np.pi * frequency_hz * late_s)))) < 3e-3


def test_unfinished_clipped_and_absent_pulses_are_not_reported():
    current_a = monitor(20_000.0, 0.1, 0.04, 2100.0, 0.0)
    assert find_pulses(current_a[:2500], 20_000.0, 2100.0, 10.0) == []
    assert find_pulses(np.where(np.abs(current_a) > 45, np.nan, current_a), 20_000.0, 2100.0, 10.0) == []
    assert find_pulses(current_a[:1900], 20_000.0, 2100.0, 10.0) == []
