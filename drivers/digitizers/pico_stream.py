"""Streaming from a PicoScope. Each family adds the few calls in which its library differs."""

import ctypes
import math
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from picosdk.constants import PICO_STATUS_LOOKUP

from drivers.digitizers.ps4000_wrapper import load_wrapper
from drivers.digitizers.ranges import AutoRanges
from drivers.digitizers.uncounted import OVERRUN_REMEDY, Counts, Slice, UncountedDigitizer
from drivers.errors import InstrumentError, LimitError, LinkError
from drivers.roles.digitizer import Block, Gap

# A range's code is its place here, in every family.
ALL_RANGES_V = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0)
NANOSECONDS = 2
_LOST_COUNT = -32768
_BUFFER_S = 10.0  # an overrun raises no flag, so leave room for a long stall
_GAPS_PER_BLOCK = 8
_VARIANT, _SERIAL = 3, 4
_GO_ON = {0x00, 0x25, 0x27}  # OK, no samples yet, busy
_EEPROM_CORRUPT, _BUFFER_STALL = 0x0A, 0x1C
_MISCONFIGURED = {0x0D, 0x0F, 0x10, 0x16, 0x2B, 0x3C, 0x40, 0x43, 0x46, 0x120, 0x121}

Range = float | Literal["auto"]


def status_name(status: int) -> str:
    return str(PICO_STATUS_LOOKUP.get(status, f"status {status:#x}"))


def check_ranges(ranges_v: Sequence[Range], choices_v: Sequence[float], scope: str) -> None:
    for range_v in ranges_v:
        if range_v != "auto" and range_v not in choices_v:
            choices = ", ".join(f"{choice_v:g}" for choice_v in choices_v)
            raise LimitError(f"the {scope} has no {range_v:g} V range; in digitizer.ranges_v choose among {choices}")


