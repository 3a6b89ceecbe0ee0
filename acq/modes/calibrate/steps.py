"""The steps that record one injected tone, and refuse it at once if it is not sound."""

import math
from dataclasses import dataclass

import numpy as np

from acq.rig import Rig
from acq.rig.limits import transmitter_limits
from acq.station.monitor import MONITOR_CLIPPED, NO_PULSE
from acq.station.station import Station
from acq.steps.basic import Step
from acq.steps.firing import Firing
from acq.steps.ranging import await_ranges
from drivers.errors import InstrumentError, LimitError, LinkError
from drivers.roles.digitizer import Ranging
from drivers.roles.transmitter import Burst
from spinwell.analyses.calibration import NOT_WIRED, BadTone, Injected, Injection, ToneClipped
from spinwell.errors import InputError
from spinwell.kinds.calibrate import TONE, ToneEntry

# Of max_current_a: what a tone may drive through an amplifier that was left on, and may show in the monitor.
_MOST_DRIVEN_SHARE, _MOST_SHOWN_SHARE = 0.01, 0.5
_LEAST_SHOWN_SHARE = 0.25  # of the tone; less in the monitor is none
_BURST_S, _SHORTEST_BURST_S, _REST_S = 0.1, 0.02, 0.3
_SETTLING_SHARE, _END_SHARE = 0.4, 0.05  # of a burst, left out: the receiver's filter rings up, and the end is blurred
_SETTLING_S, _HEARD_S = 0.2, 0.5  # of an outside source
_MOST_RANGINGS = 5
_ALIKE = 0.05  # two responses, as a share
_HIGHEST_PER_SAMPLE_RATE = 0.45


def strongest_tone_v(rig: Rig) -> float:
    """Its peak. The amplifier may have been left on, with the probe no longer wired to the monitor."""
    assert rig.transmitter
    most_a, (monitor,) = rig.transmitter.max_current_a, rig.inputs("current")
    driven_v = _MOST_DRIVEN_SHARE * most_a / rig.transmitter.limits.amps_per_volt
    return min(driven_v, _MOST_SHOWN_SHARE * most_a * abs(rig.channels[monitor].gain))


def _injection(station: Station) -> Injection:
    return Injection(station.run.header["rig"], station.run.header["settings"], station.sample_rate_hz)


@dataclass(frozen=True)
class RecordTone(Step):
    """Returns what the tone says of each receiver. One that is refused is stored too, as the evidence."""

    number: int
    count: int
    frequency_hz: float
    peak_v: float

    def perform(self, station: Station) -> Injected:
        rangings = _MOST_RANGINGS
        while True:
            await_ranges(station)
            first, stop = self.record(station)
            if gaps := station.stream.gaps(first, stop):
                raise LinkError(f"a tone was lost, as {gaps[-1].cause}; if it recurs, check the digitizer's cable")
            try:
                injected = self.judged(station, first, stop)
            except BadTone as bad:
                if isinstance(bad, ToneClipped) and (rangings := rangings - 1) and _widen_ranges(station, first, stop):
                    continue
                self._store(station, first, stop)
                raise
            self._store(station, first, stop)
            return injected

    def judged(self, station: Station, first: int, stop: int) -> Injected:
        injection = _injection(station)
        return injection.judged(station.stream.samples(first, stop, injection.heard_by), self.frequency_hz, self.peak_v)

    def record(self, station: Station) -> tuple[int, int]:
        """Returns the samples in which the tone is steady, once they are stored."""
        raise NotImplementedError

    def _store(self, station: Station, first: int, stop: int) -> None:
        entry: ToneEntry = {
            "tone": self.number,
            "tones": self.count,
            "frequency_hz": self.frequency_hz,
            "peak_v": self.peak_v,
            "first_sample": first,
            "samples": stop - first,
        }
        station.journal(TONE, entry, records=1)


@dataclass(frozen=True)
class HearTone(RecordTone):
    """Of a source that the operator has set."""

    @property
    def duration_s(self) -> float:
        return _SETTLING_S + _HEARD_S

    def check(self, rig: Rig) -> None:
        if self.frequency_hz > _HIGHEST_PER_SAMPLE_RATE * rig.digitizer.sample_rate_hz:
            raise InputError(f"sample_rate_hz is too low to record {self.frequency_hz:g} Hz; lower highest_hz")

    def record(self, station: Station) -> tuple[int, int]:
        station.wait_for_next_poll()  # the source was set only just now
        first = station.stream.newest + round(_SETTLING_S * station.sample_rate_hz)
        station.wait_until(stop := first + round(_HEARD_S * station.sample_rate_hz))
        return first, stop


