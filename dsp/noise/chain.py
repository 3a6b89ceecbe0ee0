"""Clean one record and demodulate it."""

import numpy as np

from dsp.fid.baseband import Bins, Mixer
from dsp.fid.records import Geometry, Record
from dsp.fid.settings import Settings
from dsp.fid.space import SignalSpace
from dsp.fid.stack import Shot

_SPIKE_MEDIANS = 8.0  # Liu's 5 medians are 3.4 sigma, which Gaussian noise passes several times a second


class Cleaner:
    def __init__(self, geometry: Geometry, settings: Settings, bins: Bins, space: SignalSpace) -> None:
        self._geometry, self._settings, self._bins, self._space = geometry, settings, bins, space

    def clean(self, record: Record) -> Shot | None:
        """None where too little of the record is left to use."""
        samples = record.samples_v[0]
        good = np.isfinite(samples)
        mixer = Mixer(self._geometry, self._bins, record)
        amplitude, weight = mixer.down(samples, good)
        if self._settings.spikes == "auto" and good.any():
            size = np.abs(samples - mixer.up(self._space.expand(self._space.project(amplitude)), len(samples)))
            hits = size > _SPIKE_MEDIANS * np.median(size[good])
            good &= np.convolve(hits, np.ones(3 * self._bins.samples_per_bin), "same") == 0
            amplitude, weight = mixer.down(samples, good)
        if np.count_nonzero(weight) < len(weight) / 4:
            return None
        variance = np.median((np.abs(np.diff(amplitude)) ** 2 * weight[1:])[weight[1:] > 0]) / (2 * np.log(2))
        return Shot(amplitude, weight / variance) if variance > 0 else None
