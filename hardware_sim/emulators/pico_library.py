"""What the stand-ins for Pico's C libraries share. They need no compiler.

Their functions are ctypes function pointers, so the real picosdk wrapper binds them and every argument crosses the
C calling convention, as it would into the vendor's library.
"""

import contextlib
import ctypes
import itertools
import json
import socket
import sys
import traceback
from collections.abc import Callable
from ctypes import c_int16, c_int32, c_uint32, c_void_p
from typing import Any, BinaryIO, ClassVar

if sys.platform == "win32":
    prototype = ctypes.WINFUNCTYPE
else:
    prototype = ctypes.CFUNCTYPE

_Ready = prototype(None, c_int16, c_int32, c_uint32, c_int16, c_uint32, c_int16, c_int16, c_void_p)
RANGES_V = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0)
_HANDLE = 7
OK, NOT_FOUND, NOT_RESPONDING, INVALID_HANDLE, INVALID_PARAMETER = 0x00, 0x03, 0x07, 0x0C, 0x0D
INVALID_RANGE, INVALID_CHANNEL, BUSY, INVALID_INTERVAL, INVALID_CALL, BUFFERS_NOT_SET = (
    0x0F,
    0x10,
    0x27,
    0x2B,
    0x3C,
    0x46,
)


class PicoLibrary:
    prefix: ClassVar[str]  # of its functions' names, and of the family of scopes that it finds

    def __init__(self, host: str, port: int) -> None:
        self._address = (host, port)
        self._cable: BinaryIO | None = None
        self._unit: dict[str, Any] = {}
        self._ranges_v: dict[int, float] = {}  # of the channels that are on
        self._buffers: dict[int, tuple[int, int]] = {}
        self._streaming, self._position, self._callback_at = False, 0, 0
        self._export("GetUnitInfo", self._info, c_void_p, c_int16, c_void_p, c_uint32)
        self._export("GetStreamingLatestValues", self._poll, c_void_p, c_void_p)
        self._export("Stop", self._stop)
        self._export("CloseUnit", self._close)

    def __getattr__(self, name: str) -> Any:
        """The wrapper binds all its functions at once. Those that streaming does not use refuse."""
        if not name.startswith(self.prefix):
            raise AttributeError(name)
        return prototype(c_uint32)(lambda: INVALID_CALL)

    def _export(self, name: str, function: Callable[..., int], *types: Any) -> None:
        def call(handle: int, *arguments: Any) -> int:
            if handle != _HANDLE or self._cable is None:
                return INVALID_HANDLE
            try:
                return function(*arguments)
            except OSError:
                return NOT_RESPONDING
            except Exception:  # ctypes would return garbage, which could read as OK
                traceback.print_exc()
                return INVALID_CALL

        setattr(self, self.prefix + name, prototype(c_uint32, c_int16, *types)(call))

    def _exchange(self, **request: Any) -> dict[str, Any]:
        assert self._cable
        if request:
            self._cable.write(json.dumps(request).encode() + b"\n")
            self._cable.flush()
        line = self._cable.readline()
        if not line.endswith(b"\n"):
            raise ConnectionError("the cable is out")
        return dict(json.loads(line))

    def _open(self, handle_at: int, serial: bytes | None) -> int:
        handle = c_int16.from_address(handle_at)
        handle.value = 0
        try:
            with socket.create_connection(self._address, timeout=10) as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._cable = connection.makefile("rwb")  # type: ignore[assignment]
            self._unit = self._exchange(do="open")
            if self._unit["held"]:
                handle.value = -1
            elif self._unit["library"] == self.prefix and (not serial or serial.decode() == self._unit["serial"]):
                handle.value = _HANDLE
                self._ranges_v = dict.fromkeys(range(self._unit["channels"]), 5.0)
                return OK
        except OSError:
            pass
        self._close()
        return NOT_FOUND

    def _info(self, text_at: int, size: int, needed_at: int, code: int) -> int:
        text = {3: self._unit["variant"], 4: self._unit["serial"]}.get(code, "bench").encode()
        c_int16.from_address(needed_at).value = len(text) + 1
        ctypes.memmove(text_at, text[: size - 1] + b"\0", min(size, len(text) + 1))
        return OK

    def _set_range(self, channel: int, enabled: int, range_index: int) -> int:
        if not 0 <= channel < self._unit["channels"]:
            return INVALID_CHANNEL
        least_v, most_v = self._unit["span_v"]
        if not (0 <= range_index < len(RANGES_V) and least_v <= RANGES_V[range_index] <= most_v):
            return INVALID_RANGE
        self._ranges_v[channel] = RANGES_V[range_index]
        if not enabled:
            del self._ranges_v[channel]
        return OK

    def _set_buffer(self, channel: int, address: int, size: int) -> int:
        self._buffers[channel] = (address, size)
        return OK if 0 <= channel < self._unit["channels"] else INVALID_CHANNEL

    def _begin(self, interval_at: int, unit: int, capacity: int, tick_s: float, **converter: int) -> int:
        """The interval is cut to whole ticks of the scope's clock, and reported in whole units."""
        if not 0 <= unit <= 5:
            return INVALID_PARAMETER
        interval, unit_s = c_uint32.from_address(interval_at), 1000.0 ** (unit - 5)
        interval_s = tick_s * int(interval.value * unit_s / tick_s + 1e-6)
        if interval_s < 0.95e-6:
            return INVALID_INTERVAL
        interval.value = round(interval_s / unit_s)
        ranges_v = sorted(self._ranges_v.items())
        self._exchange(do="run", interval_s=interval_s, ranges_v=ranges_v, capacity=capacity, converter=converter)
        self._streaming, self._position = True, 0
        return OK

    def _poll(self, callback_at: int, parameter: int | None) -> int:
        if not self._streaming:
            return INVALID_CALL
        if not self._ranges_v.keys() <= self._buffers.keys():
            return BUFFERS_NOT_SET
        assert self._cable
        self._callback_at = callback_at
        size = min(size for _, size in self._buffers.values())
        reply = self._exchange(do="fetch", most=size - self._position)  # so a wrap arrives as two callbacks
        if not (count := reply["count"]):
            return int(reply.get("status", BUSY))
        for channel in sorted(self._ranges_v):
            samples = self._cable.read(2 * count)
            if len(samples) < 2 * count:
                raise ConnectionError("the cable is out")
            ctypes.memmove(self._buffers[channel][0] + 2 * self._position, samples, len(samples))
        for first, stop in itertools.pairwise([0, *reply.get("cuts", ()), count]):
            _Ready(callback_at)(_HANDLE, stop - first, self._position + first, reply["overflow"], 0, 0, 0, parameter)
        self._position = (self._position + count) % size
        return OK

    def _stop(self) -> int:
        if self._exchange(do="stop").get("late") and self._streaming and self._callback_at:
            self._poll(self._callback_at, None)  # so the buffers and the callback must outlive Stop
        self._streaming = False
        return OK

    def _close(self) -> int:
        cable, self._cable, self._streaming = self._cable, None, False
        self._buffers.clear()
        if cable is not None:
            with contextlib.suppress(OSError):  # it flushes, and the cable may be out
                cable.close()
        return OK
