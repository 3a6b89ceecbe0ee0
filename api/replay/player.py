"""Feeds a file's records to the pipeline at a pace, and publishes what a daemon would."""

import contextlib
import itertools
import logging
import threading
import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from acq.bus import Publisher
from dsp.arrays import DataError
from dsp.fid.pipeline import Pipeline, Sounding
from dsp.fid.records import Record
from dsp.scope import amplitude_spectrum, extremes
from spinwell.analyses.decays import empty_document, moment_view
from spinwell.documents.profile import LiveProfile
from spinwell.documents.status import InstrumentStatus, ListedRecord, Outcome, RunStatus, Status
from spinwell.errors import InputError, StateError
from spinwell.formats.sources import DecayFile, naming
from spinwell.jsonable import Document, Row, plain
from spinwell.library.live import live_profile
from spinwell.results.sounding import SoundingResult
from spinwell.site.located import LocatedSite, overlaid
from spinwell.text.typed import validate

log = logging.getLogger(__name__)
RUN_ID = "replay"
PULSE_PERIOD_S = 3.0  # few formats store theirs
_TICK_S, _SHOW_EVERY_S, _REPEAT_EVERY_S = 0.2, 0.25, 2.0
_COLUMNS, _TOP_HZ = 500, 5000.0


class Player:
    """The pipeline and its order of records are those of `spinwell process`, so it ends at the same numbers."""

    def __init__(
        self, path: Path, decays: DecayFile, overrides: Mapping[str, Any], site: Mapping[str, Any], speed: float
    ) -> None:
        self.path, self.decays, self.site = path, decays, overlaid(decays.site, site)
        self.name, self.started_utc = f"Replay of {decays.name or path.resolve().name}", _now()
        self._no_profile = validate(LocatedSite, self.site, str(path)).missing()
        if site and self._no_profile:
            raise InputError(f"{path}: {self._no_profile}")
        with naming(path):
            self._pipeline = Pipeline(decays.geometry, decays.settings(overrides), decays.records_from)
            self.total = sum(1 for _ in decays.records())  # which also finds a damaged file before the page opens
        if not self.total:
            raise InputError(f"{path}: holds no records; copy it again")
        self.settings, self._period_s = self._pipeline.settings, PULSE_PERIOD_S / speed
        self.records: list[ListedRecord] = []
        self.sounding: Sounding | None = None
        self._result = SoundingResult(empty_document(self.settings))
        self.results: Document = self._message(self._result.document, {})
        self.outcome: Outcome | None = None
        self.reason: str | None = None
        self.paused = False
        self._profile: LiveProfile | None = None
        self._unshown: Record | None = None  # the newest record, until the results cover it
        self._closing, self._changed = threading.Event(), threading.Event()

    def status(self) -> Status:
        done = len(self.records)
        run: RunStatus = {
            "id": RUN_ID,
            "path": str(self.path),
            "name": self.name,
            "mode": "fid",
            "records_stored": done,
            "entries_stored": done,
            "progress": done / self.total,
            "time_left_s": 0.0 if self.outcome else (self.total - done) * self._period_s,
            "prompt": None,
            "outcome": self.outcome,
            "reason": self.reason,
        }
        file: InstrumentStatus = {
            "role": "file",
            "identity": self.path.name,
            "ok": True,
            "detail": "a replay: there is no rig",
        }
        return {
            "state": "idle" if self.outcome else "paused" if self.paused else "running",
            "rig": "Replay",
            "run": run,
            "instruments": [file],
            "larmor_hz": None,
            "alarms": [],
            "stopped": False,
            "queue": [],
            "queue_held": False,
            "time": time.time(),
        }

    def steer(self, command: str) -> None:
        if command == "abort":
            if not self.outcome:
                self.reason, self.outcome = "ended by the operator", "aborted"
        elif self.outcome != ("aborted" if command == "continue" else None):
            raise StateError(f"the replay is {self.outcome or 'under way'}; run spinwell replay again to start afresh")
        else:
            self.outcome, self.reason, self.paused = None, None, command == "pause"

    def profile(self, results: Document) -> LiveProfile:
        """Of the newest records, which are at least those that `results` covers."""
        message = live_profile(RUN_ID, self._result, self.site)
        message |= {"problem": self._no_profile or message["problem"], "entries_read": results["entries_read"]}
        return message

    def trace(self, number: int) -> Document:
        with naming(self.path):
            return self._trace(next(itertools.islice(self.decays.records(), number - 1, None)))

    @contextlib.contextmanager
    def playing(self, publisher: Publisher) -> Iterator[None]:
        jobs = (self._play, self._invert, self._tell)
        threads = [threading.Thread(target=job, args=(publisher,), daemon=True) for job in jobs]
        with threadpool_limits(1):
            for thread in threads:
                thread.start()
            try:
                yield
            finally:
                self._closing.set()
                for thread in threads:
                    thread.join()

    def _play(self, publisher: Publisher) -> None:
        try:
            with naming(self.path):
                self._feed(publisher)
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("the replay failed")
            self.reason, self.outcome = str(error), "failed"

    def _feed(self, publisher: Publisher) -> None:
        due_at = shown_at = time.monotonic()
        for record in self.decays.records():
            while not self._closing.wait(min(max(due_at - time.monotonic(), 0), _TICK_S)):
                if self.paused or self.outcome:
                    self._show(publisher)
                    due_at = time.monotonic() + _TICK_S
                elif time.monotonic() >= due_at:
                    break
            else:
                return
            due_at = time.monotonic() + self._period_s
            budget = self._pipeline.add(record)
            self.records.append(
                {
                    "number": len(self.records) + 1,
                    "time_utc": _now(),
                    "label": f"{record.moment_as:.3g} A s",
                    "noise_nv": 1e9 * budget.after_references_v if budget else None,
                    "unusable": budget is None,
                    "rejected": False,
                    "reason": None,
                }
            )
            self._unshown = record
            if self._period_s > _SHOW_EVERY_S or time.monotonic() - shown_at > _SHOW_EVERY_S:
                self._show(publisher)
                shown_at = time.monotonic()
        self._show(publisher)
        if all(record["unusable"] for record in self.records):
            raise DataError("every record is silent, clipped or lost; check the detection channel")
        self.reason, self.outcome = None, "complete"

    def _show(self, publisher: Publisher) -> None:
        newest, self._unshown = self._unshown, None
        if newest is None:
            return
        self.sounding = sounding = self._pipeline.result()
        self._result = self.decays.result_of(sounding)
        self.results = self._message(self._result.document, moment_view(sounding, newest.moment))
        publisher.send("live.results", self.results)
        self._changed.set()
        if not self.decays.geometry.demodulated:
            rate_hz = self.decays.geometry.sample_rate_hz
            frequency_hz, density = amplitude_spectrum(newest.samples_v[0].real, rate_hz, _TOP_HZ, _COLUMNS)
            spectrum = {"frequency_hz": np.round(frequency_hz), "density_nv_per_rthz": np.round(1e9 * density, 2)}
            publisher.send("live.scope", self._trace(newest) | spectrum)

    def _message(self, document: Row, view: Document) -> Document:
        return {"run_id": RUN_ID, "mode": "fid", "entries_read": len(self.records), "document": document, "view": view}

    def _trace(self, record: Record) -> Document:
        trace_uv = np.round(1e6 * extremes(record.samples_v[0].real, _COLUMNS), 3)
        return {"span_s": self.decays.geometry.record_s, "trace_uv": plain(trace_uv)}

    def _invert(self, publisher: Publisher) -> None:
        """Only the newest results, however many came meanwhile."""
        while not self._closing.wait(_TICK_S):
            if self._changed.is_set():
                self._changed.clear()
                self._profile = self.profile(self.results)
                publisher.send("live.profile", self._profile)

    def _tell(self, publisher: Publisher) -> None:
        """The bus may drop a message, so the newest of each is repeated."""
        for tick in itertools.count():
            publisher.send("status", {**self.status(), "commands": ""})
            if tick % round(_REPEAT_EVERY_S / _TICK_S) == 0:
                publisher.send("live.results", self.results)
                if self._profile:
                    publisher.send("live.profile", self._profile)
            if self._closing.wait(_TICK_S):
                return


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
