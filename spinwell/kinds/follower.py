"""Runs a kind's analysis over a run file's journal, as the operator has edited it."""

import contextlib
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from dsp.fid.settings import Settings
from spinwell.documents.findings import Caution, Finding, with_findings, with_warnings
from spinwell.documents.journal import (
    BEGIN,
    EDIT,
    END,
    EVENT,
    FILE_RESTORED,
    HEADER,
    LOG_MISSING,
    POSITION,
    SALVAGE,
    PositionEntry,
)
from spinwell.jsonable import Document
from spinwell.kinds import find_kind
from spinwell.kinds.calibrated import with_calibration
from spinwell.kinds.shortfalls import Shortfalls
from spinwell.kinds.tuning import Tuning
from spinwell.results.result import Result, SitedResult
from spinwell.site.located import filled_site
from spinwell.store.edits import Edits
from spinwell.store.reader import RunReader, Vanished
from spinwell.store.schema import Entry, data_of
from spinwell.store.verify import NO_LOG, ONCE_WITHOUT_LOG, SALVAGED

_VANISHED_TRIES, _VANISHED_EVERY_S = 30, 0.1


class _Reopenable(RunReader):
    def reopen(self) -> None:
        super().__init__(self.path)

    def _connection(self) -> sqlite3.Connection:
        """Waits for a live run's file to be put back, since to fail is to analyse it all again."""
        for _ in range(_VANISHED_TRIES):
            with contextlib.suppress(Vanished):
                return super()._connection()
            time.sleep(_VANISHED_EVERY_S)
        return super()._connection()


class Follower:
    """`analysis` is replaced, and `entries_read` starts again, when an edit changes what was already analysed."""

    def __init__(self, path: Path, overrides: Mapping[str, Any] | None = None) -> None:
        """Processing uses the run's own settings, apart from `overrides`."""
        self.run = _Reopenable(path)
        self._overrides = dict(overrides or {})
        self._newest_edit = 0
        self._first_fix: PositionEntry | None = None
        self._started_utc: str | None = None
        self.entries_read, self.ended = 0, False
        try:
            self.edits = Edits.of(self.run)
            self._begin()
        except Exception:
            self.run.close()
            raise

    def catch_up(self, most: int | None = None, on_entry: Callable[[int], None] = lambda _number: None) -> bool:
        """Read new entries until `most` of them have changed the results, and say whether any did.

        `on_entry` hears of each that is read. If it raises, a later call goes on from there.
        """
        changes, edited = 0, False
        while self._takes_edits(entries := self.run.entries(after=self.entries_read)):
            edited = True
        for entry in entries:
            if entry.number not in self.edits.rejected and entry.kind != EDIT:
                takers = (self.analysis.take, self._tuning.take, self._shortfalls.take, self._takes_fate)
                changes += max(take(entry) for take in takers)
            self._started_utc = self._started_utc or entry.time_utc
            self._first_fix = self._first_fix or entry.of(POSITION)
            self.entries_read = entry.number
            self.ended = entry.kind == END or (self.ended and entry.kind != BEGIN)
            on_entry(entry.number)
            if changes == most:
                break
        return edited or changes > 0

    @property
    def site(self) -> Document:
        """As typed, and filled in from the entries read so far."""
        return filled_site(self.edits.site, self._first_fix, self._started_utc)

    def result(self) -> Result[Any]:
        result = self.analysis.result()
        result = result.stating(with_calibration(result.document, self.run))
        if isinstance(result, SitedResult):
            result = result.at(self.site)
        document = with_warnings(self._tuning.amended(result.document, self.edits.site), self.edits.cautions())
        return result.stating(with_findings(document, [*self._shortfalls.findings(), *self._fate.values()]))

    def view(self) -> Document:
        """The analysis's curves, and those of a search that is under way."""
        return self.analysis.view() | self._tuning.view()

    def document(self) -> Any:
        return self.result().document

    def close(self) -> None:
        self.run.close()

    @contextlib.contextmanager
    def reopened(self) -> Iterator[None]:
        """Go on after `close`, in any thread."""
        self.run.reopen()
        with contextlib.closing(self):
            yield

    def _begin(self) -> None:
        self.settings = Settings(**self.edits.processing | self._overrides)
        self.analysis = find_kind(self.run.header["mode"]).analysis(self.run, self.settings)
        self._tuning = Tuning(self.run, self.settings)
        self._shortfalls = Shortfalls()
        self.entries_read = 0
        self.ended = False
        self._fate: dict[str, Finding] = {}  # by code
        if self.run.lacks_log():
            self._fate["missing_log"] = NO_LOG.finding

    def _takes_fate(self, entry: Entry) -> bool:
        """Whether the entry changes what must be said of the run as a whole."""
        before = dict(self._fate)
        if entry.kind == SALVAGE:
            self._fate["salvaged"] = SALVAGED.finding
        elif (event := entry.of(EVENT)) and event["event"] == LOG_MISSING:
            self._fate["missing_log"] = ONCE_WITHOUT_LOG.finding
        elif event and event["event"] == FILE_RESTORED and self._fate.get("missing_log") == NO_LOG.finding:
            del self._fate["missing_log"]  # it was first read in the moment without its log
        elif entry.kind == BEGIN:
            self._fate.pop("run_incomplete", None)
        elif (ending := entry.of(END)) and ending["outcome"] != "complete":
            text = f"the run is not complete ({ending['outcome']}): {ending['reason']}"
            self._fate["run_incomplete"] = Caution("run_incomplete", "warning", text, "continue it on the rig").finding
        return self._fate != before

    def _takes_edits(self, entries: list[Entry]) -> bool:
        """Whether new edits change the results. Cleaning learns from record to record, so none can be subtracted."""
        newest = max((entry.number for entry in entries if entry.kind == EDIT), default=0)
        if newest <= self._newest_edit:
            return False
        before, self.edits, self._newest_edit = self.edits, Edits.of(self.run), newest
        if (before.rejected.keys(), before.processing) == (self.edits.rejected.keys(), self.edits.processing):
            return False
        self._begin()
        return True


def stored_site(run: RunReader) -> Document:
    """The site of a run as it now stands: what was typed, and else what its GPS gave."""
    first_fix = next(iter(data_of(POSITION, run.entries(POSITION))), None)
    return filled_site(Edits.of(run).site, first_fix, next((entry.time_utc for entry in run.entries(HEADER)), None))


def process_run(path: Path, overrides: Mapping[str, Any] | None = None) -> Any:
    return run_result(path, overrides).document


def run_result(path: Path, overrides: Mapping[str, Any] | None = None) -> Result[Any]:
    with contextlib.closing(Follower(path, overrides)) as follower:
        follower.catch_up()
        return follower.result()
