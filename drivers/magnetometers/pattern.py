"""Any magnetometer that sends one line per reading, described by a regular expression."""

import re
from collections.abc import Sequence

from drivers.magnetometers.lines import LineMagnetometer, reading, unreadable
from drivers.roles.magnetometer import FieldReading
from drivers.serial_lines import Port

_NUMBER = re.compile(r" *\+?\d+(?:\.\d*)?(?:[eE][-+]?\d{1,2})? *", re.ASCII)
_REPLY_S = 1.0


class PatternMagnetometer(LineMagnetometer):
    """`pattern` must match a whole line. Its group `field` is the number, and its group `bad`, if any, condemns it."""

    def __init__(
        self,
        port: Port,
        pattern: str,
        nt_per_unit: float = 1.0,
        terminator: str = "\n",
        ignore: str | None = None,
        start_commands: Sequence[str] = (),
    ) -> None:
        super().__init__("Magnetometer by line pattern", "line-pattern", port, terminator.encode("ascii"))
        self._pattern, self._ignore = re.compile(pattern, re.ASCII), ignore and re.compile(ignore, re.ASCII)
        self._nt_per_unit, self._start_commands = nt_per_unit, start_commands

    def parse(self, line: str) -> FieldReading | None:
        if self._ignore and self._ignore.match(line):
            return None
        match = self._pattern.fullmatch(line)
        if not match or not _NUMBER.fullmatch(match["field"] or ""):
            return unreadable(line, "magnetometer.pattern")
        marked = "the instrument marked the reading as bad; move the sensor away from iron and cables"
        return reading(
            self._nt_per_unit * float(match["field"]), line, marked if match.groupdict().get("bad") else None
        )

    def start(self) -> None:
        for command in self._start_commands:
            self._lines.exchange(command, _REPLY_S)
