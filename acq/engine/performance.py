"""Performs one sequence: tries a step again after a fault, and makes the transmitter safe however it ends."""

import contextlib
import itertools
import logging
import sqlite3
import time
from typing import Any

from acq.engine.calibration import check_span
from acq.station.alarms import Alarm
from acq.station.run import Aborted, Outcome
from acq.station.station import NeedsOperator, NotStored, Station
from acq.station.stream import write_failure
from acq.station.suspension import OWN_ALARMS
from acq.steps.basic import Plan, Step
from drivers.errors import InstrumentError, LimitError, LinkError
from spinwell.documents.journal import (
    BEGIN,
    END,
    FIELD,
    LOOP_TUNING,
    BeginEntry,
    EndEntry,
    EntryKind,
)
from spinwell.errors import InputError
from spinwell.text.wording import sentence

log = logging.getLogger(__name__)
_TRIES, _TRIES_AFTER_LINK_LOSS = 2, 5


class Performance:
    def __init__(self, station: Station) -> None:
        self._station, self._run, self._hardware = station, station.run, station.hardware
        self._alarms = station.hardware.health.alarms

    def perform(self, plan: Plan) -> tuple[Outcome, str | None]:
        """Never raises. The run file is closed when it returns."""
        outcome, reason = Outcome.FAILED, None
        try:
            try:
                self._begin()
                self._drive(plan)
                outcome = Outcome.COMPLETE
            finally:
                self._run.step_seen_at = time.monotonic()
                self._hardware.make_safe()
        except Aborted as abort:
            outcome, reason = Outcome.ABORTED, str(abort)
        except (InputError, InstrumentError) as error:
            outcome, reason = Outcome.FAILED, str(error)
        except sqlite3.Error as error:
            outcome, reason = Outcome.FAILED, write_failure(error)
        except BaseException as error:  # a script's sys.exit() too
            log.exception("the sequence failed")
            outcome, reason = Outcome.FAILED, f"internal error: {error!r}"
        for alarm in self._alarms.standing():
            if alarm.id == "transmitter":
                before = f"{sentence(reason)} " if reason and self._hardware.interlock.tripped else ""
                outcome, reason = Outcome.FAILED, f"{before}{alarm.message} {alarm.remedy}"
        return self._finish(outcome, reason)

    def _begin(self) -> None:
        station = self._station
        self._alarms.changes.clear()
        self._alarms.repeat_standing()
        station.journal(BEGIN, BeginEntry(first_sample=station.first_sample, numbering=station.stream.numbering))
        if station.tuning and self._run.header["mode"] != "tune":
            station.journal(LOOP_TUNING, station.tuning)
        self._hardware.log = self._log_reading

    def _drive(self, plan: Plan) -> None:
        reply = None
        while True:
            self._run.step_seen_at = None  # a sequence may think for as long as it likes: the output is off
            try:
                step = plan.send(reply)
            except StopIteration:
                return
            step.check(self._station.rig)  # again: a sequence may decide differently once it has real answers
            if firing := step.firing:
                check_span(self._run.header.get("calibration"), [firing.burst.frequency_hz])
            reply = self._persist(step)
            self._run.done_s += step.duration_s

    def _persist(self, step: Step) -> Any:
        station, tries, fault = self._station, itertools.count(1), None
        while True:
            try:
                station.wait_for(lambda: True, storing=False)
                if step.duration_s or fault or station.stream.failure:
                    station.suspension.wait(caught_up=fault is not None)
                if fault:
                    station.checkpoint()
                    self._alarms.clear("fault")
                    # A pulse may have fallen unseen, so the whole recovery is counted from here.
                    self._hardware.last_pulse_end = max(self._hardware.last_pulse_end or 0, station.stream.newest)
                return step.perform(station)
            except LimitError:
                raise
            except (InstrumentError, sqlite3.Error) as error:
                fault = error
            except InputError as error:  # a step that reads its samples back may be the first to miss the file
                if not self._run.writer.look():
                    raise
                fault = NotStored(str(error))
            station.check_abort()  # which may be what upset the step
            self._hardware.make_safe()
            if isinstance(fault, sqlite3.Error):
                station.stream.suspend_storing(write_failure(fault))
            elif not isinstance(fault, NotStored) and not self._may_retry(fault, next(tries)):
                self._alarms.sound(_paused_by(fault))
                self._run.pause_wanted, tries = True, itertools.count(1)
            station.suspension.note("step_failed", cause=str(fault))

    def _may_retry(self, fault: InstrumentError, tried: int) -> bool:
        if isinstance(fault, NeedsOperator) or tried >= (
            _TRIES_AFTER_LINK_LOSS if isinstance(fault, LinkError) else _TRIES
        ):
            self._alarms.clear("repeated")
            return False
        cause = str(fault).rpartition("Cause: ")[2].rsplit("; ", 1)[0]
        remedy = "Nothing to do, unless it happens again: then check the cables."
        self._alarms.notify(Alarm("repeated", "warning", f"A step had to be repeated: {cause}.", remedy))
        return True

    def _log_reading(self, kind: EntryKind[Any], data: Any) -> None:
        stream = self._station.stream
        if kind == FIELD:
            self._station.suspension.storm.take(stream.position / stream.sample_rate_hz, data)
        with contextlib.suppress(sqlite3.Error):  # the run just closed, or the stream is about to report the same
            self._run.writer.add_entry(kind, data)

    def _finish(self, outcome: Outcome, reason: str | None) -> tuple[Outcome, str | None]:
        station = self._station
        self._hardware.log = None
        station.stream.record_into(None)
        for alarm_id in (*OWN_ALARMS, "fault"):
            self._alarms.clear(alarm_id)
        station.journal_alarms()
        if self._run.writer.look():  # closing puts it back, and must not be taken for a hang
            self._run.step_seen_at = None
        try:
            with contextlib.closing(self._run.writer):
                station.journal(END, EndEntry(outcome=outcome.value, reason=reason))
        except sqlite3.Error as error:
            return (
                Outcome.FAILED,
                f"{reason or 'finished'}, but cannot close the run file ({error}); free some disk space",
            )
        return outcome, reason


def _paused_by(fault: InstrumentError) -> Alarm:
    """Never resumed by itself: someone may have their hands on the loop."""
    alarm = Alarm.worded("fault", "critical", f"the run is paused: {fault}", "check the instruments")
    return Alarm(
        alarm.id, alarm.level, alarm.message, f"{alarm.remedy} Press Resume when everyone is clear of the loop."
    )
