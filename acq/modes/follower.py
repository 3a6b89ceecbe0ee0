"""Runs a mode's analysis over a run file's journal."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from acq.jsonable import Document
from acq.modes import find_mode
from acq.store.reader import RunReader
from dsp.fid.settings import Settings


class Follower:
    def __init__(self, path: Path, overrides: Mapping[str, Any] | None = None) -> None:
        """Processing uses the settings that the run was started with, apart from `overrides`."""
        self.run = RunReader(path)
        try:
            settings = dataclasses.replace(Settings(**self.run.header["processing"]), **(overrides or {}))
            self.analysis = find_mode(self.run.header["mode"]).analysis(self.run, settings)
        except Exception:
            self.run.close()
            raise
        self.entries_read = 0
        self.ended = False

    def catch_up(self, most: int | None = None) -> bool:
        """Read new entries until `most` of them have changed the results, and say whether any did."""
        changes = 0
        for entry in self.run.entries(after=self.entries_read):
            changes += self.analysis.take(entry)
            self.entries_read = entry.number
            self.ended = {"begin": False, "end": True}.get(entry.kind, self.ended)
            if changes == most:
                break
        return changes > 0

    def document(self) -> Document:
        return self.analysis.document()

    def close(self) -> None:
        self.run.close()


def process_run(path: Path, overrides: Mapping[str, Any] | None = None) -> Document:
    follower = Follower(path, overrides)
    try:
        follower.catch_up()
        return follower.document()
    finally:
        follower.close()
