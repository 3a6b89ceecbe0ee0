"""The step that fires one pulse and records its decay."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from acq.engine.steps import Step, transmitter_limits
from acq.rig import Rig
from drivers.roles.transmitter import Burst

if TYPE_CHECKING:
    from acq.engine.station import Station

_NOISE_GUARD_S = 0.005  # between the noise record and the pulse's measured start


@dataclass(frozen=True)
class RecordDecay(Step):
    burst: Burst
    moment: int
    stack: int
    dead_time_s: float
    record_s: float
    noise_s: float
    recovery_s: float

    @property
    def duration_s(self) -> float:
        return self.burst.length_s + self.recovery_s

    def check(self, rig: Rig) -> None:
        limits = transmitter_limits(rig, self.burst.frequency_hz)
        limits.check(self.burst)
        limits.check_duty(self.burst.length_s, self.duration_s)

    def perform(self, station: "Station") -> None:
        rate_hz = station.sample_rate_hz
        pulse = station.pulse(self.burst, recovery_s=self.recovery_s, lead_in_s=self.noise_s + 2 * _NOISE_GUARD_S)
        first, samples = round(pulse.end_sample + self.dead_time_s * rate_hz), round(self.record_s * rate_hz)
        noise_samples = round(self.noise_s * rate_hz)
        station.wait_until(first + samples)
        entry = {
            "moment": self.moment,
            "stack": self.stack,
            "first_sample": first,
            "samples": samples,
            "noise_first_sample": round(pulse.start_sample - _NOISE_GUARD_S * rate_hz) - noise_samples,
            "noise_samples": noise_samples,
            "dead_time_s": self.dead_time_s,
            "transmit_frequency_hz": self.burst.frequency_hz,
            "pulse_length_s": self.burst.length_s,
            "pulse": vars(pulse),
        }
        station.journal("decay", entry, records=1)
