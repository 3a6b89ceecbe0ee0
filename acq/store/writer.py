"""Writes a run file. When a call returns, what it was given is on the disk."""

import contextlib
import json
import sqlite3
import threading
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from acq import blocks as codec
from acq.errors import InputError
from acq.jsonable import Document, dumps
from acq.store.schema import APPLICATION_ID, FORMAT_VERSION, TABLES, Entry, block_checksum, entry_checksum
from drivers.roles.digitizer import Block


class RunWriter:
    """Safe to share between threads."""

    def __init__(self, path: Path) -> None:
        """Open an existing run to append to it."""
        self.path = path
        self._lock = threading.Lock()
        self._db = sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, timeout=10, check_same_thread=False)
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        self.stop_sample: int = self._db.execute("SELECT coalesce(max(stop_sample), 0) FROM blocks").fetchone()[0]

    @classmethod
    def create(cls, path: Path, header: Document) -> "RunWriter":
        """The file takes its name only once it holds its header, so a crash never leaves an unreadable run."""
        draft = path.with_name(f"{path.name}.new")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                raise FileExistsError(f"{path.name} exists")
            draft.unlink(missing_ok=True)
            with contextlib.closing(sqlite3.connect(draft)) as db:
                db.executescript(
                    f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION}; {TABLES}"
                )
                with db:
                    _insert_entry(db, "header", 0, header)
            draft.rename(path)
            return cls(path)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path}: cannot create the run ({error}); check the data folder and its disk") from error

    def add_blocks(self, blocks: Sequence[Block]) -> None:
        rows = []
        for block in blocks:
            fields, counts = codec.encode(block)
            layout = dumps(fields)
            rows.append((block.first_sample, block.stop_sample, layout, block_checksum(layout, counts), counts))
        with self._lock:
            with self._db:
                self._db.executemany("INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?)", rows)
            self.stop_sample = blocks[-1].stop_sample

    def add_entry(self, kind: str, data: Document) -> Entry:
        with self._lock, self._db:
            return _insert_entry(self._db, kind, self.stop_sample, data)

    def close(self) -> None:
        """Fold the write-ahead log in, so that the file can be copied alone even while another program reads it."""
        with self._lock, contextlib.closing(self._db):
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._db.execute("PRAGMA busy_timeout = 200")
            with contextlib.suppress(sqlite3.OperationalError):  # refused while a reader is attached, which is harmless
                self._db.execute("PRAGMA journal_mode = DELETE")


def _insert_entry(db: sqlite3.Connection, kind: str, sample: int, data: Document) -> Entry:
    row = (kind, sample, datetime.now(UTC).isoformat(timespec="milliseconds"), dumps(data))
    number = db.execute("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?)", (*row, entry_checksum(*row))).lastrowid
    assert number is not None
    return Entry(number, *row[:3], json.loads(row[3]))
