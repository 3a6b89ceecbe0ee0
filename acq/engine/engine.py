"""Runs one sequence at a time, and makes the transmitter safe however it ends."""

import logging
import sqlite3
import threading
import time
from dataclasses import asdict
from pathlib import Path

from acq import __version__
from acq.bus import Publisher
from acq.engine.hardware import Hardware
from acq.engine.run import Aborted, Outcome, Run, new_run_path
from acq.engine.station import Station
from acq.engine.steps import Plan, rehearse
from acq.errors import InputError, StateError
from acq.jsonable import Document
from acq.modes.mode import Context
from acq.modes.request import RunRequest
from acq.store.writer import RunWriter
from drivers.errors import InstrumentError

log = logging.getLogger(__name__)


class Engine:
    def __init__(self, hardware: Hardware, publisher: Publisher, data_dir: Path) -> None:
        self._hardware, self._publisher, self._data_dir = hardware, publisher, data_dir
        self.run: Run | None = None
        self._starting = threading.Lock()

    def status(self) -> Document:
        run = self.run
        return {
            "state": run.state if run else "idle",
            "rig": self._hardware.rig.name,
            "run": run.status() if run else None,
            "instruments": self._hardware.health.snapshot(),
            "time": time.time(),
        }

    def check(self, request: RunRequest) -> float:
        """Refuse a run that would break a limit; else return its duration in seconds."""
        mode, settings = request.resolve()
        rig, field = self._hardware.rig, self._hardware.field
        return rehearse(mode.plan(settings, Context(rig)), rig, field.larmor_hz() if field else None)

    def start(self, request: RunRequest) -> Run:
        with self._starting:
            if self.run and not self.run.outcome:
                raise StateError(f"run {self.run.id} is still {self.run.state}; wait for it or abort it")
            planned_s, (mode, settings), hardware = self.check(request), request.resolve(), self._hardware
            header = request.model_dump() | {
                "spinwell": __version__,
                "settings": settings.model_dump(),
                "processing": asdict(request.processing),
                "rig": hardware.rig.model_dump(),
                "sample_rate_hz": hardware.stream.sample_rate_hz,
                "instruments": {part["role"]: part["identity"] for part in hardware.health.snapshot()},
            }
            run = self.run = Run(RunWriter.create(new_run_path(self._data_dir), header), header, planned_s)
            plan = mode.plan(settings, Context(hardware.rig))
            threading.Thread(target=self._perform, args=[run, plan], name="sequence").start()
            return run

    def pause(self, run_id: str) -> None:
        self._active(run_id).pause_wanted = True

    def resume(self, run_id: str) -> None:
        self._active(run_id).pause_wanted = False

    def answer(self, run_id: str, answer: Document) -> None:
        run = self._active(run_id)
        if run.prompt is None:
            raise StateError(f"run {run_id} is not waiting for the operator")
        run.prompt = None  # so that a double tap is refused
        run.answers.put(answer)

    def abort(self, run_id: str, reason: str = "aborted by the operator") -> None:
        """Returns once the transmitter is safe and the run is closed. Aborting a run that just ended is no error."""
        if not (self.run and self.run.id == run_id and self.run.outcome):
            run = self._active(run_id)
            run.abort_reason = run.abort_reason or reason
            run.ended.wait()

    def close(self) -> None:
        with self._starting:
            if self.run:
                self.abort(self.run.id, "the daemon was stopped")

    def _active(self, run_id: str) -> Run:
        if self.run is None or self.run.id != run_id or self.run.outcome:
            raise StateError(f"run {run_id} is not under way")
        return self.run

    def _perform(self, run: Run, plan: Plan) -> None:
        hardware = self._hardware
        station = Station(hardware, run, self._publisher)
        outcome, reason = Outcome.COMPLETE, None
        try:
            station.journal("begin", {"first_sample": station.first_sample})
            hardware.log = lambda kind, data: self._log_reading(run, kind, data)
            self._drive(plan, station)
        except Aborted as abort:
            outcome, reason = Outcome.ABORTED, str(abort)
        except (InputError, InstrumentError, sqlite3.Error) as error:
            outcome, reason = Outcome.FAILED, str(error)
        except Exception as error:
            log.exception("the sequence failed")
            outcome, reason = Outcome.FAILED, f"internal error: {error!r}"
        finally:
            if alarm := hardware.make_safe():
                outcome, reason = Outcome.FAILED, alarm
            self._finish(station, outcome, reason)

    def _drive(self, plan: Plan, station: Station) -> None:
        reply = None
        while True:
            try:
                step = plan.send(reply)
            except StopIteration:
                return
            step.check(station.rig)  # again: a sequence may decide differently once it has real answers
            reply = step.perform(station)
            station.run.done_s += step.duration_s

    def _log_reading(self, run: Run, kind: str, data: Document) -> None:
        try:
            run.writer.add_entry(kind, data)
        except sqlite3.Error as error:  # the run just closed, or the stream is about to report the same
            log.info("a %s reading was not stored: %s", kind, error)

    def _finish(self, station: Station, outcome: Outcome, reason: str | None) -> None:
        run = station.run
        self._hardware.log = None
        self._hardware.stream.record_into(None)
        try:
            try:
                station.journal("end", {"outcome": outcome, "reason": reason})
            finally:
                run.writer.close()
        except sqlite3.Error as error:
            outcome, reason = Outcome.FAILED, reason or f"cannot close the run file ({error}); free some disk space"
        finally:
            run.reason, run.outcome = reason, outcome
            run.ended.set()
