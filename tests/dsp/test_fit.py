import numpy as np
import pytest

from dsp.arrays import DataError
from dsp.fid.pipeline import Pipeline
from dsp.fid.quality import judge
from dsp.fid.records import Geometry, Record
from tests.support.decays import Truth, rms, scores, sounding_of, times


@pytest.mark.parametrize("rate_hz", [4500.0, 8505.2, 16_223.0, 50_000.0])
@pytest.mark.parametrize(("t2star_s", "offset_hz"), [(0.02, -9.5), (0.2, 0.3), (0.9, 10.0)])
def test_a_clean_decay_is_recovered_at_any_sample_rate(rate_hz, t2star_s, offset_hz):
    truth, t_s = Truth(1e-6, t2star_s, 2127.0 + offset_hz, -2.5), times(rate_hz, 0.5)
    sounding = sounding_of(truth.wave(t_s)[None, None, None], rate_hz, 2127.0)
    assert sounding.moments[0].decay.detected
    # A bin takes the envelope as constant, so its change leaks in from the mirror image in this ratio.
    image_hz = min(2 * 2127.0, rate_hz - 2 * 2127.0)
    leak = abs(1 / t2star_s + 2j * np.pi * offset_hz) / (2 * np.pi * image_hz)
    assert (np.abs(scores(sounding, truth)[0][0]) < 2 * leak * np.array([1e-6, t2star_s, 1 / t2star_s, 1])).all()


@pytest.mark.parametrize("stacks", [1, 4])
def test_errors_reach_the_cramer_rao_bound_and_the_error_bars_cover_them(stacks):
    truth, t_s, sd_v = Truth(), times(6000.0, 0.5), 1.5e-7
    records = truth.wave(t_s) + np.random.default_rng(stacks).normal(0, sd_v, (200, stacks, 1, len(t_s)))
    errors, sds = scores(sounding_of(records, 6000.0, 2127.0), truth)
    # 200 trials measure a spread to 5 %, and 800 scores measure a 68 % share to about 2 %.
    assert rms(errors, axis=0) == pytest.approx(truth.bound(t_s, sd_v / stacks**0.5), rel=0.15)
    assert np.mean(np.abs(errors) < sds) == pytest.approx(0.683, abs=0.06)
    assert np.mean(np.abs(errors) < 2 * sds) == pytest.approx(0.954, abs=0.03)


def test_noisy_records_and_spikes_get_no_say():
    truth, t_s, rng = Truth(), times(), np.random.default_rng(2)
    records = truth.wave(t_s) + rng.normal(0, 2e-7, (12, 4, 1, len(t_s))) * np.array([1, 1, 30, 100])[:, None, None]
    records[:, 0, 0, 300:320] += 1e-4
    records[:, 1, 0, 900:1000] = np.nan
    errors, _ = scores(sounding_of(records, 10_000.0, 2127.0), truth)
    assert (rms(errors, axis=0) < 1.6 * truth.bound(t_s, 2e-7 / 2**0.5)).all()


def test_phase_is_taken_from_each_pulse_and_drift_from_the_magnetometer():
    t_s, pipeline = times(), Pipeline(Geometry(10_000.0, 2127.0, 0.04, 0.01, 10_000))
    for current_rad, delay_s, shift_hz in [(0.3, 4e-5, 0.0), (0.3 + np.pi, -3e-5, 1.5), (-2.0, 0.0, 4.0)]:
        wave = Truth(frequency_hz=2126.3 + shift_hz, phase_rad=1.0 + current_rad).wave(t_s + delay_s)
        noise = np.random.default_rng(0).normal(0, 1e-9, len(t_s))
        pipeline.add(Record(0, 1.0, (wave + noise)[None], None, current_rad, delay_s, shift_hz))
    assert (np.abs(scores(pipeline.result(), Truth())[0][0]) < [5e-10, 5e-4, 2e-3, 2e-3]).all()


def test_a_second_exponential_is_fitted_only_where_there_is_one():
    t_s, rng = times(), np.random.default_rng(3)
    records = Truth(6e-7, 0.3).wave(t_s) + rng.normal(0, 4e-8, (20, 1, 1, len(t_s)))
    records[0] += Truth(3e-7, 0.05).wave(t_s)
    first, *others = (moment.decay.double for moment in sounding_of(records, 10_000.0, 2127.0).moments)
    assert not any(others)
    assert abs(first.amplitude_v - 9e-7) < 3 * first.amplitude_sd_v < 3e-8
    for part, (amplitude_v, t2star_s) in zip(first.components, [(6e-7, 0.3), (3e-7, 0.05)], strict=True):
        assert abs(part.amplitude_v - amplitude_v) < 3 * part.amplitude_sd_v
        assert abs(part.t2star_s - t2star_s) < 3 * part.t2star_sd_s


def test_gates_are_logarithmic_and_their_errors_hold():
    truth, t_s = Truth(), times()
    records = truth.wave(t_s) + np.random.default_rng(4).normal(0, 2e-7, (100, 2, 1, len(t_s)))
    sounding = sounding_of(records, 10_000.0, 2127.0)
    gates = [sounding.gates(moment.decay) for moment in sounding.moments]
    edges_s = gates[0].edges_s
    assert len(edges_s) - 1 == 14  # two decades
    means = -np.diff(np.exp(-edges_s / 0.2)) * 0.2 / np.diff(edges_s) * 2e-7 * np.exp(1j)
    misses = np.array([(gate.value_v - means) / gate.sd_v for gate in gates])
    assert rms([misses.real, misses.imag]) == pytest.approx(1, abs=0.1)


def test_noise_is_legchenkos_mean_magnitude_in_his_band():
    sd_v, rng = 3e-7, np.random.default_rng(5)
    records = rng.normal(0, sd_v, (10, 1, 1, 10_000))
    spectrum = np.fft.fft(records[:, 0, 0])
    spectrum[:, np.abs(np.fft.fftfreq(10_000, 1e-4) - 2127) > 100] = 0
    quality = sounding_of(records, 10_000.0, 2127.0).quality
    assert 5e-9 * quality.en_in == pytest.approx(np.abs(2 * np.fft.ifft(spectrum)).mean(), rel=0.1)
    assert (quality.snr, quality.grade) == (pytest.approx(1), "qualitative")


@pytest.mark.parametrize(
    ("signal_nv", "noise_nv", "detected", "grade"),
    [
        (90, 30, True, "quantitative"),
        (45, 30, True, "qualitative"),
        (5, 5, False, "no_water"),
        (25, 25, False, "qualitative"),
    ],
)
def test_quality_classes(signal_nv, noise_nv, detected, grade):
    assert judge(1e-9 * signal_nv, 1e-9 * noise_nv, 5e-9, detected).grade == grade


def test_a_rate_below_nyquist_is_refused():
    with pytest.raises(DataError, match="at least 4294 Hz"):
        Geometry(4000.0, 2127.0, 0.04, 0.01, 4000)
    with pytest.raises(DataError, match="mirror image"):
        Pipeline(Geometry(4300.0, 2127.0, 0.04, 0.01, 400))
