"""Reads a run file, finished or still growing.

Between two reads a reader has no hold on the file. So it never keeps a finished run from becoming one plain file, nor
an edit waiting, and it follows a run whose file has been put back.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Self, cast

from dsp.arrays import Real
from spinwell.documents.findings import Caution
from spinwell.documents.journal import BEGIN, END, HEADER, EndEntry, HeaderEntry
from spinwell.errors import InputError
from spinwell.jsonable import Document
from spinwell.store import blocks as codec
from spinwell.store import connections
from spinwell.store.blocks import Block
from spinwell.store.calibration import Responses
from spinwell.store.places import on_network
from spinwell.store.schema import (
    APPLICATION_ID,
    FORMAT_VERSION,
    PAGE_BYTES,
    Entry,
    block_checksum,
    entry_checksum,
    log_of,
)

_BATCH_BYTES = 1 << 20  # of samples, in one read
_BLOCKS_AFTER = """
SELECT stop_sample, number, first_sample, layout, checksum, counts FROM blocks
WHERE stop_sample >= ?1 AND (stop_sample > ?1 OR number > ?2) ORDER BY stop_sample, number
"""
_LAST_NUMBER = (1 << 63) - 1


class Damaged(InputError):
    def __init__(self, path: Path, cause: str) -> None:
        remedy = "copy it again from the field laptop, or save what is whole with spinwell verify --salvage"
        super().__init__(f"{path}: truncated or damaged ({cause}); {remedy}")
        self.path, self.cause = path, cause

    def __reduce__(self) -> tuple[Any, ...]:
        return Damaged, (self.path, self.cause)


class Vanished(InputError):
    """The file that was being read is no longer under its name. If it is being recorded, it will be put back."""


class RunReader:
    def __init__(self, path: Path, untouched: bool = False) -> None:
        """With `untouched`, a write-ahead log that a crash left is read but not folded in."""
        self.path, self._untouched = path, untouched
        self._db: sqlite3.Connection | None = None
        self._file_number, self._fleeting, self._closed = 0, False, False
        self._newest: tuple[int, int] | None = None  # the number and checksum of the latest entry that was read
        if not path.is_file():
            raise InputError(f"{path}: no such run file; check the path")
        try:
            self.header = self._read_header()
        except InputError:
            self._let_go()
            raise
        self.sample_rate_hz: float = self.header["sample_rate_hz"]
        self.channels: list[Document] = self.header["rig"]["channels"]
        self.responses = Responses(self.header.get("calibration"), self.channels)

    def inputs(self, *roles: str) -> list[int]:
        """The inputs with these roles, in the order of the roles."""
        return [index for role in roles for index, channel in enumerate(self.channels) if channel["role"] == role]

    def entries(self, *kinds: str, after: int = 0) -> list[Entry]:
        """Journal entries of these kinds, or of all, past entry number `after`."""
        of_kind = f"AND kind IN ({','.join('?' * len(kinds))})" if kinds else ""
        rows = self._rows(f"SELECT * FROM journal WHERE number > ? {of_kind} ORDER BY number", (after, *kinds))
        return [self._entry(row) for row in rows]

    def last_entry(self) -> Entry:
        return self._entry(self._rows("SELECT * FROM journal ORDER BY number DESC LIMIT 1")[0])

    def records(self) -> int:
        """How many measurements are stored."""
        return int(self._rows("SELECT total(records) FROM journal")[0][0])

    def ending(self) -> EndEntry | None:
        """The `outcome` and `reason` with which the run last ended; None if it is under way, or was cut short."""
        marks = self.entries(BEGIN, END)
        return marks[-1].of(END) if marks else None

    def span(self) -> tuple[int, int]:
        """The first sample's number, and one past the last's."""
        first = self._rows("SELECT first_sample FROM blocks ORDER BY stop_sample LIMIT 1")
        return (first[0][0], self._rows("SELECT max(stop_sample) FROM blocks")[0][0]) if first else (0, 0)

    def blocks(self, first: int, stop: int) -> Iterator[Block]:
        """The blocks that hold any sample from `first` up to `stop`."""
        after = first, _LAST_NUMBER
        while rows := self._block_rows(after, stop):
            for stop_sample, number, first_sample, layout, checksum, counts in rows:
                if not isinstance(counts, bytes) or block_checksum(str(layout), counts) != checksum:
                    raise Damaged(self.path, f"block {number} fails its checksum")
                block = codec.decode(json.loads(layout), counts)
                in_order = (block.stop_sample, number) > after
                if (block.first_sample, block.stop_sample) != (first_sample, stop_sample) or not in_order:
                    raise Damaged(self.path, f"block {number} is out of place")
                if first_sample >= stop:
                    return
                yield block
                if stop_sample >= stop:
                    return
                after = stop_sample, number

    def samples(self, first: int, stop: int, inputs: Sequence[int], at_hz: float | None = None) -> Real:
        """Volts at the loop, or amperes, by `gains`, shaped (inputs, samples). NaN where lost or clipped."""
        return codec.assemble(self.blocks(first, stop), first, stop, inputs, self.gains(at_hz))

    def gains(self, at_hz: float | None = None) -> list[float]:
        """Each input's gain: the rig file's, or at a frequency that of the run's calibration."""
        return [
            channel["gain"] * (self.responses.of(index, at_hz).gain if at_hz else 1.0)
            for index, channel in enumerate(self.channels)
        ]

    def calibration_cautions(self, at_hz: float | None) -> list[Caution]:
        """Which calibration a result at this frequency rests on, and any doubt about it."""
        if "calibration" not in self.header:
            return []
        return list(self.responses.cautions(at_hz, datetime.fromisoformat(self.entries(HEADER)[0].time_utc)))

    def structural_faults(self) -> list[str]:
        """What SQLite finds wrong with its own pages and index, and any hole in the blocks' numbers."""
        faults = [" ".join(row[0].split()) for row in self._rows("PRAGMA integrity_check(3)") if row[0] != "ok"]
        missing = self._rows("SELECT coalesce(max(number), 0) - count(*) FROM blocks")[0][0]
        return [*faults, f"{missing} blocks are missing"] if missing else faults

    def lacks_log(self) -> bool:
        """Whether this is a run that was open, without the log that held its newest part."""
        return connections.is_marked_without_log(self.path) and self.ending() is None

    def copy_to(self, out: Path) -> None:
        """The run as of now, as one plain file."""
        with contextlib.closing(connections.connect(out, "mode=rwc")) as copy:
            try:
                self._connection().backup(copy)
            finally:
                self._let_go()
            copy.execute("PRAGMA journal_mode = DELETE")

    def close(self) -> None:
        """The last to close a run that a crash or another reader left in two files makes it one."""
        self._let_go()
        closed, self._closed = self._closed, True
        with contextlib.suppress(OSError):
            if not (closed or self._untouched) and log_of(self.path).exists() and not on_network(self.path):
                connections.settle(self.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _read_header(self) -> HeaderEntry:
        if self.path.stat().st_size < PAGE_BYTES:
            raise Damaged(self.path, "it is shorter than one page")
        if self._rows("PRAGMA application_id")[0][0] != APPLICATION_ID:
            raise InputError(f"{self.path}: a database, but not a Spinwell run; check the path")
        if (version := self._rows("PRAGMA user_version")[0][0]) > FORMAT_VERSION:
            raise InputError(f"{self.path}: run format {version} is newer than this Spinwell's; upgrade Spinwell")
        if not (rows := self._rows("SELECT * FROM journal WHERE number = 1 AND kind = 'header'")):
            raise Damaged(self.path, "its header is missing")
        return cast(HeaderEntry, self._entry(rows[0]).data)

    def _entry(self, row: Sequence[Any]) -> Entry:
        if len(row) != 7 or entry_checksum(*row[:6]) != row[6]:
            raise Damaged(self.path, f"journal entry {row[0]} fails its checksum")
        self._newest = max(self._newest or (0, 0), (row[0], row[6]))
        return Entry(row[0], row[1], row[2], row[3], json.loads(row[4]), row[5])

    def _rows(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        with self._reading() as db:
            return db.execute(query, values).fetchall()

    def _block_rows(self, after: tuple[int, int], stop: int) -> list[Any]:
        """The next few blocks after this `stop_sample` and `number`."""
        found, size_bytes = [], 0
        with self._reading() as db, contextlib.closing(db.execute(_BLOCKS_AFTER, after)) as rows:
            for row in rows:
                found.append(row)
                if not (isinstance(row[0], int) and isinstance(row[-1], bytes)):  # the caller names the damage
                    break
                if row[0] >= stop or (size_bytes := size_bytes + len(row[-1])) > _BATCH_BYTES:
                    break
        return found

    @contextlib.contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        keep = False
        try:
            yield (db := self._connection())
            keep = not (self._fleeting or connections.blocks_settling(db))
        except OSError as error:
            raise InputError(f"{self.path}: cannot be opened ({error.strerror}); check its permissions") from error
        except (sqlite3.Error, UnicodeError) as error:
            if connections.is_refusal(error):
                remedy = "check its permissions and those of its log, and close any program that is changing it"
                raise InputError(f"{self.path}: cannot be opened ({error}); {remedy}") from error
            raise Damaged(self.path, str(error)) from error
        finally:
            if not keep:
                self._let_go()

    def _connection(self) -> sqlite3.Connection:
        if self._closed:
            raise InputError(f"{self.path}: its reader is closed; open it again")
        with contextlib.suppress(OSError):  # with nothing in its place, the file that is open will do
            if self._file_number != (number := self.path.stat().st_ino):
                self._let_go()
                self._file_number = number
        if self._db is None:
            try:
                self._db, self._fleeting = connections.read_only(self.path, self._untouched)
            except (OSError, sqlite3.Error) as error:
                if self.path.is_file() and not isinstance(error, FileNotFoundError):
                    raise
                raise Vanished(f"{self.path}: was deleted or moved while it was being read; put it back") from error
            query = "SELECT number, checksum FROM journal WHERE number = ?"
            if self._newest and self._db.execute(query, self._newest[:1]).fetchone() != self._newest:
                self._let_go()
                raise Vanished(f"{self.path}: was replaced, or lost its log, while it was being read; try again")
        return self._db

    def _let_go(self) -> None:
        if db := self._db:
            self._db = None
            db.close()
