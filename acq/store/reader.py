"""Reads a run file, finished or still growing."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from acq import blocks as codec
from acq.errors import InputError
from acq.jsonable import Document
from acq.store.schema import APPLICATION_ID, FORMAT_VERSION, Entry, block_checksum, entry_checksum
from drivers.roles.digitizer import Block
from dsp.arrays import Real


class RunReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path}: no such run file; check the path")
        try:
            self._db = sqlite3.connect(f"{path.resolve().as_uri()}?{_access(path)}", uri=True, timeout=10)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot be opened ({error}); check its permissions") from error
        try:
            self.header = self._read_header()
        except InputError:
            self.close()
            raise
        self.sample_rate_hz: float = self.header["sample_rate_hz"]
        self.channels: list[Document] = self.header["rig"]["channels"]

    def inputs(self, *roles: str) -> list[int]:
        """The inputs with these roles, in the order of the roles."""
        return [index for role in roles for index, channel in enumerate(self.channels) if channel["role"] == role]

    def entries(self, *kinds: str, after: int = 0) -> list[Entry]:
        """Journal entries of these kinds, or of all, past entry number `after`."""
        of_kind = f"AND kind IN ({','.join('?' * len(kinds))})" if kinds else ""
        found = []
        for number, *row, checksum in self._rows(
            f"SELECT * FROM journal WHERE number > ? {of_kind} ORDER BY number", (after, *kinds)
        ):
            if entry_checksum(*row) != checksum:
                raise self._damaged(f"journal entry {number} fails its checksum")
            found.append(Entry(number, row[0], row[1], row[2], json.loads(row[3])))
        return found

    def span(self) -> tuple[int, int]:
        """The first sample's number, and one past the last's."""
        first = self._rows("SELECT first_sample FROM blocks ORDER BY stop_sample LIMIT 1")
        return (first[0][0], self._rows("SELECT max(stop_sample) FROM blocks")[0][0]) if first else (0, 0)

    def blocks(self, first: int, stop: int) -> Iterator[Block]:
        """The blocks that hold any sample from `first` up to `stop`."""
        query = "SELECT * FROM blocks WHERE stop_sample > ? ORDER BY stop_sample"
        with self._reading(), contextlib.closing(self._db.execute(query, (first,))) as rows:
            for number, first_sample, _, layout, checksum, counts in rows:
                if first_sample >= stop:
                    return
                if not isinstance(counts, bytes) or block_checksum(str(layout), counts) != checksum:
                    raise self._damaged(f"block {number} fails its checksum")
                yield codec.decode(json.loads(layout), counts)

    def samples(self, first: int, stop: int, inputs: Sequence[int]) -> Real:
        """Volts at the loop, or amperes, shaped (inputs, samples). NaN where lost or clipped."""
        gains = [channel["gain"] for channel in self.channels]
        return codec.assemble(self.blocks(first, stop), first, stop, inputs, gains)

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _read_header(self) -> Document:
        if self._rows("PRAGMA application_id")[0][0] != APPLICATION_ID:
            raise InputError(f"{self.path}: a database, but not a Spinwell run; check the path")
        if (version := self._rows("PRAGMA user_version")[0][0]) > FORMAT_VERSION:
            raise InputError(f"{self.path}: run format {version} is newer than this Spinwell's; upgrade Spinwell")
        self._rows("PRAGMA query_only = ON")
        if not (headers := self.entries("header")):
            raise self._damaged("its header is missing")
        return headers[0].data

    def _rows(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        with self._reading():
            return self._db.execute(query, values).fetchall()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._damaged(str(error)) from error

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path}: truncated or damaged ({cause}); copy it again from the field laptop")


def _access(path: Path) -> str:
    """Only a connection that may write can tidy the log away when it is the last to close."""
    if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        return "mode=rw"
    return "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
