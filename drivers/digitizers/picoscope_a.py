"""PicoScopes of Pico's `ps4000a` and `ps5000a` libraries, with up to eight inputs."""

import ctypes
import re
import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from drivers.digitizers.pico_stream import ALL_RANGES_V, NANOSECONDS, PicoStream, Range, check_ranges, status_name
from drivers.digitizers.uncounted import Slice
from drivers.errors import InstrumentError, LimitError, LinkError

_RESOLUTION_CODES = {8: 0, 12: 1, 14: 2, 15: 3, 16: 4}
_RAW, _AVERAGE = 0, 4  # downsampling modes. 2, the 4262's average, here only leaves samples out
_DC = 1
_SUPPLY_CONNECTED, _NO_SUPPLY, _UNDERVOLTAGE, _USB_2_PORT, _OFF_ON_USB_POWER = 0x119, 0x11A, 0x11C, 0x11E, 0x122
_POWER_NEWS = (_SUPPLY_CONNECTED, _NO_SUPPLY, _USB_2_PORT)  # each must be acknowledged before the scope goes on
_VARIANT = re.compile(r"[45](?P<inputs>[248])\d\d")  # and then letters, as in 5444DMSO


def _ranges_v(least_v: float, most_v: float) -> tuple[float, ...]:
    return tuple(range_v for range_v in ALL_RANGES_V if least_v <= range_v <= most_v)


class _PowerChanged(LinkError):
    def __init__(self, status: int) -> None:
        super().__init__(f"the PicoScope's power keeps changing ({status_name(status)}); check its supply's plug")
        self.status = status


class _PicoScopeA(PicoStream):
    common_ranges_v: ClassVar[tuple[float, ...]]  # those that all of the family's models have
    _interval_step_ns: ClassVar[int]

    def __init__(
        self,
        sample_rate_hz: float,
        ranges_v: Sequence[Range],
        serial: str | None = None,
        library: str | None = None,
        max_lag_s: float = 0.25,
        resolution_bits: int | None = None,
        average_of: int = 1,
    ) -> None:
        """With no `resolution_bits`, the finest that the model allows for this many inputs.

        The scope samples `average_of` times faster than `sample_rate_hz`, and sends the mean of each such group.
        """
        super().__init__(sample_rate_hz, ranges_v, serial, library, max_lag_s)
        self._asked_ranges_v, self._asked_bits, self._average_of = ranges_v, resolution_bits, average_of
        self._model_inputs = self._inputs

    @abstractmethod
    def _open_as_it_is(self, serial: bytes | None) -> int: ...

    @abstractmethod
    def _set_resolution(self, variant: str) -> int:
        """Returns the bits in use."""

    def _model_ranges_v(self, variant: str) -> tuple[float, ...]:
        return self.family_ranges_v

    def _open_unit(self, serial: bytes | None) -> int:
        status = self._open_as_it_is(serial)
        return self._acknowledge(status) if self._handle.value > 0 else status

    def _acknowledge(self, status: int) -> int:
        """One answer may bring the next piece of news, as with no supply and a USB 2 port."""
        for _ in _POWER_NEWS:
            if status in _POWER_NEWS:
                status = self._status("ChangePowerSource", status)
        if status == _UNDERVOLTAGE:
            self._check("ChangePowerSource", status)
        return status

    def _adopt(self, variant: str) -> None:
        if not (named := _VARIANT.match(variant)):
            raise InstrumentError(f"this PicoScope is a {variant!r}, which is unknown; connect a model of the manual")
        self._model_inputs = int(named["inputs"])
        if self._inputs > self._model_inputs:
            cause = f"the PicoScope {variant} has {self._model_inputs} inputs, and the rig uses {self._inputs}"
            raise LimitError(f"{cause}; shorten digitizer.ranges_v and [[channels]]")
        check_ranges(self._asked_ranges_v, choices_v := self._model_ranges_v(variant), f"PicoScope {variant}")
        self._ranges.limit_to(choices_v)
        step, most = 1 << (16 - self._set_resolution(variant)), ctypes.c_int16()
        self._call("MaximumValue", ctypes.byref(most))  # only now, as it depends on the resolution
        if most.value < step:
            raise LinkError(f"the PicoScope gives {most.value} as its full scale; replug it")
        # Counts are scaled up to 16 bits, so the converter's last step may fall short of the stated full scale.
        self._full_scale_count, self._clipped_count = most.value, most.value // step * step

    def _run_streaming(self, range_codes: Sequence[int]) -> float:
        try:
            return self._try_streaming(range_codes)
        except _PowerChanged as news:
            self._check("ChangePowerSource", self._acknowledge(news.status))
            return self._try_streaming(range_codes)

    def _try_streaming(self, range_codes: Sequence[int]) -> float:
        size, mode = self._buffers.shape[1], _AVERAGE if self._average_of > 1 else _RAW
        for channel in range(self._inputs, self._model_inputs):  # first: all start on, and count against the resolution
            if (status := self._status("SetChannel", channel, 0, _DC, range_codes[0], 0.0)) != _OFF_ON_USB_POWER:
                self._check("SetChannel", status)
        for channel, range_code in enumerate(range_codes):
            self._call("SetChannel", channel, 1, _DC, range_code, 0.0)
            self._call("SetDataBuffer", channel, self._buffers[channel].ctypes.data, size, 0, mode)
        steps = round(1e9 / (self.sample_rate_hz * self._average_of * self._interval_step_ns))
        interval_ns = ctypes.c_uint32(steps * self._interval_step_ns)
        self._call("RunStreaming", ctypes.byref(interval_ns), NANOSECONDS, 0, 0, 0, self._average_of, mode, size)
        return 1e9 / (interval_ns.value * self._average_of)

    def _fetch(self) -> list[Slice]:
        try:
            return super()._fetch()
        except _PowerChanged as news:  # it ends the stream
            self._lost_at = time.monotonic()
            self._status("Stop")
            self._check("ChangePowerSource", self._acknowledge(news.status))
            self._start("the PicoScope's power source changed")
            return []

    def _check(self, name: str, status: int) -> None:
        if status in _POWER_NEWS:
            raise _PowerChanged(status)
        if status == _UNDERVOLTAGE:
            raise LinkError("the PicoScope gets too little power; use its supply, or a USB 3 port with no hub")
        if status == _OFF_ON_USB_POWER:
            raise LinkError("on USB power alone, only the PicoScope's inputs A and B work; plug its supply in")
        super()._check(name, status)