class PicoStream(UncountedDigitizer):
    """The inputs in use are the first few, from A on."""

    family: ClassVar[str]  # Pico's name for the library, with which each of its functions begins
    family_ranges_v: ClassVar[tuple[float, ...]]  # those that any of its models has

    def __init__(
        self,
        sample_rate_hz: float,
        ranges_v: Sequence[Range],
        serial: str | None,
        library: str | None,
        max_lag_s: float,
    ) -> None:
        check_ranges(ranges_v, self.family_ranges_v, "PicoScope")
        super().__init__("PicoScope", len(ranges_v), sample_rate_hz, max_lag_s)
        self._ranges = AutoRanges(self.family_ranges_v, [None if volts == "auto" else volts for volts in ranges_v])
        self._serial, self._library = serial, library
        self._api: Any = None
        self._callback: Any = None
        self._handle = ctypes.c_int16(0)
        self._full_scale_count = self._clipped_count = 32767
        self._buffers = np.zeros((self._inputs, 0), np.int16)
        self._arrived: deque[Slice] = deque()  # the callback may append on another thread
        self._failure: Exception | None = None

    def open(self) -> None:
        if self._api is None:
            self._api = load_wrapper(self._library, self.family)
            self._callback = self._api.StreamingReadyType(self._on_samples)
        try:
            status = self._open_unit(self._serial.encode() if self._serial else None)
            if status not in (0, _EEPROM_CORRUPT) or self._handle.value <= 0:
                held, looked_at = self._handle.value < 0, "its USB cable, digitizer.model and digitizer.serial"
                remedy = "close the program that holds it" if held else f"check {looked_at}"
                raise LinkError(f"cannot open the PicoScope ({status_name(status)}); {remedy}")
            self._adopt(variant := self._info(_VARIANT))
            doubt = " (EEPROM corrupt: check its calibration)" if status == _EEPROM_CORRUPT else ""
            self.identity = f"PicoScope {variant} {self._info(_SERIAL)}{doubt}"
            self._start(self._break_cause)
        except InstrumentError:
            self.close()
            raise

    def close(self) -> None:
        if self._handle.value > 0:  # statuses are ignored: the unit may be gone already
            self._status("Stop")
            self._status("CloseUnit")
        self._handle.value = 0

    def allow_ranging(self, allowed: bool) -> None:
        self._ranges.allow(allowed)

    def fit_ranges(self, volts: NDArray[np.float64]) -> None:
        self._ranges.fit(volts)

    def ranges_settled(self) -> bool:
        return self._ranges.settled()

    @abstractmethod
    def _open_unit(self, serial: bytes | None) -> int:
        """Fill in the handle, and return the status."""

    @abstractmethod
    def _adopt(self, variant: str) -> None:
        """Refuse a model that does not suit the rig, and learn the scale of one that does."""

    @abstractmethod
    def _run_streaming(self, range_codes: Sequence[int]) -> float:
        """Set the inputs up to fill `_buffers` without end. Returns the rate in use."""

    def _read(self) -> list[Block]:
        if self._ranges.wanted_v != self._ranges.present_v:
            self._restart("the range was changed")
        blocks = super()._read()
        for block in blocks:
            self._ranges.watch(block, self.sample_rate_hz)
        return blocks

    def _fetch(self) -> list[Slice]:
        self._call("GetStreamingLatestValues", self._callback, None)
        if self._failure is not None:
            failure, self._failure = self._failure, None
            raise LinkError(f"the PicoScope's driver delivered bad data ({failure}); replug it") from failure
        return [self._arrived.popleft() for _ in range(len(self._arrived))]

    def _block(self, counts: Counts, overflow: int) -> Block:
        first, lost = self._next_sample, counts == _LOST_COUNT
        if (marked := lost.any(axis=0)).any():
            self._lost_at = time.monotonic()
            edges, cause = np.flatnonzero(np.diff(np.r_[False, marked, False])), "the PicoScope marked samples as lost"
            if len(edges) > 2 * _GAPS_PER_BLOCK:  # each is a journal entry, and the samples keep their own marks
                edges, cause = edges[[0, -1]], f"{cause}, in {len(edges) // 2} places within this stretch"
            for low, high in edges.reshape(-1, 2).tolist():
                inputs = np.flatnonzero(lost[:, low:high].any(axis=1)).tolist()
                self._note(Gap(first + low, first + high, tuple(inputs), True, cause))
        np.clip(counts, -self._clipped_count, self._clipped_count, out=counts, where=~lost)
        scales = tuple(range_v / self._full_scale_count for range_v in self._ranges.present_v)
        return self._numbered(counts, scales, self._clipped_count, overflow)

    def _restart(self, cause: str) -> None:
        self._call("Stop")
        self._start(cause)

    def _start(self, cause: str) -> None:
        size, ranges_v = math.ceil(_BUFFER_S * self.sample_rate_hz), self._ranges.wanted_v
        self._buffers = np.zeros((self._inputs, size), np.int16)  # the library keeps these pointers until Stop
        self._arrived.clear()
        self.sample_rate_hz = self._run_streaming([ALL_RANGES_V.index(range_v) for range_v in ranges_v])
        self._resume(cause)
        if ranges_v != self._ranges.present_v:
            self._events.append(("range", {"first_sample": self._next_sample, "ranges_v": ranges_v}))
        self._ranges.applied(ranges_v)

    def _on_samples(self, _handle: int, count: int, start: int, overflow: int, *_unused: object) -> None:
        try:  # ctypes would print an exception and carry on
            if count < 0 or start + count > self._buffers.shape[1]:
                raise ValueError(f"{count} samples at {start} do not fit the buffer")
            if count:
                self._arrived.append((self._buffers[:, start : start + count].copy(), overflow))
        except Exception as error:
            self._failure = error

    def _info(self, code: int) -> str:
        text, needed = ctypes.create_string_buffer(64), ctypes.c_int16()
        self._call("GetUnitInfo", text, len(text), ctypes.byref(needed), code)
        return text.value.decode("ascii", "replace")

    def _status(self, name: str, *arguments: object) -> int:
        return int(getattr(self._api, self.family + name)(self._handle, *arguments))

    def _call(self, name: str, *arguments: object) -> None:
        self._check(name, self._status(name, *arguments))

    def _check(self, name: str, status: int) -> None:
        if status in _MISCONFIGURED:
            raise InstrumentError(f"the PicoScope refused {name} ({status_name(status)}); check [digitizer] in the rig")
        if status == _BUFFER_STALL:
            raise LinkError(f"the PicoScope's buffer overran ({status_name(status)}); {OVERRUN_REMEDY}")
        if status not in _GO_ON:
            raise LinkError(f"the PicoScope failed in {name} ({status_name(status)}); check its USB cable")
