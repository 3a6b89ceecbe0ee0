"""Any GPS receiver that sends NMEA 0183. GGA gives the fix, and RMC the date or, failing GGA, the fix too."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import pynmea2

from drivers.roles.position import Fix, NoFix
from drivers.serial_lines import Port, SerialLines

_SENTENCE = re.compile(r"\$(?P<kind>[A-Z0-9]{3,8})(?:,[ -~]*)?\*[0-9A-Fa-f]{2}", re.ASCII)
_MEASURED = ("1", "2", "3", "4", "5")  # the other qualities are no fix, dead reckoning, typed in and simulated
_NO_FIX = NoFix("the GPS has no fix; give its antenna a clear view of the sky")
_UNREADABLE = NoFix("unreadable GPS sentence; check position.baud, and that the receiver is set to NMEA")
_DAY = timedelta(days=1)


def _degrees(text: str, hemisphere: str, letters: Sequence[str], limit_deg: int) -> float:
    """pynmea2 would read an empty field, or one with no hemisphere, as 0."""
    match = re.fullmatch(r"(\d{1,3})([0-5]\d(?:\.\d+)?)", text)
    if not match or hemisphere not in letters or (degrees := int(match[1]) + float(match[2]) / 60) > limit_deg:
        raise ValueError(f"{text},{hemisphere} is not a coordinate")
    return degrees if hemisphere == letters[0] else -degrees


def _place(fields: Sequence[str]) -> tuple[float, float]:
    return _degrees(fields[0], fields[1], ("N", "S"), 90), _degrees(fields[2], fields[3], ("E", "W"), 180)


def _number(text: str) -> float | None:
    if text and not re.fullmatch(r"[-+]?\d{1,6}(?:\.\d*)?", text):
        raise ValueError(f"{text} is not a number")
    return float(text) if text else None


def _time(date: str, time: str) -> datetime:
    if not re.fullmatch(r"\d{6} \d{6}(?:\.\d*)?", f"{date} {time}"):
        raise ValueError(f"{date} {time} is not a time")
    minute = datetime.strptime(date + time[:4], "%d%m%y%H%M").replace(tzinfo=UTC)
    return minute + timedelta(seconds=float(time[4:]))  # which lets a leap second through


class NmeaParser:
    def __init__(self) -> None:
        self._dated: datetime | None = None
        self._rmc_since_gga = 0

    def parse(self, line: str) -> Fix | NoFix | None:
        """None for a sentence that holds no news of the position."""
        if not (match := _SENTENCE.fullmatch(line)):
            return _UNREADABLE
        kind = match["kind"]
        if kind.startswith("P") or kind[2:] not in ("GGA", "RMC"):
            return None
        try:
            fields = pynmea2.parse(line, check=True).data
            return self._gga(fields) if kind[2:] == "GGA" else self._rmc(fields)
        except (ValueError, IndexError):
            return _UNREADABLE

    def _gga(self, fields: Sequence[str]) -> Fix | NoFix:
        self._rmc_since_gga = 0
        if fields[5] not in _MEASURED:
            return _NO_FIX
        at = None
        if self._dated:  # across midnight, the date of the last RMC is a day out
            at = _time(f"{self._dated:%d%m%y}", fields[0])
            at -= round((at - self._dated) / _DAY) * _DAY
        satellites = int(fields[6]) if fields[6] else None
        return Fix(*_place(fields[1:5]), _number(fields[8]), int(fields[5]), satellites, _number(fields[7]), at)

    def _rmc(self, fields: Sequence[str]) -> Fix | NoFix | None:
        self._rmc_since_gga += 1
        valid = fields[1] == "A" and not set(fields[11:12]) & {"N", "E", "M", "S"}
        if valid:
            self._dated = _time(fields[8], fields[0])
        if self._rmc_since_gga < 6:  # some receivers send GGA only every fifth second
            return None
        return Fix(*_place(fields[2:6]), None, 1, None, None, self._dated) if valid else _NO_FIX


class NmeaGps:
    def __init__(self, port: Port) -> None:
        self.identity = "NMEA GPS"
        self._lines, self._parser = SerialLines("GPS", port), NmeaParser()

    def open(self) -> None:
        self._parser = NmeaParser()
        self._lines.open()

    def read(self) -> list[Fix | NoFix]:
        return [found for found in map(self._parser.parse, self._lines.read()) if found]

    def close(self) -> None:
        self._lines.close()
