"""The figures of Liu et al. 2019."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.fid.display import curves
from dsp.fid.envelope import SlidingSum, Window, larmor_sweep, spectral_envelope, windowed_sums
from tests.support.decays import Truth, rms, sounding_of, times

STEP_S = 0.002


def first_sum(values, window):
    return windowed_sums(values, window, STEP_S)[0]


@pytest.mark.parametrize(("lengths", "percent"), [(1, 63.2), (2, 86.5), (3, 95.0), (4, 98.2)])
def test_a_short_window_holds_the_papers_share_of_the_signal(lengths, percent):
    decay = np.exp(-STEP_S * (np.arange(2000) + 0.5) / 0.2)
    assert 100 * first_sum(decay, Window(lengths * 0.2)).real * STEP_S / 0.2 == pytest.approx(percent, abs=0.05)


def signal_to_noise(window, t2star_s):
    impulse = np.zeros(3000)
    impulse[-1] = 1  # each window that holds it shows one of its weights
    noise = np.linalg.norm(windowed_sums(impulse, window, STEP_S))
    return abs(first_sum(np.exp(-STEP_S * np.arange(3000) / t2star_s), window)) / noise


@pytest.mark.parametrize("t2star_s", [0.1, 0.3, 0.5])
def test_the_best_windows_are_the_papers(t2star_s):
    ratios = np.arange(0.5, 2.0, 0.025)
    rectangular = [signal_to_noise(Window(ratio * t2star_s), t2star_s) for ratio in ratios]
    exponential = [signal_to_noise(Window(5.0, ratio * t2star_s), t2star_s) for ratio in ratios]
    assert ratios[np.argmax(rectangular)] == pytest.approx(1.25, abs=0.03)
    assert ratios[np.argmax(exponential)] == pytest.approx(1.0, abs=0.03)
    assert signal_to_noise(Window.best("rectangular", t2star_s), t2star_s) == pytest.approx(max(rectangular), rel=1e-3)
    assert signal_to_noise(Window.best("exponential", t2star_s), t2star_s) == pytest.approx(max(exponential), rel=1e-3)


def test_the_sweep_finds_the_larmor_frequency_as_often_as_in_the_paper():
    """Section 4.1: 92 % within 0.25 Hz, a spread of 0.16 Hz and 322 of 5000 at the sweep's ends.

    The noise is white, at the 0.3 nV that the paper gives for the swept band. The paper drew only ten real series,
    which makes its own shares uncertain by a few points.
    """
    rng, t_s, offsets_hz = np.random.default_rng(0), STEP_S * np.arange(250), np.arange(-0.5, 0.501, 0.05)
    found_hz = []
    for amplitude in np.repeat(np.linspace(10, 200, 20), 10):
        for t2star_s in np.linspace(0.02, 0.5, 25):
            record = amplitude * np.exp(1j - t_s / t2star_s) + 0.3 / np.sqrt(STEP_S) * (
                rng.normal(size=(250, 2)) @ [1, 1j]
            )
            found_hz.append(offsets_hz[np.argmax(larmor_sweep(record, t_s, Window(0.5), offsets_hz))])
    assert np.mean(np.abs(found_hz) <= 0.2501) == pytest.approx(0.92, abs=0.03)
    assert np.std(found_hz) == pytest.approx(0.16, abs=0.01)
    assert np.mean(np.abs(found_hz) > 0.49) == pytest.approx(322 / 5000, abs=0.015)


@given(st.integers(1, 40), st.sampled_from([np.inf, 0.004, 0.05]), st.lists(st.integers(0, 120), max_size=6))
def test_streaming_in_any_pieces_equals_the_definition(size, decay_s, cuts):
    values = np.random.default_rng(size).normal(size=120) + 0j
    stream = SlidingSum(Window(size * STEP_S, decay_s), STEP_S)
    found = np.concatenate([*map(stream.push, np.split(values, sorted(cuts))), stream.finish()])
    taper = np.exp(-STEP_S * np.arange(size) / decay_s)
    assert found == pytest.approx([values[k : k + size] @ taper[: 120 - k] for k in range(120)], abs=1e-9)


@pytest.mark.parametrize("window", [Window(0.5), Window(0.5, 0.25)])
def test_calibration_holds_through_a_gap_and_to_the_end_of_a_short_record(window):
    t_s = 0.01 + STEP_S * np.arange(180)
    truth = 2e-7 * np.exp(0.7j - t_s / 0.25)
    record = truth * np.exp(2j * np.pi * -2.9 * t_s)
    record[40:55] = np.nan
    assert spectral_envelope(record, t_s, window, -2.9, 0.25) == pytest.approx(truth, rel=1e-9)


def test_envelopes_are_in_volts_and_spectral_analysis_beats_synchronous_detection():
    truth, t_s = Truth(), times()
    records = truth.wave(t_s) + np.random.default_rng(1).normal(0, 3e-7, (16, 4, 1, len(t_s)))
    error = {}
    for shape in ("exponential", "rectangular", "synchronous"):
        sounding = sounding_of(records, 10_000.0, 2127.0, envelope=shape)
        shown = [curves(sounding, moment.decay) for moment in sounding.moments]
        error[shape] = rms([np.abs(one.envelope_v - 2e-7 * np.exp(1j - one.t_s / 0.2)) for one in shown])
        assert rms([np.abs(one.noise_v) for one in shown]) == pytest.approx(error[shape], rel=0.25)
    assert max(error["exponential"], error["rectangular"]) < min(1.5e-8, error["synchronous"] / 2.5)
    assert 2127.0 + shown[0].sweep_offset_hz[np.argmax(shown[0].sweep_vs)] == pytest.approx(2126.3, abs=0.15)
