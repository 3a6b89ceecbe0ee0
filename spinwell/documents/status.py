"""What the daemon says of itself and of its runs. It may add keys to any of these."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from spinwell.documents.calibration import CalibrationStatus
from spinwell.documents.loop_tuning import KeptTuning

Outcome = Literal["complete", "aborted", "failed", "interrupted"]
State = Literal["idle", "running", "pausing", "paused", "suspended", "stopping", "restarting"]


class Alarm(TypedDict):
    id: str
    level: Literal["critical", "warning"]
    message: str
    remedy: str


class InstrumentStatus(TypedDict):
    role: str
    identity: str
    ok: bool
    detail: str


class QueuedRun(TypedDict):
    id: str
    name: str
    mode: str


class RunStatus(TypedDict):
    id: str
    path: str
    name: str
    mode: str
    records_stored: int
    entries_stored: int
    progress: float
    time_left_s: float
    prompt: str | None
    outcome: Outcome | None
    reason: str | None


class Status(TypedDict):
    state: State
    rig: str
    run: RunStatus | None
    larmor_hz: float | None
    instruments: list[InstrumentStatus]
    alarms: list[Alarm]
    calibration: NotRequired[CalibrationStatus]
    stopped: bool
    queue: list[QueuedRun]
    queue_held: bool
    loop_tuning: NotRequired[KeptTuning | None]
    time: float


class AnalysisUnderWay(TypedDict):
    """Slow work that a client has asked for. `progress` is of the stage, from 0 to 1, or null if it cannot be told."""

    run_id: str | None
    title: str
    stage: str
    progress: float | None


class StoredRun(TypedDict):
    """The outcome is null while it is under way. A file that is `unreadable` has an `error`, and no optional key."""

    id: str
    name: str
    started_utc: str | None
    outcome: Outcome | Literal["unreadable"] | None
    error: str | None
    notes: NotRequired[str]
    mode: NotRequired[str]
    reason: NotRequired[str | None]
    records_stored: NotRequired[int]
    records_rejected: NotRequired[int]
    size_bytes: NotRequired[int]


class RunDetails(StoredRun):
    """With the request that started it, and the site and processing settings now in force."""

    request: dict[str, Any]
    site: dict[str, Any]  # as typed
    known_site: dict[str, Any]  # with what the GPS adds, and its `sources`
    processing: dict[str, Any]


class RecordSummary(TypedDict):
    label: str
    noise_nv: float | None
    unusable: NotRequired[bool]


class ListedRecord(RecordSummary):
    number: int
    time_utc: str
    rejected: bool
    reason: str | None
