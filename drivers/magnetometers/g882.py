"""Geometrics G-882 and G-823 caesium magnetometers. Nothing that is sent outlasts a power cycle."""

import re
import time

from drivers.errors import InstrumentError, LinkError
from drivers.magnetometers.lines import LineMagnetometer, reading, unreadable
from drivers.roles.magnetometer import FieldReading
from drivers.serial_lines import Port

# The field and the signal level, then whatever analogue channels, clock or further counters are enabled.
_LINE = re.compile(r"\$(?P<nt>[ 1]\d{5}\.\d{3}),(?P<level>\d{4})(?:,[ -~]*)?", re.ASCII)
_ECHO_S = 3.0  # beyond one cycle: a command is echoed after the reading under way


def parse_line(line: str, min_signal_level: int) -> FieldReading:
    if not (match := _LINE.fullmatch(line)):
        return unreadable(line, "that the counter's signal level channel is enabled")
    weak = f"signal level {int(match['level'])} is too low; let the sensor warm up, or tilt it out of its dead zone"
    return reading(float(match["nt"]), line, weak if int(match["level"]) < min_signal_level else None)


class G882(LineMagnetometer):
    def __init__(self, port: Port, cycle_s: float = 1.0, min_signal_level: int = 400) -> None:
        super().__init__("Geometrics G-882", "G-882", port)
        self._cycle_s, self._min_signal_level = cycle_s, min_signal_level
        self._commands = ("OA", f"C{round(100 * cycle_s):04d}")

    def parse(self, line: str) -> FieldReading | None:
        return None if line in self._commands else parse_line(line, self._min_signal_level)

    def start(self) -> None:
        for command in self._commands:
            # The first line after opening is dropped as a possible fragment, and it may be the echo.
            if not (self._echoed(command) or self._echoed(command)):
                raise LinkError(f"the G-882 did not echo {command}; check its power, the cable and the baud rate")

    def _echoed(self, command: str) -> bool:
        self._lines.write(f"{command}\r")
        deadline = time.monotonic() + self._cycle_s + _ECHO_S
        while time.monotonic() < deadline:
            for line in self._lines.read():
                if line.startswith("ERR00"):
                    raise InstrumentError(f"the G-882 refused {command}; check that it is a G-882 or G-823")
                if line.endswith(command):  # in a binary format, the echo follows a reading with no line end between
                    return True
        return False
