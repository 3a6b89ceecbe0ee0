"""What says where the rig is."""

from dataclasses import dataclass
from datetime import datetime
from typing import Protocol


@dataclass(frozen=True)
class Fix:
    latitude_deg: float  # WGS 84, north positive
    longitude_deg: float  # east positive
    altitude_m: float | None  # above sea level
    quality: int  # as in GGA: 1 GPS, 2 differential, 3 PPS, 4 RTK fixed, 5 RTK float
    satellites: int | None
    hdop: float | None
    time_utc: datetime | None  # None until the receiver has given a date; good to a second or so


@dataclass(frozen=True)
class NoFix:
    fault: str  # the cause, then what to do


class Position(Protocol):
    identity: str

    def open(self) -> None: ...
    def read(self) -> list[Fix | NoFix]:
        """What arrives within a fraction of a second."""

    def close(self) -> None: ...
