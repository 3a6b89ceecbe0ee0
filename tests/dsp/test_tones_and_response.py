"""Tones, and the response between them, against closed forms."""

import numpy as np
import pytest
from scipy import signal

from dsp.calibration.response import ResponseCurve
from dsp.calibration.tone import measure_tone

RATE_HZ = 20_000.0
T_S = (np.arange(1100) - 549.5) / RATE_HZ


def resonant(frequency_hz, q, delay_s=0.0):
    return np.exp(-2j * np.pi * frequency_hz * delay_s) / (1 + 1j * q * (frequency_hz / 2110 - 2110 / frequency_hz))


def curve(tones_hz, response, sd=0.0):
    sds = np.full(len(tones_hz), sd)
    return ResponseCurve(tones_hz, np.abs(response), sds * np.abs(response), np.angle(response), sds)


@pytest.mark.parametrize("frequency_hz", [812.3, 2999.0, 5000.0])  # at the last, the third harmonic folds onto the tone
def test_a_clean_tone_is_measured_exactly(frequency_hz):
    phasors = np.array([2 - 1j, 0.1j])
    samples = 3.0 + (phasors[:, None] * np.exp(2j * np.pi * frequency_hz * T_S)).real
    tone = measure_tone(samples, RATE_HZ, 1.02 * frequency_hz, 0)
    assert (tone.frequency_hz, tone.phasors) == (pytest.approx(frequency_hz), pytest.approx(phasors, abs=1e-5))
    assert tone.overtones.max() < 1e-5


def test_a_tones_error_bar_covers_the_truth_in_coloured_noise():
    noise = signal.lfilter(*signal.iirpeak(2100, 1.0, RATE_HZ), np.random.default_rng(0).normal(0, 0.1, (800, 1100)))
    tone = measure_tone(np.cos(2 * np.pi * 2100 * T_S) + noise, RATE_HZ, 2100, 0)
    misses = (tone.phasors - 1) / tone.sd
    assert np.sqrt(np.mean(np.abs(misses) ** 2) / 2) == pytest.approx(1, abs=0.07)  # chance allows 0.02


@pytest.mark.parametrize(("q", "delay_s"), [(1, 6e-5), (10, 6e-5), (30, 0.0), (3, 5e-4)])
def test_the_response_between_tones_is_within_its_stated_error(q, delay_s):
    tones_hz = np.linspace(800, 3000, 12)
    known = curve(tones_hz, resonant(tones_hz, q, delay_s))
    for at_hz in np.linspace(1010, 2990, 45):
        found = known.at(at_hz)
        error = abs(found.gain * np.exp(1j * found.phase_rad) / resonant(at_hz, q, delay_s) - 1)
        assert error <= 2 * found.interpolation + 1e-12
    assert known.at(2110).delay_s == pytest.approx(delay_s + q / (np.pi * 2110), rel=0.01)


def test_the_error_bar_between_tones_follows_their_noise():
    tones_hz, rng, misses = np.linspace(800, 3000, 12), np.random.default_rng(1), []
    for _ in range(300):
        noisy = resonant(tones_hz, 1) * (1 + 0.01 * (rng.normal(size=12) + 1j * rng.normal(size=12)))
        found, true = curve(tones_hz, noisy, 0.01).at(2125), resonant(2125, 1)
        misses += [(found.gain - abs(true)) / found.gain_sd, (found.phase_rad - np.angle(true)) / found.phase_sd_rad]
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(1, abs=0.12)
