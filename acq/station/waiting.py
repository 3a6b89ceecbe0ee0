"""A run on its instruments: its journal, and the waits of its steps. Every wait ends at an abort."""

import contextlib
import sqlite3
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from acq.bus import Publisher
from acq.rig.limits import with_tuning
from acq.station.hardware import Hardware
from acq.station.run import Aborted, Run
from acq.station.suspension import STALE_SAMPLES_S, Suspension
from drivers.errors import InstrumentError, LinkError
from spinwell.documents.journal import ALARM, D, EntryKind
from spinwell.jsonable import Document
from spinwell.store.schema import Entry

T = TypeVar("T")
_FIRST_READING_S = 10.0
_SETTLE_S = 1.0
_ARMING_S = 0.5  # what a paced generator takes
_RELAY_CLEAR_S = 0.1  # for the relay's click to fade, and for its samples to have left the digitizer


class NotStored(InstrumentError):
    """Samples are not reaching the run file."""


class NeedsOperator(InstrumentError):
    """Trying again unattended could do harm."""


class Waiting:
    def __init__(self, hardware: Hardware, run: Run, publisher: Publisher) -> None:
        self.tuning = hardware.tuning_at(run.header["site"])
        self.hardware, self.rig, self.run = hardware, with_tuning(hardware.rig, self.tuning), run
        self.stream = hardware.stream
        self.sample_rate_hz = self.stream.sample_rate_hz
        self._publisher = publisher
        self.armed = False  # for a single pulse
        self.suspension = Suspension(self)
        self.first_sample = self.stream.record_into(run.writer, "the run was interrupted")

    def journal(self, kind: EntryKind[D], data: D, records: int = 0) -> Entry:
        """Store an entry and tell the workers. `records` is how many measurements it completes."""
        if records:
            self._check_storing()
        entry = self.run.add_entry(kind, data, records)
        notice = {"path": str(self.run.writer.path), "number": entry.number, "received_at": self.stream.received_at}
        self._publisher.send("entry", notice)
        return entry

    def journal_alarms(self) -> None:
        changes = self.hardware.health.alarms.changes
        with contextlib.suppress(sqlite3.Error):  # they keep until the disk has room
            while changes:
                self.run.writer.add_entry(ALARM, changes[0])
                changes.popleft()

    def wait_for(self, ready: Callable[[], T | None], timeout_s: float = np.inf, storing: bool = True) -> T | None:
        """The first value of `ready` that is not None, asked whenever samples arrive; None on timeout."""
        deadline = time.monotonic() + timeout_s
        while True:
            self.run.step_seen_at = time.monotonic()
            self.journal_alarms()
            self.suspension.keep_disk()
            self.check_abort()
            if self.armed and self.stream.silent_s > STALE_SAMPLES_S:  # the current monitor is not watching
                self.disarm()
            if storing:
                self._check_storing()
            position = self.stream.position
            if (value := ready()) is not None or time.monotonic() > deadline:
                return value
            with self.stream.advanced:
                if self.stream.position == position:
                    self.stream.advanced.wait(0.02)

    def check_abort(self) -> None:
        self.hardware.interlock.check()
        if reason := self.run.reason_to_stop():
            raise Aborted(reason)

    def wait_until(self, sample: float, stalled_s: float = 10.0) -> None:
        """Return once this sample is on the disk."""
        while (position := self.stream.position) < sample:
            if not self.wait_for(lambda: self.stream.position > position or self.stream.outage, stalled_s):
                raise LinkError(f"no samples for {stalled_s:g} s; check the digitizer's cable")
            if outage := self.stream.outage:
                raise LinkError(outage)
        self._check_storing()

    @contextlib.contextmanager
    def unrecorded(self) -> Iterator[None]:
        """No samples are stored meanwhile. The journal calls the gap planned."""
        self._check_storing()
        self.stream.record_into(None)
        try:
            yield
        finally:
            if not self.stream.failure:  # else the suspension that follows starts storing again
                self.first_sample = self.stream.record_into(self.run.writer)

    def checkpoint(self) -> bool:
        """Wait out any pause, and say whether there was one."""
        if paused := self.run.pause_wanted:
            self.hardware.make_safe()
            self.suspension.note("paused")
            self.run.paused = True
            try:
                self.wait_for(lambda: not self.run.pause_wanted or None)
            finally:
                self.run.paused = False
            self.suspension.note("resumed")
        return paused

    def larmor_hz(self) -> float:
        assert self.hardware.field
        while (larmor_hz := self.wait_for(self.hardware.field.larmor_hz, _FIRST_READING_S)) is None:
            self.suspension.wait(for_field=True)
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

    def wait_for_recovery(self, recovery_s: float, lead_in_s: float = 0.0, early_s: float = 0.0) -> None:
        """Return when a pulse may be fired, or `early_s` before that.

        That is after a rest since the last one, at least as long as its duty asks, with `lead_in_s` of this run stored
        and nothing that suspends a run. After a suspension the lead-in is recorded afresh.
        """
        assert self.rig.transmitter
        hardware, rate_hz = self.hardware, self.sample_rate_hz
        rest_s = max(recovery_s, hardware.last_pulse_s * (1 / self.rig.transmitter.max_duty - 1)) - early_s
        settle_s, lead_in_s = max(_SETTLE_S, lead_in_s) - early_s, lead_in_s - early_s
        while True:
            self.wait_until(self.first_sample + lead_in_s * rate_hz)
            if hardware.last_pulse_end is not None:
                self.wait_until(hardware.last_pulse_end + rest_s * rate_hz)
            if self.suspension.ended_at is not None:
                self.wait_until(self.suspension.ended_at + settle_s * rate_hz)
            self.wait_until(self.stream.whole_since + lead_in_s * rate_hz)
            if self.stream.silent_s > STALE_SAMPLES_S:  # never fire unless the current monitor is watching
                self.wait_until(self.stream.position + 1)
            if not self.suspension.wait(to_pulse=True):
                return None if early_s else self.suspension.noise.accept()

    def wait_to_arm(self, recovery_s: float, lead_in_s: float) -> None:
        """Return in time for the arming and the lead-in to end with the recovery."""
        self.wait_for_recovery(recovery_s, lead_in_s, early_s=_ARMING_S + _RELAY_CLEAR_S + lead_in_s)

    def wait_for_next_poll(self, stalled_s: float = 10.0) -> None:
        """From then on, `stream.newest` is later than whatever happened before this call."""
        now = time.monotonic()
        while self.stream.polled_at < now:
            self.wait_until(self.stream.position + 1, stalled_s)

    def watch_armed(self, watched_s: float, stalled_s: float = 10.0) -> None:
        """Return once the output's relay is quiet and this much more is stored, in which no current has flowed."""
        self.wait_for_next_poll(stalled_s)
        self.wait_until(self.stream.newest + (_RELAY_CLEAR_S + watched_s) * self.sample_rate_hz, stalled_s)
        self.check_abort()

    def disarm(self) -> str | None:
        """Returns an alarm if "off" cannot be confirmed."""
        was_armed, self.armed = self.armed, False
        return self.hardware.make_safe() if was_armed else None

    def _check_storing(self) -> None:
        if failure := self.stream.failure:
            raise NotStored(failure)