@dataclass(frozen=True)
class SendTone(RecordTone):
    """As a weak pulse, under the rig's limits and its interlock."""

    burst: Burst

    @classmethod
    def on(cls, rig: Rig, number: int, count: int, frequency_hz: float, peak_v: float) -> "SendTone":
        assert rig.transmitter
        cycles = math.floor(min(_BURST_S, rig.transmitter.max_pulse_s) * frequency_hz)
        return cls(
            number,
            count,
            frequency_hz,
            peak_v,
            Burst(frequency_hz, cycles, peak_v * rig.transmitter.limits.amps_per_volt, drive_v=peak_v),
        )

    @property
    def duration_s(self) -> float:
        return 1.0  # about, with the arming and the rest that the duty asks for

    @property
    def firing(self) -> Firing:
        return Firing("calibration", self.burst)

    def check(self, rig: Rig) -> None:
        limits = transmitter_limits(rig, self.frequency_hz)
        if self.peak_v > (most_v := strongest_tone_v(rig)):
            most_mv = math.floor(1e4 * most_v / math.sqrt(2)) / 10
            raise LimitError(f"that tone is not safe if the amplifier is left on; set tone_mv to {most_mv:g} or less")
        if limits.level_of_vpp(self.burst) < limits.level_vpp[0]:
            raise LimitError(f"the generator cannot send under {1e3 * limits.level_vpp[0]:g} mVpp; raise tone_mv")
        if limits.max_pulse_s < _SHORTEST_BURST_S:
            raise LimitError(f"a receiver does not settle in a tone of max_pulse_s; allow {_SHORTEST_BURST_S:g} s")
        limits.check(self.burst)

    def record(self, station: Station) -> tuple[int, int]:
        (monitor,) = station.rig.inputs("current")
        station.suspension.noise.overrule()  # it changes with the wiring, and each tone is judged by its own
        station.suspension.storm.overrule()
        shown_a = self.peak_v / abs(station.rig.channels[monitor].gain)
        try:
            pulse = station.pulse(self.burst, _REST_S, 0.0, _LEAST_SHOWN_SHARE * shown_a / self.burst.current_a)
        except InstrumentError as error:  # their usual remedies are for a loop that is meant to be driven
            if str(error) == NO_PULSE:
                raise BadTone(f"no tone showed in the current monitor's input; {NOT_WIRED}") from error
            if str(error) == MONITOR_CLIPPED:
                raise BadTone("the tone clipped the current monitor's input; lower tone_mv") from error
            raise
        length = pulse.end_sample - pulse.start_sample
        return round(pulse.start_sample + _SETTLING_SHARE * length), round(pulse.end_sample - _END_SHARE * length)


@dataclass(frozen=True)
class StillInjected(Step):
    """Sends a tone again, and returns whether it is heard as before. A sounding so wired would find dry ground."""

    tone: SendTone
    before: Injected | None  # None in a dry run

    @property
    def duration_s(self) -> float:
        return self.tone.duration_s

    @property
    def firing(self) -> Firing:
        return self.tone.firing

    def check(self, rig: Rig) -> None:
        self.tone.check(rig)

    def perform(self, station: Station) -> bool:
        assert self.before
        try:
            now = self.tone.judged(station, *self.tone.record(station))
        except BadTone:
            return False
        return bool((np.abs(now.response / self.before.response - 1) < _ALIKE).any())


@dataclass(frozen=True)
class CheckWhole(Step):
    """Ends the run if the tones, taken together, are implausible."""

    tones: tuple[Injected, ...]

    def perform(self, station: Station) -> None:
        _injection(station).check_whole(self.tones)


def _widen_ranges(station: Station, first: int, stop: int) -> bool:
    """An "auto" range was fitted to the noise. Returns whether there is one to fit to the tone."""
    digitizer, channels = station.hardware.digitizer, station.rig.channels
    if not isinstance(digitizer, Ranging) or "auto" not in getattr(station.rig.digitizer, "ranges_v", ()):
        return False
    peaks = np.abs(station.stream.samples(first, stop, range(len(channels)))).max(axis=1)  # NaN if clipped
    digitizer.fit_ranges((peaks * [channel.gain for channel in channels])[:, None])
    return True
