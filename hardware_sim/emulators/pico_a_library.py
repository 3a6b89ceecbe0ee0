"""Stand-ins for Pico's `ps4000a` and `ps5000a` C libraries."""

from ctypes import c_char_p, c_float, c_int16, c_int32, c_uint32, c_void_p

from hardware_sim.emulators.pico_library import BUFFERS_NOT_SET, INVALID_PARAMETER, OK, PicoLibrary, prototype

_BITS = (8, 12, 14, 15, 16)  # by their code
_MOST_CHANNELS = {15: 2, 16: 1}
_NONE, _DECIMATE, _AVERAGE = 0, 2, 4
_SUPPLY_CONNECTED, _NO_SUPPLY, _REQUEST_INVALID, _USB_2_PORT = 0x119, 0x11A, 0x11B, 0x11E
_NOT_SUPPORTED, _INVALID_RESOLUTION, _TOO_MANY_CHANNELS, _OFF_ON_USB_POWER = 0x11F, 0x120, 0x121, 0x122


class _LibraryA(PicoLibrary):
    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port)
        self._bits = 0
        self._supplied = self._knows_port = True  # as last acknowledged
        self._modes: dict[int, int] = {}  # a buffer serves one mode of downsampling
        self._export("ChangePowerSource", self._change_power, c_uint32)
        self._export("SetDeviceResolution", self._set_resolution, c_int32)
        self._export("MaximumValue", self._maximum, c_void_p)
        self._export("SetChannel", self._set_channel, c_int32, c_int16, c_int32, c_int32, c_float)
        self._export("SetDataBuffer", self._set_mode_buffer, c_int32, c_void_p, c_int32, c_uint32, c_int32)
        stream = (c_void_p, c_int32, c_uint32, c_uint32, c_int16, c_uint32, c_int32, c_uint32)
        self._export("RunStreaming", self._run, *stream)

    @property
    def _full_scale(self) -> int:
        return 32512 if self._bits == 8 else 32767

    @property
    def _tick_s(self) -> float:
        raise NotImplementedError

    def _open(self, handle_at: int, serial: bytes | None) -> int:
        if status := super()._open(handle_at, serial):
            return status
        self._bits, self._supplied, self._knows_port = self._unit["bits"][0], True, False
        return self._power_news()

    def _power_news(self) -> int:
        """What the caller has yet to acknowledge. Until it has, the scope does nothing else."""
        power = self._exchange(do="power")
        if power["supply"] != self._supplied:
            return _SUPPLY_CONNECTED if power["supply"] else _NO_SUPPLY
        return OK if power["usb3"] or self._knows_port else _USB_2_PORT

    def _change_power(self, news: int) -> int:
        if news == OK or news != self._power_news():
            return _REQUEST_INVALID
        if news == _USB_2_PORT:
            self._knows_port = True
        else:
            self._supplied = news == _SUPPLY_CONNECTED
        return self._power_news()

    def _set_resolution(self, code: int) -> int:
        if len(self._unit["bits"]) == 1:
            return _NOT_SUPPORTED
        if not 0 <= code < len(_BITS) or _BITS[code] not in self._unit["bits"]:
            return _INVALID_RESOLUTION
        self._bits = _BITS[code]
        return OK

    def _maximum(self, value_at: int) -> int:
        c_int16.from_address(value_at).value = self._full_scale
        return OK

    def _set_channel(self, channel: int, enabled: int, _coupling: int, range_index: int, _offset_v: float) -> int:
        return self._power_news() or self._set_range(channel, enabled, range_index)

    def _set_mode_buffer(self, channel: int, address: int, size: int, _segment: int, mode: int) -> int:
        self._modes[channel] = mode
        return self._set_buffer(channel, address, size)

    def _run(
        self, interval_at: int, unit: int, _pre: int, _post: int, auto_stop: int, ratio: int, mode: int, capacity: int
    ) -> int:
        if auto_stop or ratio < 1 or mode not in (_NONE, _DECIMATE, _AVERAGE):
            return INVALID_PARAMETER
        if len(self._ranges_v) > _MOST_CHANNELS.get(self._bits, 8):
            return _TOO_MANY_CHANNELS
        if any(self._modes.get(channel) != mode for channel in self._ranges_v):
            return BUFFERS_NOT_SET
        converter = {"bits": self._bits, "full_scale": self._full_scale}
        if mode != _NONE:
            converter |= {"ratio": ratio, "averaged": ratio if mode == _AVERAGE else 1}
        return self._power_news() or self._begin(interval_at, unit, capacity, self._tick_s, **converter)


class Ps4000aLibrary(_LibraryA):
    prefix = "ps4000a"

    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port)
        self.ps4000aOpenUnit = prototype(c_uint32, c_void_p, c_char_p)(self._open)

    @property
    def _tick_s(self) -> float:
        return 2e-8 if self._unit["variant"] == "4444" else 1.25e-8


class Ps5000aLibrary(_LibraryA):
    prefix = "ps5000a"

    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port)
        self.ps5000aOpenUnit = prototype(c_uint32, c_void_p, c_char_p, c_int32)(self._open_with_resolution)

    @property
    def _tick_s(self) -> float:
        return 1.6e-8 if self._bits in (12, 16) else 8e-9

    def _open_with_resolution(self, handle_at: int, serial: bytes | None, code: int) -> int:
        status = self._open(handle_at, serial)
        return (self._set_resolution(code) or status) if self._cable else status

    def _change_power(self, news: int) -> int:
        status, were_on = super()._change_power(news), self._ranges_v
        self._ranges_v = {channel: volts for channel, volts in were_on.items() if self._supplied or channel < 2}
        if news == _SUPPLY_CONNECTED:  # C and D wake up
            self._ranges_v = dict.fromkeys(range(self._unit["channels"]), 5.0) | were_on
        return status

    def _set_channel(self, channel: int, enabled: int, coupling: int, range_index: int, offset_v: float) -> int:
        if not self._supplied and channel >= 2:
            return self._power_news() or _OFF_ON_USB_POWER
        return super()._set_channel(channel, enabled, coupling, range_index, offset_v)

    def _poll(self, callback_at: int, parameter: int | None) -> int:
        if news := self._power_news():
            self._streaming = False
        return news or super()._poll(callback_at, parameter)
