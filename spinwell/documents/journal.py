"""The entries of a run's journal that any kind of run may write. Each module in `kinds` defines its own beside them.

`docs/run-files.md` gives their meaning. A key may be added without a new format version, so it must be optional.
"""

from typing import Any, Generic, NotRequired, Self, TypeVar

from typing_extensions import TypedDict

from spinwell.documents.calibration import Calibration
from spinwell.documents.checks import LostSamples
from spinwell.documents.loop_tuning import KeptTuning
from spinwell.documents.status import Alarm, Outcome

D = TypeVar("D")


class EntryKind(str, Generic[D]):
    """The name of a kind of entry, which tells a type checker what its data hold."""

    definition: type[D]

    def __new__(cls, name: str, definition: type[D]) -> Self:
        kind = super().__new__(cls, name)
        kind.definition = definition
        return kind


class HeaderEntry(TypedDict):
    """`settings` follow the mode's schema, and `rig` the rig file's."""

    mode: str
    name: str
    notes: str
    settings: dict[str, Any]
    processing: dict[str, Any]
    site: dict[str, Any]
    spinwell: str
    rig: dict[str, Any]
    sample_rate_hz: float
    instruments: dict[str, str]
    calibration: NotRequired[Calibration]


class BeginEntry(TypedDict):
    first_sample: int
    numbering: str


class EndEntry(TypedDict):
    outcome: Outcome
    reason: str | None


class GapEntry(LostSamples):
    exact: bool
    cause: str
    planned: NotRequired[bool]


class AlarmEntry(Alarm):
    active: bool


class EventDetails(TypedDict, total=False):
    causes: list[str]
    cause: str
    reason: str


LOG_MISSING, FILE_RESTORED = "log_missing", "file_restored"  # events that the store itself writes


class EventEntry(EventDetails):
    event: str


class EditEntry(TypedDict, total=False):
    reject: int
    reason: str
    restore: int
    name: str
    notes: str
    site: dict[str, Any]
    processing: dict[str, Any]


class SalvageEntry(TypedDict):
    source: str
    blocks: int
    entries: int
    entries_lost: int


class FieldEntry(TypedDict):
    field_t: float | None
    fault: str | None
    line: str


class ModelledField(TypedDict):
    field_nt: float
    inclination_deg: float
    declination_deg: float


class PositionEntry(TypedDict):
    latitude_deg: float
    longitude_deg: float
    altitude_m: float | None
    quality: int
    satellites: int | None
    hdop: float | None
    time_utc: str | None
    reference_field: ModelledField


class RangeEntry(TypedDict):
    first_sample: int
    ranges_v: list[float]


class ClockEntry(TypedDict):
    first_sample: int
    gps_time_ns: int
    box: str
    locked: bool
    time_error_s: float | None


class ShortfallEntry(TypedDict):
    """A pulse or train whose level could not be raised to give the current that was asked for."""

    asked_a: float
    current_a: float
    pulse_length_s: float
    held_by: str


class ProbeEntry(TypedDict):
    """A weak pulse that measures the loop. The last three are null if it did not show."""

    frequency_hz: float
    pulse_length_s: float
    drive_v: float
    start_sample: int | None
    current_a: float | None
    current_sd_a: float | None


class QuietStretch(TypedDict):
    """Every kind of run marks the noise that it records with these two keys."""

    noise_first_sample: int
    noise_samples: int


HEADER = EntryKind("header", HeaderEntry)
BEGIN = EntryKind("begin", BeginEntry)
END = EntryKind("end", EndEntry)
GAP = EntryKind("gap", GapEntry)
ALARM = EntryKind("alarm", AlarmEntry)
EVENT = EntryKind("event", EventEntry)
EDIT = EntryKind("edit", EditEntry)
SALVAGE = EntryKind("salvage", SalvageEntry)
FIELD = EntryKind("field", FieldEntry)
POSITION = EntryKind("position", PositionEntry)
RANGE = EntryKind("range", RangeEntry)
CLOCK = EntryKind("clock", ClockEntry)
LOOP_TUNING = EntryKind("loop_tuning", KeptTuning)
PROBE = EntryKind("probe", ProbeEntry)
SHORTFALL = EntryKind("shortfall", ShortfallEntry)
COMMON_ENTRIES: tuple[EntryKind[Any], ...] = (
    HEADER,
    BEGIN,
    END,
    GAP,
    ALARM,
    EVENT,
    EDIT,
    SALVAGE,
    FIELD,
    POSITION,
    RANGE,
    CLOCK,
    LOOP_TUNING,
    PROBE,
    SHORTFALL,
)
