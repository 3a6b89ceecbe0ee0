"""Plain array files of steady-state trains, read a second at a time."""

import contextlib
import math
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import DataError, Real
from dsp.fid.settings import Settings
from dsp.steady.train import Timing, TrainProcessor
from spinwell.analyses.trains import steady_document, train_document
from spinwell.formats.npz import ArrayFile, GivenArrays
from spinwell.formats.sources import Source
from spinwell.results.trains import TrainsResult

_CHUNK = 1 << 15  # samples
_MOST_CHANNELS = 32


class TrainFile(ArrayFile, Source):
    def __init__(self, path: Path | GivenArrays) -> None:
        super().__init__(path)
        self._shape = shape = self.shape("trains")
        if len(shape) != 3 or 0 in shape or shape[1] > _MOST_CHANNELS:
            raise self.complain(
                f"trains has shape {shape}; it must be (trains, channels, samples), none empty, "
                f"with at most {_MOST_CHANNELS} channels"
            )
        if self.shape("current") != shape[::2]:
            raise self.complain(
                f"current has shape {self.shape('current')}; it must be (trains, samples), {shape[::2]}"
            )
        rates = [self.scalar(key) for key in ("sample_rate", "transmit_frequency", "repetition_time", "pulse_length")]
        dead_time_s = self.scalar("dead_time", may_be_zero=True)
        receiver_rad = self.scalar("receiver_phase", may_be_zero=True) if "receiver_phase" in self.keys else 0.0
        self.timing = Timing(rates[0], rates[1], rates[2], rates[3], dead_time_s, receiver_rad)
        self.larmor_hz = self.scalar("larmor_frequency") if "larmor_frequency" in self.keys else None

    def result(self, overrides: Mapping[str, Any]) -> TrainsResult:
        settings, (count, channels, samples), trains = Settings(**overrides), self._shape, []
        with contextlib.ExitStack() as opened:
            loops = [self._chunks("trains", channel) for channel in range(channels)]
            rows = [opened.enter_context(contextlib.closing(row)) for row in (*loops, self._chunks("current", 0))]
            for index in range(count):
                processor = TrainProcessor(self.timing, settings)
                for _ in range(0, samples, _CHUNK):
                    chunk = np.array([next(row) for row in rows])
                    processor.feed(chunk[:-1], chunk[-1])
                processor.finish()
                trains.append(train_document(index, processor.result(), self.larmor_hz))
        if not any(train["pulses"] for train in trains):
            raise DataError(
                f"current holds no pulse of {self.timing.pulse_s:.4g} s at {self.timing.transmit_frequency_hz:g} Hz; "
                "check current, transmit_frequency and sample_rate"
            )
        if not any(train["windows"] for train in trains):
            raise DataError("no train holds enough whole, clean repetitions; record longer trains")
        return TrainsResult(steady_document(trains, settings))

    def _chunks(self, key: str, channel: int) -> Generator[Real, None, None]:
        """One channel of each train in turn. Every channel has a stream of its own, which only moves forward."""
        with self._member(key) as (stream, shape, fortran, kind):
            start, samples, rows = stream.tell(), shape[-1], math.prod(shape[:-1])
            for train in range(shape[0]):
                row = train + shape[0] * channel if fortran else train * (rows // shape[0]) + channel
                stride, target = (rows, start) if fortran else (1, start + row * samples * kind.itemsize)
                while stream.tell() != target:  # in steps, since a long seek is read at once
                    stream.seek(min(target, stream.tell() + 8 * _CHUNK))
                for first in range(0, samples, _CHUNK):
                    raw = stream.read(min(_CHUNK, samples - first) * stride * kind.itemsize)
                    values = np.frombuffer(raw, kind)[row % stride :: stride].astype(float)
                    if not np.isfinite(values).all():
                        at = [*(train, channel)[: len(shape) - 1], first + int(np.argmin(np.isfinite(values)))]
                        raise self.complain(f"{key}{at} is not finite; remove or mend that value")
                    yield values
