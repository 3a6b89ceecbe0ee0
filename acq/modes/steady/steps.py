"""The steps that listen to the noise, and that send one train and watch over it."""

import math
import time
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from acq.rig import Rig
from acq.rig.limits import check_gate, transmitter_limits
from acq.station.current_watch import CURRENT_TOLERANCE
from acq.station.interlock import GENERATOR_REMEDY
from acq.station.leveller import Level
from acq.station.monitor import LEAST_CURRENT_SHARE, MONITOR_CLIPPED, NO_PULSE
from acq.station.station import NeedsOperator, Station
from acq.steps.basic import Step
from acq.steps.firing import Firing
from drivers.errors import InstrumentError, LinkError
from drivers.roles.transmitter import Burst, Train
from drivers.transmitters import trains
from drivers.transmitters.dialects import DIALECTS
from dsp.arrays import DataError
from dsp.steady.noise import Noise, measure_noise
from dsp.steady.pulses import find_train_pulses
from spinwell.analyses.train_verdict import error_can_be_trusted
from spinwell.documents.journal import (
    EVENT,
    EventEntry,
    QuietStretch,
)
from spinwell.documents.trains import Ending
from spinwell.kinds.steady_state import (
    TRAIN,
    TRAIN_END,
    TRAIN_NOISE,
    TRAIN_PIECE,
    TrainEndEntry,
    TrainEntry,
    TrainIntent,
    TrainPieceEntry,
)
from spinwell.store.reader import RunReader

PIECE_S = 2.0  # of a train in one journal entry, and of noise in one fit
_WATCH_S, _WATCH_REPETITIONS = 0.25, 2.5
_FIRST_PULSE_S, _STALLED_S = 2.0, 5.0
_LEAST_AVERAGED_S = 8.0  # before an error is trusted to end a train


@dataclass(frozen=True)
class _Pulse:
    end_sample: float
    current_a: float  # its moment over the drive's length


@dataclass(frozen=True)
class Listen(Step):
    """Returns the noise near the Larmor frequency; None in a dry run, or if the samples hold none."""

    larmor_hz: float
    listen_s: float
    rest_s: float  # first, while the last train's signal dies away

    @property
    def duration_s(self) -> float:
        return self.rest_s + self.listen_s

    def check(self, rig: Rig) -> None:
        transmitter_limits(rig, self.larmor_hz)

    def perform(self, station: Station) -> Noise | None:
        station.wait_for_recovery(self.rest_s)
        rate_hz, first = station.sample_rate_hz, station.stream.position
        cuts = np.linspace(0, self.listen_s * rate_hz, max(1, round(self.listen_s / PIECE_S)) + 1).astype(int) + first
        station.wait_until(cuts[-1])
        station.journal(TRAIN_NOISE, QuietStretch(noise_first_sample=first, noise_samples=int(cuts[-1]) - first))
        with RunReader(station.run.writer.path) as run:
            pieces = (run.samples(low, high, run.inputs("signal"))[0] for low, high in pairwise(cuts.tolist()))
            try:
                return replace(measure_noise(pieces, rate_hz, self.larmor_hz), volts_per_unit=1.0)
            except DataError as error:
                station.journal(EVENT, EventEntry(event="noise not measured", reason=str(error)))
                return None


