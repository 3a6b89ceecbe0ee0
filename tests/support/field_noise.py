"""Noisy records from the bench's sources and from real recordings, and the plain stack to compare with."""

import warnings

import numpy as np
from scipy.io import wavfile

from hardware_sim.site.scene import Grid, Receiver
from tests.support.decays import Truth, sounding_of, times

# File, seconds to skip, mains frequency, record length and stacks: as many whole records as each file holds.
RECORDINGS = {
    "arrabal": ("arrabal_background.wav", 0.8, 49.97, 0.7, 8),
    "ppm": ("ppm_delay.wav", 0.0, 50.05, 0.49, 3),
    "phoenix": ("phoenix_bench_4ch.wav", 0.0, 60.0, 1.0, 8),
}


def bench_noise(sources, shape, rate_hz=10_000.0, seed=0):
    """(moments, stacks, channels, samples), each record from another time of day."""
    loops = [Receiver(f"loop {index}") for index in range(shape[2])]
    starts = np.random.default_rng(seed).integers(0, round(3000 * rate_hz), shape[:2])
    rows = [sum(source.render(Grid(1 / rate_hz, int(at), shape[3]), loops) for source in sources) for at in starts.flat]
    return np.reshape(rows, shape)


def real_records(shared, name):
    """The rate, and the recording cut into (stacks, channels, samples)."""
    file, skip_s, _, record_s, stacks = RECORDINGS[name]
    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        rate_hz, frames = wavfile.read(shared / "data/noise" / file)
    samples, size = np.atleast_2d(frames.T)[:, round(skip_s * rate_hz) :].astype(float), round(record_s * rate_hz)
    return rate_hz, samples[:, : stacks * size].reshape(len(samples), stacks, size).swapaxes(0, 1)


def plain_fit(stacked, t_s, truth):
    """Amplitude and T2* by least squares on the mean of the records, helped by starting at the truth."""
    at = np.array([1.0, truth.t2star_s, truth.frequency_hz, truth.phase_rad])
    stacked = (stacked - stacked.mean()) / truth.amplitude_v
    for _ in range(15):
        wave = np.exp(-t_s / at[1] + 1j * (2 * np.pi * at[2] * t_s + at[3]))
        slopes = np.array([wave / at[0], wave * t_s / at[1] ** 2, 2j * np.pi * t_s * wave, 1j * wave]).real * at[0]
        step = np.linalg.lstsq(slopes @ slopes.T, slopes @ (stacked - at[0] * wave.real), rcond=None)[0]
        at += step * min(1, 0.3 / np.abs(step / [at[0], at[1], 2, 1]).max())
    return at[:2] * [truth.amplitude_v, 1]


def real_trial(shared, name, seed, beside_harmonic=False, channels=1):
    """Add a random decay to a recording. Returns our relative errors, plain stacking's, and our errors in sigmas."""
    rng, mains_hz = np.random.default_rng(seed), RECORDINGS[name][2]
    rate_hz, records = real_records(shared, name)
    t_s = times(rate_hz, RECORDINGS[name][3])
    frequency_hz = rng.uniform(800, 3000)
    if beside_harmonic:
        frequency_hz = round(frequency_hz / mains_hz) * mains_hz + rng.uniform(-1.5, 1.5)
    taper = np.kaiser(len(t_s), 12)
    density = np.abs(np.fft.rfft(records[0, 0] * taper)) * np.sqrt(2 / (rate_hz * taper @ taper))
    floor = np.median(density[np.abs(np.fft.rfftfreq(len(t_s), 1 / rate_hz) - frequency_hz) < 100])
    truth = Truth(150 * floor / np.sqrt(len(records)), rng.uniform(0.08, 0.3), frequency_hz, rng.uniform(-3, 3))
    records = records[rng.permutation(len(records)), :channels]
    records[:, 0] += truth.wave(t_s)
    transmit_hz = round(frequency_hz + 1)
    errors, sds = truth.errors(sounding_of(records[None], rate_hz, transmit_hz).moments[0].decay, transmit_hz)
    size = np.array([truth.amplitude_v, truth.t2star_s])
    return errors[:2] / size, plain_fit(records[:, 0].mean(axis=0), t_s, truth) / size - 1, errors[:2] / sds[:2]
