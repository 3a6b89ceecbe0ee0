"""The messages between host and box, as bytes."""

import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

CHANNELS = 3
MAX_SAMPLES = 32_768  # in one reply
FULL_SCALE_COUNT = 2**23 - 1
HELLO, FETCH, INFO, DATA, ERROR = 0x01, 0x02, 0x81, 0x82, 0xFF
_MAGIC, _VERSION = b"SPWB", 1
_HEADER, _CRC, _FETCH = struct.Struct("<4sBB2xI"), struct.Struct("<I"), struct.Struct("<QI")
_INFO, _DATA = struct.Struct("<16sIIHB5x6d"), struct.Struct("<IB3xQQQQII")
_SAMPLE_BYTES = 2 * 3 * CHANNELS
_MAX_PAYLOAD = _DATA.size + MAX_SAMPLES * _SAMPLE_BYTES
_HAS_TIME, _LOCKED = 1, 2
_MAX_GAIN_RATIO = 128  # so that merged counts fit 32 bits


class ProtocolError(Exception):
    """The bytes are not what the protocol allows. Nothing after them can be trusted."""


@dataclass(frozen=True)
class Info:
    box_id: str
    period_ns: int
    capacity: int  # samples that its buffer holds
    recovery_samples: int  # for which a high-gain converter is unreliable after an overload
    high_volts_per_count: tuple[float, ...]
    low_volts_per_count: tuple[float, ...]


@dataclass(frozen=True)
class Data:
    """Samples are numbered by GPS time: the nanoseconds since the GPS epoch, over the period."""

    boot: int
    has_time: bool
    locked: bool
    oldest: int  # that the box still holds
    newest: int  # one past the last that it has taken
    first: int
    sequence: int  # of `first`, counted from when the box started
    count: int
    time_error_s: float
    payload: bytes

    def counts(self, channel: int, high: bool, stop: int | None = None) -> NDArray[np.int32]:
        """One converter's samples. Each is read with the byte before it, which the shift then drops."""
        at = _DATA.size + 3 * self.count * (2 * channel + (not high))
        wide = (
            np.ndarray((self.count,), np.dtype("<i4"), self.payload, at - 1, (3,)) if self.count else np.zeros(0, "i4")
        )
        return np.asarray(wide[:stop] >> 8, np.int32)


def frame(kind: int, payload: bytes = b"") -> bytes:
    body = _HEADER.pack(_MAGIC, _VERSION, kind, len(payload)) + payload
    return body + _CRC.pack(zlib.crc32(body))


def fetch(first: int, most: int, period_ns: int) -> bytes:
    return frame(FETCH, _FETCH.pack(first * period_ns, most))


def read_frame(read: Callable[[int], bytes], expected: int) -> bytes:
    """The payload of the next frame. `read` returns as many bytes as asked, or raises."""
    header = read(_HEADER.size)
    magic, version, kind, length = _HEADER.unpack(header)
    if magic != _MAGIC or length > _MAX_PAYLOAD:
        raise ProtocolError("what it sent is not a box's message")
    if version != _VERSION:
        raise ProtocolError(f"it speaks protocol version {version}, not {_VERSION}")
    payload = read(length)
    if _CRC.unpack(read(_CRC.size))[0] != zlib.crc32(payload, zlib.crc32(header)):
        raise ProtocolError("a message failed its checksum")
    if kind == ERROR:
        raise ProtocolError(f"it says {payload[:200].decode('utf-8', 'replace')!r}")
    if kind != expected:
        raise ProtocolError(f"it sent message {kind:#x} instead of {expected:#x}")
    return payload


def parse_info(payload: bytes) -> Info:
    if len(payload) < _INFO.size:
        raise ProtocolError("its description is too short")
    name, period_ns, capacity, recovery, channels, *scales = _INFO.unpack_from(payload)
    box_id, highs, lows = name.rstrip(b"\0").decode("latin-1"), tuple(scales[::2]), tuple(scales[1::2])
    if not (box_id and box_id.isascii() and box_id.isprintable()) or channels != CHANNELS:
        raise ProtocolError("its id or its number of channels is not allowed")
    if not period_ns or 10**9 % period_ns or not capacity:
        raise ProtocolError("its sample period or its buffer is not allowed")
    if not all(0 < high <= low <= _MAX_GAIN_RATIO * high < math.inf for high, low in zip(highs, lows, strict=True)):
        raise ProtocolError("its converters' scales are not allowed")
    return Info(box_id, period_ns, capacity, recovery, highs, lows)


def parse_data(payload: bytes, period_ns: int) -> Data:
    if len(payload) < _DATA.size:
        raise ProtocolError("a data message is too short")
    boot, flags, *times_ns, sequence, count, error_ns = _DATA.unpack_from(payload)
    if len(payload) != _DATA.size + count * _SAMPLE_BYTES:
        raise ProtocolError("a data message's length does not fit its count")
    if any(time_ns % period_ns for time_ns in times_ns):
        raise ProtocolError("a time stamp is not a whole number of sample periods")
    oldest, newest, first = (time_ns // period_ns for time_ns in times_ns)
    if oldest > newest or (count and not (flags & _HAS_TIME and oldest <= first <= newest - count)):
        raise ProtocolError("its time stamps contradict each other")
    has_time, locked = bool(flags & _HAS_TIME), bool(flags & _LOCKED)
    return Data(boot, has_time, locked, oldest, newest, first, sequence, count, 1e-9 * error_ns, payload)
