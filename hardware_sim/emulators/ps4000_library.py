"""A stand-in for Pico's `ps4000` C library that needs no compiler.

Its functions are ctypes function pointers, so the real picosdk wrapper binds them and every argument crosses the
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
from ctypes import c_char_p, c_int16, c_int32, c_uint32, c_void_p
from typing import Any, BinaryIO

if sys.platform == "win32":
    _prototype = ctypes.WINFUNCTYPE
else:
    _prototype = ctypes.CFUNCTYPE

_Ready = _prototype(None, c_int16, c_int32, c_uint32, c_int16, c_uint32, c_int16, c_int16, c_void_p)
_RANGES_V = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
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


class Ps4000Library:
    def __init__(self, host: str, port: int) -> None:
        self._address = (host, port)
        self._cable: BinaryIO | None = None
        self._unit: dict[str, Any] = {}
        self._ranges_v = [20.0, 20.0]
        self._buffers: dict[int, tuple[int, int]] = {}
        self._streaming, self._position, self._callback_at = False, 0, 0
        self.ps4000OpenUnitEx = _prototype(c_uint32, c_void_p, c_char_p)(self._open)
        self._export("GetUnitInfo", self._info, c_void_p, c_int16, c_void_p, c_uint32)
        self._export("SetChannel", self._set_channel, c_int32, c_int16, c_int16, c_int32)
        self._export("SetBwFilter", lambda channel, _on: OK if channel in (0, 1) else INVALID_CHANNEL, c_int32, c_int16)
        self._export("SetDataBuffer", self._set_buffer, c_int32, c_void_p, c_int32)
        self._export("RunStreaming", self._run, c_void_p, c_int32, c_uint32, c_uint32, c_int16, c_uint32, c_uint32)
        self._export("GetStreamingLatestValues", self._poll, c_void_p, c_void_p)
        self._export("Stop", self._stop)
        self._export("CloseUnit", self._close)

    def __getattr__(self, name: str) -> Any:
        """The wrapper binds all 64 functions at once. Those that streaming does not use refuse."""
        if not name.startswith("ps4000"):
            raise AttributeError(name)
        return _prototype(c_uint32)(lambda: INVALID_CALL)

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

        setattr(self, f"ps4000{name}", _prototype(c_uint32, c_int16, *types)(call))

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
            elif not serial or serial.decode() == self._unit["serial"]:
                handle.value = _HANDLE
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

    def _set_channel(self, channel: int, _enabled: int, _dc: int, range_index: int) -> int:
        if channel not in (0, 1):
            return INVALID_CHANNEL
        if not 0 <= range_index < len(_RANGES_V):
            return INVALID_RANGE
        self._ranges_v[channel] = _RANGES_V[range_index]
        return OK

    def _set_buffer(self, channel: int, address: int, size: int) -> int:
        self._buffers[channel] = (address, size)
        return OK if channel in (0, 1) else INVALID_CHANNEL

    def _run(
        self, interval_at: int, unit: int, _pre: int, _post: int, auto_stop: int, ratio: int, capacity: int
    ) -> int:
        if auto_stop or ratio != 1 or not 0 <= unit <= 5:
            return INVALID_PARAMETER
        interval, unit_s = c_uint32.from_address(interval_at), 1000.0 ** (unit - 5)
        ticks = int(interval.value * unit_s / 1e-7 + 1e-6)  # the timebase steps by 100 ns
        if ticks < 10:
            return INVALID_INTERVAL
        interval.value = round(ticks * 1e-7 / unit_s)
        self._exchange(do="run", interval_s=ticks * 1e-7, ranges_v=self._ranges_v, capacity=capacity)
        self._streaming, self._position = True, 0
        return OK

    def _poll(self, callback_at: int, parameter: int | None) -> int:
        if not self._streaming:
            return INVALID_CALL
        if len(self._buffers) < 2:
            return BUFFERS_NOT_SET
        assert self._cable
        self._callback_at = callback_at
        size = min(size for _, size in self._buffers.values())
        reply = self._exchange(do="fetch", most=size - self._position)  # so a wrap arrives as two callbacks
        if not (count := reply["count"]):
            return int(reply.get("status", BUSY))
        for channel in (0, 1):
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


def connect(address: str) -> Ps4000Library:
    """The library for the emulated scope at `host:port`."""
    host, _, port = address.partition(":")
    if not port.isdigit():
        raise OSError(f"{address!r} is not host:port")
    missing = False
    with contextlib.suppress(OSError), socket.create_connection((host, int(port)), timeout=10) as bench:
        bench.sendall(b'{"do": "load"}\n')
        missing = bench.recv(1) == b"0"
    if missing:
        raise OSError("ps4000 was not found")
    return Ps4000Library(host, int(port))
