"""Spinwell's own run files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acq.formats.sources import DecayFile, NoDecays, Reader
from acq.jsonable import Document
from dsp.fid.records import Record


@dataclass(frozen=True)
class RunFile:
    path: Path

    def process(self, overrides: Mapping[str, Any]) -> Document:
        from acq.modes.follower import process_run

        return process_run(self.path, overrides)

    def decays(self) -> DecayFile:
        """The decays stored so far, less those that the operator rejected."""
        from acq.modes.edits import Edits, kept_entries
        from acq.modes.fid.analysis import geometry_of, record_of
        from acq.store.reader import RunReader

        with RunReader(self.path) as run:
            header, edits, entries = run.header, Edits.of(run), kept_entries(run, "decay")
            if not entries:
                raise NoDecays(f"{self.path}: this {header['mode']} run holds no decays to use; give a sounding")
            geometry = geometry_of(run, entries[0])

        def records() -> Iterator[Record]:
            with RunReader(self.path) as run:
                yield from (record_of(run, entry) for entry in entries)

        site = {key: value for key, value in edits.site.items() if value is not None}
        count = len(edits.rejected)
        warnings = [f"the operator rejected {count} record{'s' * (count > 1)}"] * bool(count)
        return DecayFile(geometry, records, site, warnings, "run", processing=edits.processing)


READER = Reader(
    "a run file (.spinwell)",
    lambda _path, head: head.startswith(b"SQLite format 3"),
    lambda path, _options: RunFile(path),
)
