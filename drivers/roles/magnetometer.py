"""What reads the Earth's field."""

from dataclasses import dataclass
from typing import Protocol

PROTON_HZ_PER_T = 42.57638543e6  # CODATA, shielded proton


@dataclass(frozen=True)
class FieldReading:
    field_t: float | None  # None where the line held no number to trust
    fault: str | None  # why the reading must not be used
    line: str

    @property
    def larmor_hz(self) -> float | None:
        return None if self.fault or self.field_t is None else PROTON_HZ_PER_T * self.field_t


class Magnetometer(Protocol):
    identity: str

    def open(self) -> None: ...
    def read(self) -> list[FieldReading]:
        """The readings that arrive within a fraction of a second."""

    def close(self) -> None: ...
