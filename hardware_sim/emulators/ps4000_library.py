"""A stand-in for Pico's `ps4000` C library, and the way in to those of all three families."""

import contextlib
import socket
from ctypes import c_char_p, c_int16, c_int32, c_uint32, c_void_p
from typing import Any

from hardware_sim.emulators.pico_a_library import Ps4000aLibrary, Ps5000aLibrary
from hardware_sim.emulators.pico_library import BUFFERS_NOT_SET as BUFFERS_NOT_SET
from hardware_sim.emulators.pico_library import BUSY as BUSY
from hardware_sim.emulators.pico_library import INVALID_CALL as INVALID_CALL
from hardware_sim.emulators.pico_library import INVALID_CHANNEL, INVALID_PARAMETER, OK, PicoLibrary, prototype
from hardware_sim.emulators.pico_library import INVALID_HANDLE as INVALID_HANDLE
from hardware_sim.emulators.pico_library import INVALID_INTERVAL as INVALID_INTERVAL
from hardware_sim.emulators.pico_library import INVALID_RANGE as INVALID_RANGE
from hardware_sim.emulators.pico_library import NOT_FOUND as NOT_FOUND
from hardware_sim.emulators.pico_library import NOT_RESPONDING as NOT_RESPONDING

_TICK_S = 1e-7


class Ps4000Library(PicoLibrary):
    prefix = "ps4000"

    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port)
        self.ps4000OpenUnitEx = prototype(c_uint32, c_void_p, c_char_p)(self._open)
        self._export("SetChannel", self._set_channel, c_int32, c_int16, c_int16, c_int32)
        self._export("SetBwFilter", lambda channel, _on: OK if channel in (0, 1) else INVALID_CHANNEL, c_int32, c_int16)
        self._export("SetDataBuffer", self._set_buffer, c_int32, c_void_p, c_int32)
        self._export("RunStreaming", self._run, c_void_p, c_int32, c_uint32, c_uint32, c_int16, c_uint32, c_uint32)

    def _set_channel(self, channel: int, enabled: int, _dc: int, range_index: int) -> int:
        return self._set_range(channel, enabled, range_index)

    def _run(
        self, interval_at: int, unit: int, _pre: int, _post: int, auto_stop: int, ratio: int, capacity: int
    ) -> int:
        return INVALID_PARAMETER if auto_stop or ratio != 1 else self._begin(interval_at, unit, capacity, _TICK_S)


class PicoSdk:
    """All three libraries, as Pico's installer leaves them. Each finds only the scopes of its own family."""

    def __init__(self, host: str, port: int) -> None:
        self._libraries = [kind(host, port) for kind in (Ps5000aLibrary, Ps4000aLibrary, Ps4000Library)]

    def __getattr__(self, name: str) -> Any:
        for library in self._libraries:  # "ps4000" comes last, since "ps4000a" begins with it
            if name.startswith(library.prefix):
                return getattr(library, name)
        raise AttributeError(name)


def connect(address: str) -> PicoSdk:
    """The libraries for the emulated scope at `host:port`."""
    host, _, port = address.partition(":")
    if not port.isdigit():
        raise OSError(f"{address!r} is not host:port")
    missing = False
    with contextlib.suppress(OSError), socket.create_connection((host, int(port)), timeout=10) as bench:
        bench.sendall(b'{"do": "load"}\n')
        missing = bench.recv(1) == b"0"
    if missing:
        raise OSError("it was not found")
    return PicoSdk(host, int(port))
