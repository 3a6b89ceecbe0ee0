"""Spinwell's own run files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acq.formats.sources import Reader
from acq.jsonable import Document


@dataclass(frozen=True)
class RunFile:
    path: Path

    def process(self, overrides: Mapping[str, Any]) -> Document:
        from acq.modes.follower import process_run

        return process_run(self.path, overrides)


READER = Reader(
    "a run file (.spinwell)",
    lambda _path, head: head.startswith(b"SQLite format 3"),
    lambda path, _options: RunFile(path),
)
