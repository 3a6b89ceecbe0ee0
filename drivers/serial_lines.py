"""Whole lines from a serial port.

pyserial's `readline` returns half a line on a timeout, and never returns at a wrong baud rate.
"""

import serial

from drivers.errors import LinkError

MAX_LINE_BYTES = 256
_READ_TIMEOUT_S = 0.05


class LineSplitter:
    """Frames a byte stream. What precedes the first terminator may be a line's tail, and is dropped."""

    def __init__(self, terminator: bytes = b"\n") -> None:
        self._terminator = terminator
        self._pending = b""
        self._in_step = False

    def feed(self, data: bytes) -> list[bytes]:
        """Complete lines. An overlong one comes cut to `MAX_LINE_BYTES`, once, so that its parser can complain."""
        *complete, self._pending = (self._pending + data).split(self._terminator)
        lines = []
        for line in complete:
            if self._in_step or len(line) >= MAX_LINE_BYTES:
                lines.append(line[:MAX_LINE_BYTES])
            self._in_step = True
        if len(self._pending) >= MAX_LINE_BYTES:
            lines.append(self._pending[:MAX_LINE_BYTES])
            self._pending, self._in_step = b"", False
        return lines


class SerialLines:
    def __init__(self, name: str, port: str, baud: int, *, terminator: bytes = b"\n") -> None:
        self._name, self._address, self._baud, self._terminator = name, port, baud, terminator
        self._port: serial.SerialBase | None = None
        self._splitter = LineSplitter(terminator)

    def open(self) -> None:
        self._splitter = LineSplitter(self._terminator)
        try:
            self._port = serial.serial_for_url(self._address, self._baud, timeout=_READ_TIMEOUT_S, exclusive=True)
        except (OSError, ValueError) as error:
            raise LinkError(
                f"cannot open the {self._name} on {self._address} ({error}); "
                "check the cable and the port, and that no other program holds it"
            ) from error

    def read(self) -> list[str]:
        if self._port is None:
            raise LinkError(f"the {self._name} on {self._address} is not open")
        try:
            data = self._port.read(4096)
        except OSError as error:
            raise LinkError(
                f"lost the {self._name} on {self._address}; it is unplugged, or another program is reading the port"
            ) from error
        lines = (line.decode("ascii", "replace").strip() for line in self._splitter.feed(data))
        return [line for line in lines if line]

    def close(self) -> None:
        if self._port is not None:
            port, self._port = self._port, None
            port.close()
