"""Starts, steers and stops runs, one at a time."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from acq.bus import Publisher
from acq.engine import recovery
from acq.engine.calibration import CalibrationInUse
from acq.engine.performance import Performance
from acq.engine.run_queue import RunQueue
from acq.engine.unsettled import Unsettled
from acq.locks import claim_run
from acq.modes.mode import Context
from acq.modes.request import RunRequest
from acq.rig import Rig
from acq.rig.limits import check_voltage_is_known, with_tuning
from acq.station.alarms import EMERGENCY_STOP, Alarm
from acq.station.hardware import Hardware
from acq.station.run import STOPPED, Outcome, Run, new_run_id, run_path
from acq.station.station import Station
from acq.station.stream import write_failure
from acq.steps.basic import Plan, foresee
from acq.stop_button import StopButton
from drivers.errors import InstrumentError
from spinwell import __version__
from spinwell.documents.checks import Forecast
from spinwell.documents.journal import (
    EDIT,
    FILE_RESTORED,
    D,
    EditEntry,
    EntryKind,
    HeaderEntry,
)
from spinwell.documents.status import Status
from spinwell.errors import InputError, StateError
from spinwell.jsonable import Document
from spinwell.store.reader import RunReader
from spinwell.store.schema import Entry
from spinwell.store.writer import RunWriter
from spinwell.text.typed import validate

log = logging.getLogger(__name__)
_RECONNECT_S = 1.0
_WEAK_PURPOSES = ("tuning", "calibration")  # whose pulses are far below any limit on voltage
UNWATCHED_S = 5.0  # the longest that the output may be on under a step that is stuck, as on a hung disk


class Engine:
    def __init__(
        self, hardware: Hardware, publisher: Publisher, data_dir: Path, stop_button: StopButton | None = None
    ) -> None:
        self._hardware, self._publisher, self._data_dir = hardware, publisher, data_dir
        self._button = stop_button or StopButton()
        self.alarms, self.queue = hardware.health.alarms, RunQueue(data_dir, hardware.rig.name)
        hardware.tunings.keep_in(data_dir, hardware.rig.name)
        self.run: Run | None = None
        self._starting = threading.RLock()
        self._closing = threading.Event()
        self._unsettled = Unsettled()
        self.calibration = CalibrationInUse(hardware, data_dir)
        if self._button.latched:
            self.alarms.sound(EMERGENCY_STOP)
        self._keeper = threading.Thread(target=self._keep, name="keeper", daemon=True)
        self._keeper.start()

    def status(self) -> Status:
        run, field = self.run, self._hardware.field
        return {
            "state": run.state if run else "idle",
            "rig": self._hardware.rig.name,
            "run": run.status() if run else None,
            "instruments": self._hardware.health.snapshot(),
            "larmor_hz": field.larmor_hz() if field else None,
            "calibration": self.calibration.status(),
            "alarms": self.alarms.snapshot(),
            "stopped": self._button.latched,
            "queue": self.queue.snapshot(),
            "queue_held": self.queue.held,
            "loop_tuning": self._hardware.tunings.latest,
            "time": time.time(),
        }

    def recover(self, restarted: bool = False) -> None:
        """Show the last run if a crash cut it short. It is never continued unasked: the crew may be at the loop."""
        run = recovery.last_run(self._data_dir, self._hardware.rig.name)
        if run and (restarted or run.outcome is Outcome.INTERRUPTED):
            self.run = run
        if run and run.outcome is Outcome.INTERRUPTED:
            self._unsettled.add(run.writer.path)
            message = f"Run {run.id} was {run.reason}. Its {run.records_stored} records are safe."
            self.alarms.notify(Alarm("interrupted", "warning", message, "Continue it, or start another."))

    def check(self, request: RunRequest) -> float:
        """Refuse a run that would break a limit; else return its duration in seconds."""
        return self.foresee(request)["duration_s"]

    def foresee(self, request: RunRequest) -> Forecast:
        """As `check`, with the pulses that it would fire."""
        forecast = self._foresee(request, ())
        self.calibration.check(request, forecast)
        if any(row["purpose"] not in _WEAK_PURPOSES for row in forecast["pulses"]):
            check_voltage_is_known(self._rig_at(request))
        return forecast

    def start(self, request: RunRequest, run_id: str | None = None) -> Run:
        with self._starting, contextlib.ExitStack() as held:
            presses = self._check_free()
            planned_s, (_, settings), hardware = self.check(request), request.resolve(), self._hardware
            header: HeaderEntry = {
                "mode": request.mode,
                "name": request.name,
                "notes": request.notes,
                "site": request.site.model_dump(),
                "spinwell": __version__,
                "settings": settings.model_dump(),
                "processing": asdict(hardware.rig.processing(request.processing)),
                "rig": hardware.rig.model_dump(),
                "sample_rate_hz": hardware.stream.sample_rate_hz,
                "instruments": {part["role"]: part["identity"] for part in hardware.health.snapshot()},
            }
            if calibration := self.calibration.for_run(request):
                header["calibration"] = calibration
            path = run_path(self._data_dir, run_id or new_run_id())
            held.enter_context(claim_run(path))
            plan = self._plan(request, ())
            return self._launch(Run(RunWriter.create(path, header), header, planned_s), plan, presses, held.pop_all())

    def take_up(self, run_id: str) -> Run:
        """Continue an unfinished run in its own file, from the first step that it had not stored."""
        path, hardware = run_path(self._data_dir, run_id), self._hardware
        with self._starting, contextlib.ExitStack() as held:
            presses = self._check_free()
            held.enter_context(claim_run(path))
            with RunReader(path) as stored:
                if (ending := stored.ending()) and ending["outcome"] == "complete":
                    raise StateError(f"run {run_id} is complete; start a new one")
                recovery.check_same_rig(stored, hardware)
                self.calibration.check_rig(stored.header.get("calibration"), "start a new run")
                asked = {key: value for key, value in stored.header.items() if key in RunRequest.model_fields}
                request, done = validate(RunRequest, asked, str(path)), stored.entries()
                run = recovery.reopened(stored, self.check(request))
            run.done_s = max(0.0, run.planned_s - self._foresee(request, done)["duration_s"])
            recovery.carry_count_on(hardware, done, run.writer.stop_sample)
            return self._launch(run, self._plan(request, done), presses, held.pop_all())

    def enqueue(self, request: RunRequest) -> str:
        self._check_released()
        self.calibration.check(request, self._foresee(request, ()))  # a run before it may yet tune the loop
        return self.queue.add(request)

    def dequeue(self, run_id: str) -> None:
        with self._starting:
            self.queue.remove(run_id)

    def start_queue(self) -> None:
        self._check_released()
        self.alarms.clear("queue")
        self.queue.hold(False)

    def pause(self, run_id: str) -> None:
        self._active(run_id).pause_wanted = True

    def resume(self, run_id: str) -> None:
        """End a pause, or overrule a suspension for noise or a storm."""
        run = self._active(run_id)
        run.overruled, run.pause_wanted = run.state == "suspended", False

    def answer(self, run_id: str, answer: Document) -> None:
        run = self._active(run_id)
        if run.prompt is None:
            raise StateError(f"run {run_id} is not waiting for the operator")
        run.prompt = None  # so that a double tap is refused
        run.answers.put(answer)

    def edit(self, run_id: str, edit: EditEntry) -> int:
        """Journal an operator's edit in any run, and return the entry's number."""
        with self._starting:
            run = self.run if self.run and self.run.id == run_id else None
            try:
                number = self._append(run, run_path(self._data_dir, run_id), EDIT, edit)
            except sqlite3.Error as error:
                raise InputError(f"run {run_id}: {write_failure(error)}") from error
            if run:
                run.name, run.last_result_entry = edit.get("name", run.name), max(number, run.last_result_entry)
            return number

    def abort(self, run_id: str, reason: str = "aborted by the operator") -> None:
        """Returns once the transmitter is safe and the run is closed. Aborting a run that just ended is no error."""
        run = self.run
        if run is None or run.id != run_id:
            raise StateError(f"run {run_id} is not under way")
        self.queue.hold()
        if not run.outcome:
            self._halt(run, reason)

    def stop(self) -> None:
        """The emergency stop. It takes no lock of ours, and stays latched until its alarm is acknowledged."""
        self._button.press()
        self.obey_stop()

    def obey_stop(self) -> None:
        presses = self._button.presses
        self.queue.hold()
        self._halt(self.run, STOPPED)
        self.alarms.sound(EMERGENCY_STOP)  # only now: it writes to the log, on a disk that may hang
        self._button.obeyed(presses)

    def acknowledge(self, alarm_id: str) -> None:
        if alarm_id != EMERGENCY_STOP.id:
            return self.alarms.acknowledge(alarm_id)
        if self._button.pending:
            raise StateError("the emergency stop is still switching off; try again in a moment")
        self.alarms.clear(alarm_id)
        self._button.release()
        return self.alarms.sound(EMERGENCY_STOP) if self._button.latched else None

    def close(self) -> None:
        self._closing.set()
        if (run := self.run) and not run.outcome:  # at once, without waiting for a command that holds the lock
            self._halt(run, "the daemon was stopped")
        with self._starting:
            if (run := self.run) and not run.outcome:
                self._halt(run, "the daemon was stopped")
        self._keeper.join()
        self._unsettled.close()

    def _halt(self, run: Run | None, reason: str) -> None:
        """The reason is set first. An arming that outruns our "off" then sees it, fires nothing and switches off."""
        if run and not run.outcome:
            run.abort_reason = run.abort_reason or reason
        self._hardware.make_safe()
        if run:
            run.ended.wait()

    def _rig_at(self, request: RunRequest) -> Rig:
        return with_tuning(self._hardware.rig, self._hardware.tuning_at(request.site.model_dump()))

    def _plan(self, request: RunRequest, done: Sequence[Entry]) -> Plan:
        mode, settings = request.resolve()
        return mode.plan(settings, Context(self._rig_at(request), done, request.model_dump()["site"]))

    def _foresee(self, request: RunRequest, done: Sequence[Entry]) -> Forecast:
        field = self._hardware.field
        return foresee(self._plan(request, done), self._rig_at(request), field.larmor_hz() if field else None)

    def _active(self, run_id: str) -> Run:
        run = self.run
        if run is None or run.id != run_id or run.outcome:
            raise StateError(f"run {run_id} is not under way")
        return run

    def _check_released(self) -> None:
        if self._button.latched:
            raise StateError("the emergency stop is latched; acknowledge its alarm when everyone is clear of the loop")
        self._hardware.interlock.check_released()

    def _check_free(self) -> int:
        """Returns the stop button's count, by which the new run will know of any later press."""
        presses = self._button.presses
        self._check_released()
        if self._closing.is_set():
            raise StateError("the daemon is stopping; start it again")
        if self.run and not self.run.outcome:
            raise StateError(f"run {self.run.id} is still {self.run.state}; wait for it or abort it")
        return presses

    def _append(self, run: Run | None, path: Path, kind: EntryKind[D], data: D) -> int:
        if run and not run.outcome:
            if loss := run.writer.loss:  # a command must not wait for the copy
                raise StateError(f"{loss}; try again once it has been put back")
            try:
                return run.add_entry(kind, data).number
            except sqlite3.ProgrammingError:  # it is just closing
                run.ended.wait()
        with claim_run(path):
            RunReader(path).close()  # never write into a file that is not a run of ours
            with contextlib.closing(RunWriter(path)) as writer:
                number = writer.add_entry(kind, data).number
        self._unsettled.add(path)
        return number

    def _launch(self, run: Run, plan: Plan, presses: int, held: contextlib.ExitStack) -> Run:
        def perform() -> None:
            ending: tuple[Outcome, str | None] = Outcome.FAILED, "internal error; see the daemon's log"
            try:
                with held:
                    ending = Performance(Station(self._hardware, run, self._publisher)).perform(plan)
            finally:
                log.info("run %s ended: %s %s", run.id, ending[0], ending[1] or "")
                self._unsettled.add(run.writer.path)
                if ending[0] is not Outcome.COMPLETE:
                    self.queue.hold()
                if ending[0] is Outcome.FAILED:
                    self.alarms.notify(Alarm.worded("failed", "warning", f"the run failed: {ending[1]}", "continue it"))
                run.step_seen_at, run.reason, run.outcome = None, ending[1], ending[0]
                run.ended.set()

        for alarm_id in ("interrupted", "failed", "repeated", FILE_RESTORED):
            self.alarms.clear(alarm_id)
        run.stop_pressed, self.run = lambda: self._button.presses != presses, run
        log.info("run %s began", run.id)
        threading.Thread(target=perform, name="sequence").start()
        return run

    def _keep(self) -> None:
        """Repeat an unconfirmed "off", switch off behind a step that is stuck, and start the next run in the queue."""
        off_at = time.monotonic()
        while not self._closing.wait(_RECONNECT_S if "transmitter" in self.alarms else 0.05):
            off_at = off_at if self._hardware.health.transmitting else time.monotonic()
            if "transmitter" in self.alarms or min(time.monotonic() - off_at, self.stuck_s) > UNWATCHED_S:
                self._hardware.make_safe()
            elif self.queue.due():
                self._start_next()

    def _start_next(self) -> None:
        with self._starting:
            if (self.run and not self.run.outcome) or not (due := self.queue.due()):
                return
            try:
                self.start(due[1], due[0])
                self.queue.remove(due[0])
            except Exception as error:
                if not isinstance(error, InputError | InstrumentError):
                    log.exception("a queued run failed to start")
                self.queue.hold()
                self.alarms.notify(Alarm.worded("queue", "warning", f"the queue is held: {error}", "remove that run"))

    @property
    def stuck_s(self) -> float:
        """How long the step under way has given no sign of life."""
        seen_at = self.run.step_seen_at if self.run else None
        return 0.0 if seen_at is None else time.monotonic() - seen_at