def _chosen_bits(asked: int | None, allowed: Sequence[int], scope: str) -> int:
    if asked is not None and asked not in allowed:
        raise LimitError(
            f"{scope} cannot sample with {asked} bits; remove digitizer.resolution_bits to get {allowed[-1]}"
        )
    return asked or allowed[-1]


class PicoScope4000A(_PicoScopeA):
    family, family_ranges_v, common_ranges_v = "ps4000a", ALL_RANGES_V, _ranges_v(0.05, 50.0)
    _interval_step_ns = 100  # its clock may tick in 12.5 ns, and the interval in use comes back in whole nanoseconds

    def _open_as_it_is(self, serial: bytes | None) -> int:
        return int(self._api.ps4000aOpenUnit(ctypes.byref(self._handle), serial))

    def _model_ranges_v(self, variant: str) -> tuple[float, ...]:
        automotive = variant.startswith(("4225", "4425"))
        return _ranges_v(0.05, 200.0) if automotive else _ranges_v(0.01, 50.0)

    def _set_resolution(self, variant: str) -> int:
        flexible = variant.startswith("4444")
        bits = _chosen_bits(self._asked_bits, (12, 14) if flexible else (12,), f"the PicoScope {variant}")
        if flexible:
            self._call("SetDeviceResolution", _RESOLUTION_CODES[bits])
        return bits


class PicoScope5000A(_PicoScopeA):
    family = "ps5000a"
    family_ranges_v = common_ranges_v = _ranges_v(0.01, 20.0)
    _interval_step_ns = 1

    @property
    def _bits(self) -> int:
        finest = {1: 16, 2: 15}.get(self._inputs, 14)
        allowed = [bits for bits in _RESOLUTION_CODES if bits <= finest]
        return _chosen_bits(self._asked_bits, allowed, f"a PicoScope 5000 with {self._inputs} inputs in use")

    def _open_as_it_is(self, serial: bytes | None) -> int:
        return int(self._api.ps5000aOpenUnit(ctypes.byref(self._handle), serial, _RESOLUTION_CODES[self._bits]))

    def _set_resolution(self, variant: str) -> int:
        return self._bits  # it was opened with them
