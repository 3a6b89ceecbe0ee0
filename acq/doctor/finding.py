"""The outcome of one check."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "warning", "fault"]


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    detail: str
    remedy: str | None = None

    @classmethod
    def worded(cls, check: str, status: Status, line: object) -> "Finding":
        """From a line that reads "cause; remedy", as a driver's complaints do."""
        cause, separator, remedy = str(line).rpartition("; ")
        if status == "ok" or not separator:
            return cls(check, status, str(line), None if status == "ok" else "check it and its cable")
        return cls(check, status, cause, remedy)
