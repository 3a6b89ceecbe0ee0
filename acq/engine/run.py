"""One run's state, shared by the thread that performs it and the commands that steer it."""

import queue
import secrets
import threading
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path

from acq.jsonable import Document
from acq.store.schema import SUFFIX
from acq.store.writer import RunWriter


class Outcome(StrEnum):
    COMPLETE = "complete"
    ABORTED = "aborted"
    FAILED = "failed"


class Aborted(Exception):
    """Unwinds a step when the operator aborts or the daemon stops."""


def new_run_path(data_dir: Path) -> Path:
    """A run's id is its file's stem. It sorts by time, and holds nothing that a user typed."""
    return data_dir.resolve() / f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}{SUFFIX}"


class Run:
    def __init__(self, writer: RunWriter, header: Document, planned_s: float) -> None:
        self.writer, self.header, self.planned_s = writer, header, planned_s
        self.id = writer.path.stem
        self.done_s = 0.0
        self.records_stored = 0
        self.last_result_entry = 0  # the newest journal entry that results must cover
        self.pause_wanted, self.paused = False, False
        self.abort_reason: str | None = None
        self.outcome: Outcome | None = None
        self.reason: str | None = None
        self.results: Document | None = None  # the worker's newest message
        self.prompt: str | None = None  # what the sequence is asking the operator for
        self.answers: queue.SimpleQueue[Document] = queue.SimpleQueue()
        self.ended = threading.Event()

    @property
    def state(self) -> str:
        if self.outcome:
            return "idle"
        if self.abort_reason:
            return "stopping"
        return ("paused" if self.paused else "pausing") if self.pause_wanted else "running"

    def status(self) -> Document:
        return {
            "id": self.id,
            "path": str(self.writer.path),
            "name": self.header["name"],
            "mode": self.header["mode"],
            "records_stored": self.records_stored,
            "entries_stored": self.last_result_entry,
            "progress": 1.0 if self.outcome is Outcome.COMPLETE else min(1.0, self.done_s / max(self.planned_s, 1e-9)),
            "time_left_s": 0.0 if self.outcome else max(0.0, self.planned_s - self.done_s),
            "prompt": self.prompt,
            "outcome": self.outcome,
            "reason": self.reason,
        }
