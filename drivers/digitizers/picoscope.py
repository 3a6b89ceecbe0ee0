"""PicoScope 4262, streaming both channels through Pico's `ps4000` driver."""

import ctypes
import math
import time
from typing import Any

import numpy as np
from picosdk.constants import PICO_STATUS_LOOKUP

from drivers.digitizers.ps4000_wrapper import load_wrapper
from drivers.errors import InstrumentError, LimitError, LinkError
from drivers.roles.digitizer import Block

RANGES_V = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
FULL_SCALE_COUNT = 32767  # other ps4000 models use 32764
_BUFFER_S = 10.0  # an overrun raises no flag, so leave room for a long stall
_SILENCE_S = 5.0
_NANOSECONDS, _VARIANT, _SERIAL = 2, 3, 4
_GO_ON = {0x00, 0x25, 0x27}  # OK, no samples yet, busy
_EEPROM_CORRUPT = 0x0A
_MISCONFIGURED = {0x0D, 0x0F, 0x10, 0x16, 0x2B, 0x3C, 0x40, 0x43, 0x46}


def _status_name(status: int) -> str:
    return str(PICO_STATUS_LOOKUP.get(status, f"status {status:#x}"))


class PicoScope4262:
    def __init__(
        self,
        sample_rate_hz: float,
        ranges_v: tuple[float, float],
        serial: str | None = None,
        library: str | None = None,
    ) -> None:
        for range_v in ranges_v:
            if range_v not in RANGES_V:
                raise LimitError(f"the PicoScope has no {range_v:g} V range; choose one of {RANGES_V}")
        self.identity = "PicoScope 4262"
        self.sample_rate_hz = sample_rate_hz
        self._ranges_v, self._serial, self._library = ranges_v, serial, library
        self._api: Any = None
        self._callback: Any = None
        self._handle = ctypes.c_int16(0)
        self._buffers = np.zeros((2, 0), np.int16)
        self._arrived: list[Block] = []
        self._failure: Exception | None = None
        self._next_sample = 0
        self._heard_at: float | None = None

    def open(self) -> None:
        if self._api is None:
            self._api = load_wrapper(self._library)
            self._callback = self._api.StreamingReadyType(self._on_samples)
        status = self._api.ps4000OpenUnitEx(ctypes.byref(self._handle), self._serial.encode() if self._serial else None)
        if status not in (0, _EEPROM_CORRUPT) or self._handle.value <= 0:
            held = self._handle.value < 0
            self._handle.value = 0
            remedy = "close the program that holds it" if held else "check its USB cable and digitizer.serial"
            raise LinkError(f"cannot open the PicoScope ({_status_name(status)}); {remedy}")
        try:
            if (variant := self._info(_VARIANT)) != "4262":
                raise InstrumentError(f"this PicoScope is a {variant}, whose scaling differs; connect a 4262")
            doubt = " (EEPROM corrupt: check its calibration)" if status == _EEPROM_CORRUPT else ""
            self.identity = f"PicoScope 4262 {self._info(_SERIAL)}{doubt}"
            self._start()
        except InstrumentError:
            self.close()
            raise

    def read(self) -> list[Block]:
        self._call("GetStreamingLatestValues", self._callback, None)
        if self._failure is not None:
            failure, self._failure = self._failure, None
            raise LinkError(f"the PicoScope's driver delivered bad data ({failure}); replug it") from failure
        blocks = self._arrived[:]
        del self._arrived[: len(blocks)]  # the callback may be appending on another thread
        if blocks:
            self._heard_at = time.monotonic()
        elif self._heard_at is not None and time.monotonic() - self._heard_at > _SILENCE_S:
            raise LinkError(f"the PicoScope sent nothing for {_SILENCE_S:g} s; check its USB cable")
        return blocks

    def close(self) -> None:
        if self._handle.value > 0:  # statuses are ignored: the unit may be gone already
            self._api.ps4000Stop(self._handle)
            self._api.ps4000CloseUnit(self._handle)
            self._handle.value = 0

    def _start(self) -> None:
        size = math.ceil(_BUFFER_S * self.sample_rate_hz)
        self._buffers = np.zeros((2, size), np.int16)  # the library keeps these pointers until Stop
        for channel, range_v in enumerate(self._ranges_v):
            self._call("SetChannel", channel, 1, 1, RANGES_V.index(range_v))
            self._call("SetBwFilter", channel, 1)
            self._call("SetDataBuffer", channel, self._buffers[channel].ctypes.data, size)
        interval_ns = ctypes.c_uint32(round(1e9 / self.sample_rate_hz))
        self._call("RunStreaming", ctypes.byref(interval_ns), _NANOSECONDS, 0, 0, 0, 1, size)
        self.sample_rate_hz = 1e9 / interval_ns.value
        if self._heard_at is not None:  # reopened: the outage is a gap, as long as the host's clock says
            self._next_sample += max(1, round((time.monotonic() - self._heard_at) * self.sample_rate_hz))
        self._heard_at = time.monotonic()

    def _on_samples(self, _handle: int, count: int, start: int, overflow: int, *_unused: object) -> None:
        try:  # ctypes would print an exception and carry on
            if count < 0 or start + count > self._buffers.shape[1]:
                raise ValueError(f"{count} samples at {start} do not fit the buffer")
            if count:
                scales = tuple(range_v / FULL_SCALE_COUNT for range_v in self._ranges_v)
                counts = self._buffers[:, start : start + count].copy()
                flags = (bool(overflow & 1), bool(overflow & 2))
                self._arrived.append(Block(self._next_sample, counts, scales, FULL_SCALE_COUNT, flags))
                self._next_sample += count
        except Exception as error:
            self._failure = error

    def _info(self, code: int) -> str:
        text, needed = ctypes.create_string_buffer(64), ctypes.c_int16()
        self._call("GetUnitInfo", text, len(text), ctypes.byref(needed), code)
        return text.value.decode("ascii", "replace")

    def _call(self, name: str, *arguments: object) -> None:
        status = getattr(self._api, f"ps4000{name}")(self._handle, *arguments)
        if status in _MISCONFIGURED:
            raise InstrumentError(
                f"the PicoScope refused {name} ({_status_name(status)}); check [digitizer] in the rig"
            )
        if status not in _GO_ON:
            raise LinkError(f"the PicoScope failed in {name} ({_status_name(status)}); check its USB cable")