@dataclass(frozen=True)
class SendTrain(Step):
    """The generator times the pulses. The host only watches the current, and switches off."""

    train: Train
    repetition_s: float  # as sent
    rest_s: float
    target_sd_nv: float | None
    described: TrainIntent

    @property
    def duration_s(self) -> float:
        return self.rest_s + self.train.pulses * self.repetition_s

    @property
    def firing(self) -> Firing:
        return Firing("trains", self.train.burst, self.train.pulses)

    def check(self, rig: Rig) -> None:
        limits = transmitter_limits(rig, self.train.burst.frequency_hz)
        assert rig.transmitter
        trains.check(self.train, DIALECTS[rig.transmitter.dialect], limits)
        check_gate(rig, self.train)

    def perform(self, station: Station) -> None:
        asked = self.train.burst
        self.check(station.rig)
        level, rest_s = station.level(asked, self.rest_s, 2 * asked.length_s, is_own_proof=False)
        levelled = replace(self, train=replace(self.train, burst=level.burst))
        levelled._send(station, asked, level, rest_s)

    def _send(self, station: Station, asked: Burst, level: Level, rest_s: float) -> None:
        hardware, transmitter, burst = station.hardware, station.hardware.transmitter, self.train.burst
        assert transmitter
        station.wait_for_recovery(rest_s, lead_in_s=2 * burst.length_s)
        station.check_abort()
        hardware.interlock.expect(burst, self.repetition_s)
        transmitter.arm_train(self.train)
        hardware.health.report("transmitter", transmitter.identity, True, f"sending a train, {burst.current_a:.3g} A")
        station.watch_armed(self.repetition_s, _STALLED_S)  # a generator that triggers itself shows within this
        first, done_s = station.stream.position - round(burst.length_s * station.sample_rate_hz), station.run.done_s
        entry: TrainEntry = {
            **self.described,
            "first_sample": first,
            "transmit_frequency_hz": burst.frequency_hz,
            "repetition_time_s": self.repetition_s,
            "pulse_length_s": burst.length_s,
            "pulses": self.train.pulses,
            "current_a": asked.current_a,
        }
        try:
            station.journal(TRAIN, entry)
            station.check_abort()  # a stop before this is seen here, and one after it disarms the driver
            hardware.interlock.permit()
            transmitter.fire()
            with RunReader(station.run.writer.path) as run:
                stop, ended = self._watch(station, run, first, asked, level)
        finally:
            alarm = hardware.make_safe()
            hardware.last_pulse_end = station.stream.newest + burst.length_s * station.sample_rate_hz
            hardware.last_pulse_s, station.run.done_s = burst.length_s, done_s
        if alarm:
            raise LinkError(alarm)
        station.journal(TRAIN_END, TrainEndEntry(train=entry["train"], stop_sample=stop, ended=ended), records=1)

    def _watch(self, station: Station, run: RunReader, first: int, asked: Burst, level: Level) -> tuple[int, Ending]:
        """Follow the train to its end, and return that sample and the reason."""
        rate_hz, period = station.sample_rate_hz, self.repetition_s * station.sample_rate_hz
        span = round(max(_WATCH_S * rate_hz, _WATCH_REPETITIONS * period))
        start = self._first_pulse(station, run, first, span)
        at, told, end, done_s = round(start), first, round(start + self.train.pulses * period), station.run.done_s
        shown = -math.inf
        while at < end:
            at = min(at + span, end)
            station.wait_until(at, _STALLED_S)
            found = self._measure(station, run, at - span, at)
            if not found and not station.stream.gaps(at - span, at):
                raise InstrumentError(
                    "the pulses stopped in mid-train; check the amplifier, the loop and its connectors"
                )
            if found and at - shown >= PIECE_S * rate_hz:
                self._take_in(station, found[0], asked, level, is_first=shown < 0)
                shown = at
            station.run.done_s = done_s + self.rest_s + (at - start) / rate_hz
            if at < end and self._is_good_enough(station, first):
                return at, "target"
            if at < end and at - told >= PIECE_S * rate_hz:
                station.journal(TRAIN_PIECE, TrainPieceEntry(train=self.described["train"], stop_sample=at))
                told = at
        return end, "complete"

    def _take_in(self, station: Station, pulse: _Pulse, asked: Burst, level: Level, is_first: bool) -> None:
        """A train keeps its level, so what its pulses show corrects the next."""
        frequency_hz, length = asked.frequency_hz, asked.length_s * station.sample_rate_hz
        span = (pulse.end_sample - length, pulse.end_sample)
        station.learn(level.burst, pulse.current_a, station.peak_a(frequency_hz, span[0] - length / 2, span[1]))
        station.show_pulse(frequency_hz, span, asked.current_a, pulse.current_a)
        if is_first:
            station.note_shortfall(asked, level, pulse.current_a)

    def _first_pulse(self, station: Station, run: RunReader, first: int, span: int) -> float:
        """The sample at which it starts."""
        rate_hz = station.sample_rate_hz
        give_up_sample = station.stream.newest + _FIRST_PULSE_S * rate_hz
        give_up_at = time.monotonic() + _FIRST_PULSE_S
        while first < give_up_sample or time.monotonic() < give_up_at:
            station.wait_until(first + span, _STALLED_S)
            if station.stream.gaps(first, first + span):
                raise LinkError("samples were lost as a train began; check the digitizer's cable")
            if found := self._measure(station, run, first, first + span):
                return float(found[0].end_sample - self.train.burst.length_s * rate_hz)
            first += span // 2
        raise InstrumentError(NO_PULSE)

    def _measure(self, station: Station, run: RunReader, first: int, stop: int) -> list[_Pulse]:
        """The pulses among these samples, which must keep to the limits."""
        station.check_abort()  # an abort switches off at once, which must not pass for a fault
        burst, rate_hz, interlock = self.train.burst, station.sample_rate_hz, station.hardware.interlock
        limits = transmitter_limits(station.rig, burst.frequency_hz)
        current_a = run.samples(first, stop, run.inputs("current"))[0]
        if np.isnan(current_a).any() and not station.stream.gaps(first, stop):
            raise NeedsOperator(MONITOR_CLIPPED)
        flowing = np.nan_to_num(current_a - np.mean(np.nan_to_num(current_a)))
        most_duty = limits.max_duty + burst.length_s * rate_hz / len(flowing)  # the stretch may hold one pulse more
        if 2 * np.mean(flowing**2) > CURRENT_TOLERANCE * most_duty * max(np.abs(flowing).max(), burst.current_a) ** 2:
            # The interlock cannot see this where the gaps are as short as the loop's ring-down.
            interlock.trip(f"{np.abs(flowing).max():.3g} A flowed for longer than max_duty allows; {GENERATOR_REMEDY}")
            interlock.check()
        try:
            found = find_train_pulses(current_a, rate_hz, burst.frequency_hz, burst.length_s, self.repetition_s)
        except DataError as error:
            raise NeedsOperator(f"{str(error).partition(';')[0]}; check the generator's front panel") from error
        interlock.check_current(float(found.current_a.max(initial=0)))
        currents_a = found.current_a * found.length_s / burst.length_s
        pulses = map(_Pulse, (first + found.end_sample).tolist(), currents_a.tolist())
        return [pulse for pulse in pulses if pulse.current_a > LEAST_CURRENT_SHARE * burst.current_a]

    def _is_good_enough(self, station: Station, first: int) -> bool:
        """By the worker's latest word. The watch on the current must never wait for it."""
        document = (station.run.results or {}).get("document") or {}
        for train in document.get("trains", ()) if self.target_sd_nv else ():
            if train["first_sample"] == first and error_can_be_trusted(train):
                averaged_s = min(window["repetitions"] for window in train["windows"]) * self.repetition_s
                worst_nv = max(window["sd_nv"] for window in train["windows"])
                return bool(averaged_s >= _LEAST_AVERAGED_S and worst_nv <= self.target_sd_nv)
        return False
