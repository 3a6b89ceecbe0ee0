"""Synthetic decays with a known truth, written from the signal convention and sharing nothing with `dsp`."""

from dataclasses import dataclass

import numpy as np

from dsp.fid.pipeline import Pipeline
from dsp.fid.records import Geometry, Record
from dsp.fid.settings import Settings

DEAD_TIME_S = 0.01


@dataclass(frozen=True)
class Truth:
    amplitude_v: float = 2e-7
    t2star_s: float = 0.2
    frequency_hz: float = 2126.3
    phase_rad: float = 1.0

    def wave(self, t_s):
        return (
            self.amplitude_v
            * np.exp(-t_s / self.t2star_s)
            * np.cos(2 * np.pi * self.frequency_hz * t_s + self.phase_rad)
        )

    def errors(self, decay, transmit_hz):
        """Errors of amplitude, T2*, frequency and phase, and their reported standard deviations."""
        fit, part = decay.fit, decay.fit.components[0]
        errors = [
            part.amplitude_v - self.amplitude_v,
            part.t2star_s - self.t2star_s,
            transmit_hz + fit.offset_hz - self.frequency_hz,
            np.angle(np.exp(1j * (fit.phase_rad - self.phase_rad))),
        ]
        return np.array(errors), np.array([part.amplitude_sd_v, part.t2star_sd_s, fit.offset_sd_hz, fit.phase_sd_rad])

    def bound(self, t_s, sd_v):
        """The Cramer-Rao bound of the four parameters in white noise."""
        decay, angle = np.exp(-t_s / self.t2star_s), 2 * np.pi * self.frequency_hz * t_s + self.phase_rad
        cos, sin, a = decay * np.cos(angle), decay * np.sin(angle), self.amplitude_v
        slopes = np.array([a * cos, a * cos * t_s / self.t2star_s**2, -2 * np.pi * a * t_s * sin, -a * sin]) / sd_v
        return np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T))) * [a, 1, 1, 1]


def times(rate_hz=10_000.0, record_s=1.0):
    return DEAD_TIME_S + np.arange(round(rate_hz * record_s)) / rate_hz


def sounding_of(records, rate_hz, transmit_hz, noise=None, **settings):
    """`records` is (moments, stacks, channels, samples)."""
    geometry = Geometry(rate_hz, transmit_hz, 0.04, DEAD_TIME_S, records.shape[-1], np.iscomplexobj(records))
    pipeline = Pipeline(geometry, Settings(**settings))
    for moment, stack in np.ndindex(records.shape[:2]):
        pipeline.add(
            Record(moment, 1.0 + moment, records[moment, stack], None if noise is None else noise[moment, stack])
        )
    return pipeline.result()


def scores(sounding, truth):
    """Errors and standard deviations, each shaped (moments, 4)."""
    transmit_hz = sounding.geometry.transmit_frequency_hz
    return np.array([truth.errors(moment.decay, transmit_hz) for moment in sounding.moments]).swapaxes(0, 1)


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def array_file(path, records, rate_hz=10_000.0, transmit_hz=2127.0, **changes):
    arrays = {
        "records": records,
        "sample_rate": rate_hz,
        "transmit_frequency": transmit_hz,
        "pulse_moments": 1.0 + np.arange(len(records)),
        "pulse_length": 0.04,
        "dead_time": DEAD_TIME_S,
    }
    np.savez(path, **{key: value for key, value in (arrays | changes).items() if value is not None})
    return path
