"""The steps that fire one pulse and record its decay, at a frequency that follows the field."""

from dataclasses import dataclass, replace
from typing import ClassVar

from acq.rig import Rig
from acq.rig.limits import check_gate, transmitter_limits
from acq.station.monitor import LEAST_CURRENT_SHARE, MeasuredPulse
from acq.station.station import Station
from acq.steps.basic import ReadLarmor, Step
from acq.steps.firing import Firing
from acq.steps.ranging import await_ranges, review_ranges
from drivers.errors import LimitError, LinkError
from drivers.roles.transmitter import Burst
from spinwell.errors import InputError
from spinwell.kinds.fid import DECAY, DecayEntry

_NOISE_GUARD_S = 0.005  # between the noise record and the pulse's measured start
_MAX_LOST_FRACTION = 0.2
_MOST_REPEATS = 2  # of a pulse whose current is not what was expected
_RISE_S = 0.005  # about a pulse, so that its peak is not at an edge


@dataclass(frozen=True)
class FollowField(Step):
    """From here on, each decay's pulse is moved by however far the magnetometer has moved from `larmor_hz`."""

    larmor_hz: float

    def check(self, rig: Rig) -> None:
        ReadLarmor().check(rig)

    def perform(self, station: Station) -> None:
        assert station.hardware.field
        station.hardware.field.follow(self.larmor_hz)


@dataclass(frozen=True)
class RecordDecay(Step):
    burst: Burst
    moment: int
    stack: int
    dead_time_s: float
    record_s: float
    noise_s: float
    recovery_s: float

    purpose: ClassVar[str] = "decays"
    least_current_share: ClassVar[float] = LEAST_CURRENT_SHARE
    is_stacked: ClassVar[bool] = True  # with others of its moment, which it must then have

    @property
    def duration_s(self) -> float:
        return self.burst.length_s + self.recovery_s

    @property
    def firing(self) -> Firing:
        return Firing(self.purpose, self.burst)

    def check(self, rig: Rig) -> None:
        self._check_burst(rig, self.burst)
        if rig.has_nearby_reference and not self.noise_s:
            raise InputError("a nearby reference loop needs a noise record before each pulse; set noise_s above 0")

    def perform(self, station: Station) -> None:
        field, lead_in_s = station.hardware.field, self.noise_s + 2 * _NOISE_GUARD_S
        await_ranges(station)
        for repeats_left in range(_MOST_REPEATS if self.is_stacked else 0, -1, -1):
            station.wait_to_arm(self.recovery_s, lead_in_s)  # first, so that the field is read as late as can be
            shift_hz = field.shift_hz() if field else 0.0
            asked = self._retuned(station.rig, shift_hz)
            level, recovery_s = station.level(asked, self.recovery_s, lead_in_s)
            with station.pulsed(level.burst, recovery_s, lead_in_s, self.least_current_share) as pulse:
                span, rise = (pulse.start_sample, pulse.end_sample), _RISE_S * station.sample_rate_hz
                current_a = pulse.moment_as / asked.length_s
                peak_a = station.peak_a(asked.frequency_hz, span[0] - rise, span[1])
                if station.learn(level.burst, current_a, peak_a) or not repeats_left:
                    self._store(station, self._record(station, asked, pulse, shift_hz))
                    if self.is_stacked:
                        station.note_shortfall(asked, level, current_a)
                    return station.show_pulse(asked.frequency_hz, span, asked.current_a, pulse.current_a)
        return None

    def _record(self, station: Station, burst: Burst, pulse: MeasuredPulse, shift_hz: float) -> DecayEntry:
        rate_hz = station.sample_rate_hz
        first, samples = round(pulse.end_sample + self.dead_time_s * rate_hz), round(self.record_s * rate_hz)
        noise_samples = round(self.noise_s * rate_hz)
        noise_first = round(pulse.start_sample - _NOISE_GUARD_S * rate_hz) - noise_samples
        station.wait_until(first + samples)
        _refuse_if_broken(station, noise_first, first, first + samples)
        return {
            "moment": self.moment,
            "stack": self.stack,
            "first_sample": first,
            "samples": samples,
            "noise_first_sample": noise_first,
            "noise_samples": noise_samples,
            "dead_time_s": self.dead_time_s,
            "transmit_frequency_hz": burst.frequency_hz,
            "larmor_shift_hz": shift_hz,
            "pulse_length_s": burst.length_s,
            "asked_moment_as": burst.current_a * burst.length_s,
            "pulse": {
                "start_sample": pulse.start_sample,
                "end_sample": pulse.end_sample,
                "current_a": pulse.current_a,
                "frequency_hz": pulse.frequency_hz,
                "phase_rad": pulse.phase_rad,
                "moment_as": pulse.moment_as,
            },
            "clipped_samples": review_ranges(station, first, first + samples),
        }

    def _store(self, station: Station, entry: DecayEntry) -> None:
        station.journal(DECAY, entry, records=1)

    def _check_burst(self, rig: Rig, burst: Burst) -> None:
        limits = transmitter_limits(rig, burst.frequency_hz)
        limits.check(burst)
        check_gate(rig, burst)
        limits.check_duty(burst.length_s, burst.length_s + self.recovery_s)

    def _retuned(self, rig: Rig, shift_hz: float) -> Burst:
        burst = replace(self.burst, frequency_hz=self.burst.frequency_hz + shift_hz)
        try:
            self._check_burst(rig, burst)
        except LimitError:  # a falling field lengthens a pulse that may already be at its limit
            burst = replace(burst, cycles=burst.cycles - 1)
            self._check_burst(rig, burst)
        return burst


def _refuse_if_broken(station: Station, noise_first: int, first: int, stop: int) -> None:
    """The engine then fires the pulse again. A short gap of known length needs none of that: the fit skips it."""
    gaps, (signal,) = station.stream.gaps(noise_first, stop), station.rig.inputs("signal")
    lost = sum(
        max(0, min(gap.stop_sample, stop) - max(gap.first_sample, first)) for gap in gaps if signal in gap.inputs
    )
    if any(not gap.exact for gap in gaps) or lost > _MAX_LOST_FRACTION * (stop - first):
        raise LinkError(f"a record was lost, as {gaps[-1].cause}; if it recurs, check the digitizer's cable or radio")
