"""GEM GSM-90, which has no console and must be tuned and started over its serial line."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

from drivers.magnetometers.gsm19 import graded
from drivers.magnetometers.lines import LineMagnetometer, unreadable
from drivers.roles.magnetometer import FieldReading
from drivers.serial_lines import Port

# By firmware: date, time, field and quality; the same with no date; or the field alone.
_LINE = re.compile(
    r"(?P<time>(?:\d\d-\d\d-\d{4}\s+)?\d{6}(?:\.\d)?\s+)?(?P<nt>\d{5,6}\.\d{2,3})(?(time)\s+(?P<quality>\d\d))",
    re.ASCII,
)
_REPLY_S = 2.0


def parse_line(line: str) -> FieldReading:
    match = _LINE.fullmatch(line)
    return graded(match, line) if match else unreadable(line, "magnetometer.firmware")


class Gsm90(LineMagnetometer):
    def __init__(
        self, port: Port, expected_field_nt: float, mains_hz: int, firmware: int = 7, extra_commands: Sequence[str] = ()
    ) -> None:
        super().__init__("GEM GSM-90", "GSM-90", port)
        tuning_ut = expected_field_nt / 1e3
        self._set_up = ["S", str(mains_hz // 10), f"T{tuning_ut:05.1f}" if firmware >= 7 else f"T{tuning_ut:.0f}"]
        self._extra_commands = extra_commands

    def parse(self, line: str) -> FieldReading:
        return parse_line(line)

    def start(self) -> None:
        for command in (*self._set_up, f"C{datetime.now(UTC):%y%m%d%w%H%M%S}", *self._extra_commands, "R"):
            if "z-save" in self._lines.exchange(command, _REPLY_S):
                self._lines.exchange("z", _REPLY_S)
