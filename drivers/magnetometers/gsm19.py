"""GEM GSM-19 in base mode, with real-time transfer enabled on its console. It only talks; we only listen."""

import re

from drivers.magnetometers.lines import NO_SIGNAL, LineMagnetometer, reading, unreadable
from drivers.roles.magnetometer import FieldReading
from drivers.serial_lines import Port

# Time, field, a gradiometer's gradient, and two quality digits that older units omit.
_LINE = re.compile(r"\d{6}(?:\.\d)?\s+(?P<nt>\d{5,6}\.\d{1,3})(?:\s+[-+]?\d+\.\d+)?(?:\s+(?P<quality>\d\d))?", re.ASCII)


def graded(match: re.Match[str], line: str) -> FieldReading:
    """GEM's second quality digit grades the signal, and 0 is unusable."""
    return reading(float(match["nt"]), line, NO_SIGNAL if (match["quality"] or "").endswith("0") else None)


def parse_line(line: str) -> FieldReading | None:
    """None for a header line."""
    if line.startswith("/"):
        return None
    match = _LINE.fullmatch(line)
    return graded(match, line) if match else unreadable(line, "that the unit is in base mode")


class Gsm19(LineMagnetometer):
    def __init__(self, port: str, baud: int = 115_200, framing: str = "8N1") -> None:
        super().__init__("GEM GSM-19", "GSM-19", Port(port, baud, framing))

    def parse(self, line: str) -> FieldReading | None:
        return parse_line(line)
