"""Runs a mode's analysis over a run file's journal, as the operator has edited it."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from acq.jsonable import Document
from acq.modes import find_mode
from acq.modes.edits import EDIT, Edits
from acq.store.reader import RunReader
from acq.store.schema import Entry
from dsp.fid.settings import Settings


class _Reopenable(RunReader):
    def reopen(self) -> None:
        super().__init__(self.path)


class Follower:
    """`analysis` is replaced, and `entries_read` starts again, when an edit changes what was already analysed."""

    def __init__(self, path: Path, overrides: Mapping[str, Any] | None = None) -> None:
        """Processing uses the run's own settings, apart from `overrides`."""
        self.run = _Reopenable(path)
        self._overrides = dict(overrides or {})
        self._newest_edit = 0
        self.entries_read, self.ended = 0, False
        try:
            self.edits = Edits.of(self.run)
            self._begin()
        except Exception:
            self.run.close()
            raise

    def catch_up(self, most: int | None = None) -> bool:
        """Read new entries until `most` of them have changed the results, and say whether any did."""
        changes, edited = 0, False
        while self._takes_edits(entries := self.run.entries(after=self.entries_read)):
            edited = True
        for entry in entries:
            if entry.number not in self.edits.rejected and entry.kind != EDIT:
                changes += self.analysis.take(entry)
            self.entries_read = entry.number
            self.ended = {"begin": False, "end": True}.get(entry.kind, self.ended)
            if changes == most:
                break
        return edited or changes > 0

    def document(self) -> Document:
        document, count = self.analysis.document(), len(self.edits.rejected)
        if not count:
            return document
        warning = f"the operator rejected {count} record{'s' * (count > 1)}"
        return document | {"warnings": [*document["warnings"], warning]}

    def close(self) -> None:
        self.run.close()

    @contextlib.contextmanager
    def reopened(self) -> Iterator[None]:
        """Go on after `close`, in any thread. A reader left open would keep the run from becoming one file."""
        self.run.reopen()
        with contextlib.closing(self):
            yield

    def _begin(self) -> None:
        self.settings = Settings(**self.edits.processing | self._overrides)
        self.analysis = find_mode(self.run.header["mode"]).analysis(self.run, self.settings)
        self.entries_read = 0
        self.ended = False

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


def process_run(path: Path, overrides: Mapping[str, Any] | None = None) -> Document:
    with contextlib.closing(Follower(path, overrides)) as follower:
        follower.catch_up()
        return follower.document()
