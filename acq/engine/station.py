"""What a step may do with the rig. Every wait here ends at an abort, and every pulse passes the limits."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from acq.bus import Publisher
from acq.engine.field import STALE_S
from acq.engine.hardware import Hardware
from acq.engine.run import Aborted, Run
from acq.engine.steps import transmitter_limits
from acq.jsonable import Document
from drivers.errors import InstrumentError, LimitError
from drivers.roles.transmitter import Burst
from dsp.pulse import find_pulses

T = TypeVar("T")
_PULSE_SEARCH_S = 2.0  # from the trigger's acknowledgement, in samples and on the host's clock
_STALLED_S = 10.0
_CURRENT_TOLERANCE = 1.1  # on max_current_a, for the monitor's own calibration


@dataclass(frozen=True)
class MeasuredPulse:
    """From the current monitor. Sample numbers are fractional, and the phase is the current's at `end_sample`."""

    start_sample: float
    end_sample: float
    current_a: float
    frequency_hz: float
    phase_rad: float
    moment_as: float


class Station:
    def __init__(self, hardware: Hardware, run: Run, publisher: Publisher) -> None:
        self.hardware, self.rig, self.run = hardware, hardware.rig, run
        self.stream = hardware.stream
        self.sample_rate_hz = self.stream.sample_rate_hz
        self._publisher = publisher
        self.first_sample = self.stream.record_into(run.writer)

    def journal(self, kind: str, data: Document, records: int = 0) -> None:
        """Store an entry and tell the workers. `records` is how many measurements it completes."""
        entry = self.run.writer.add_entry(kind, data)
        self.run.records_stored += records
        self.run.last_result_entry = entry.number
        notice = {"path": str(self.run.writer.path), "number": entry.number, "received_at": self.stream.received_at}
        self._publisher.send("entry", notice)

    def wait_for(self, ready: Callable[[], T | None], timeout_s: float = np.inf) -> T | None:
        """The first value of `ready` that is not None, asked whenever samples arrive; None on timeout."""
        deadline = time.monotonic() + timeout_s
        while True:
            if self.run.abort_reason:
                raise Aborted(self.run.abort_reason)
            if self.stream.failure:
                raise InstrumentError(self.stream.failure)
            position = self.stream.position
            if (value := ready()) is not None or time.monotonic() > deadline:
                return value
            with self.stream.advanced:
                if self.stream.position == position:
                    self.stream.advanced.wait(0.02)

    def wait_until(self, sample: float) -> None:
        """Return once this sample is on the disk."""
        while (position := self.stream.position) < sample:
            if not self.wait_for(lambda: self.stream.position > position or None, _STALLED_S):
                raise InstrumentError(f"no samples for {_STALLED_S:g} s; check the digitizer's cable")

    def checkpoint(self) -> None:
        if self.run.pause_wanted:
            self.run.paused = True
            self.journal("event", {"event": "paused"})
            self.wait_for(lambda: not self.run.pause_wanted or None)
            self.run.paused = False
            self.journal("event", {"event": "resumed"})

    def larmor_hz(self) -> float:
        assert self.hardware.field
        if (larmor_hz := self.wait_for(self.hardware.field.larmor_hz, STALE_S)) is None:
            raise InstrumentError("the magnetometer gives no good reading; mend it, or set the transmit frequency")
        return larmor_hz

    def results(self, timeout_s: float) -> Document | None:
        def current() -> Document | None:
            results = self.run.results
            return results["document"] if results and results["entries_read"] >= self.run.last_result_entry else None

        return self.wait_for(current, timeout_s)

    def ask(self, prompt: str) -> Document:
        self.run.prompt = prompt
        try:
            self.wait_for(lambda: not self.run.answers.empty() or None)
        finally:
            self.run.prompt = None
        return self.run.answers.get()

    def wait_for_recovery(self, recovery_s: float, lead_in_s: float = 0.0) -> None:
        """Rest since the last pulse, at least as long as its duty asks, and with `lead_in_s` of this run stored."""
        assert self.rig.transmitter
        self.wait_until(self.first_sample + lead_in_s * self.sample_rate_hz)
        if self.hardware.last_pulse_end is not None:
            cooling_s = self.hardware.last_pulse_s * (1 / self.rig.transmitter.max_duty - 1)
            self.wait_until(self.hardware.last_pulse_end + max(recovery_s, cooling_s) * self.sample_rate_hz)

    def pulse(self, burst: Burst, recovery_s: float, lead_in_s: float) -> MeasuredPulse:
        """Fire one pulse and measure it. The output is on only from just before until just after."""
        hardware, transmitter = self.hardware, self.hardware.transmitter
        limits = transmitter_limits(self.rig, burst.frequency_hz)
        assert transmitter
        self.wait_for_recovery(recovery_s, lead_in_s)
        transmitter.arm(burst)
        hardware.health.report("transmitter", transmitter.identity, True, f"armed, {burst.current_a:.3g} A")
        self.wait_for(lambda: True)  # an abort that came while arming fires nothing
        armed_at = self.stream.position
        try:
            transmitter.fire()
            pulse = self._find_pulse(burst, armed_at)
        finally:  # unmeasured, the pulse is taken to have ended as late as it could
            hardware.last_pulse_end = self.stream.position + burst.length_s * self.sample_rate_hz
            hardware.last_pulse_s = burst.length_s
        hardware.last_pulse_end = pulse.end_sample
        if alarm := hardware.make_safe():
            raise InstrumentError(alarm)
        if pulse.current_a > _CURRENT_TOLERANCE * limits.max_current_a:
            raise LimitError(f"{pulse.current_a:.3g} A flowed, above max_current_a; correct transmitter.amps_per_volt")
        return pulse

    def _find_pulse(self, burst: Burst, armed_at: int) -> MeasuredPulse:
        rate_hz, monitor = self.sample_rate_hz, self.rig.inputs("current")
        first = max(armed_at - round(0.01 * rate_hz), 0)
        give_up_sample = self.stream.position + (burst.length_s + _PULSE_SEARCH_S) * rate_hz
        give_up_at = time.monotonic() + _PULSE_SEARCH_S
        while True:
            stop = self.stream.position
            current_a = self.stream.samples(first, stop, monitor)[0]
            for found in find_pulses(current_a, rate_hz, burst.frequency_hz, 0.25 * burst.current_a):
                start, end = first + found.start_s * rate_hz, first + found.end_s * rate_hz
                return MeasuredPulse(start, end, found.current_a, found.frequency_hz, found.phase_rad, found.moment_as)
            if stop > give_up_sample and time.monotonic() > give_up_at:
                if np.isnan(current_a).any():
                    raise InstrumentError("the current monitor clipped or lost samples; raise its range")
                raise InstrumentError("no pulse showed in the current monitor; check the amplifier and the loop")
            self.wait_until(stop + 1)
