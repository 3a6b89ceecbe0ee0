"""GEM GSM-19 in base mode, with real-time transfer enabled on its console. It only talks; we only listen."""

import re

from drivers.roles.magnetometer import FieldReading
from drivers.serial_lines import SerialLines

EARTH_FIELD_NT = (15_000.0, 120_000.0)
# Time, field, a gradiometer's gradient, and two quality digits that older units omit.
_LINE = re.compile(r"\d{6}(?:\.\d)?\s+(?P<nt>\d{5,6}\.\d{1,3})(?:\s+[-+]?\d+\.\d+)?(?:\s+(?P<quality>\d\d))?", re.ASCII)


def parse_line(line: str) -> FieldReading | None:
    """None for a header line."""
    if line.startswith("/"):
        return None
    match = _LINE.fullmatch(line)
    if not match:
        return FieldReading(None, "unreadable line; check the baud rate and that the unit is in base mode", line)
    field_nt, fault = float(match["nt"]), None
    if match["quality"] and match["quality"][1] == "0":
        fault = "no signal in the sensor; move it away from iron and cables"
    elif not EARTH_FIELD_NT[0] <= field_nt <= EARTH_FIELD_NT[1]:
        fault = "not a plausible Earth's field"
    return FieldReading(1e-9 * field_nt, fault, line)


class Gsm19:
    def __init__(self, port: str, baud: int = 115_200) -> None:
        self.identity = "GEM GSM-19"
        self._lines = SerialLines("GSM-19 magnetometer", port, baud)

    def open(self) -> None:
        self._lines.open()

    def read(self) -> list[FieldReading]:
        return [reading for reading in map(parse_line, self._lines.read()) if reading]

    def close(self) -> None:
        self._lines.close()
