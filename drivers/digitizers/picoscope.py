"""PicoScope 4262, streaming both channels through Pico's `ps4000` driver."""

import ctypes
from collections.abc import Sequence

from drivers.digitizers.pico_stream import ALL_RANGES_V, NANOSECONDS, PicoStream
from drivers.digitizers.pico_stream import Range as Range
from drivers.errors import InstrumentError

RANGES_V = ALL_RANGES_V[: ALL_RANGES_V.index(20.0) + 1]
FULL_SCALE_COUNT = 32767  # other ps4000 models use 32764


class PicoScope4262(PicoStream):
    family, family_ranges_v = "ps4000", RANGES_V

    def __init__(
        self,
        sample_rate_hz: float,
        ranges_v: tuple[Range, Range],
        serial: str | None = None,
        library: str | None = None,
        max_lag_s: float = 0.25,
    ) -> None:
        super().__init__(sample_rate_hz, ranges_v, serial, library, max_lag_s)
        self.identity = "PicoScope 4262"

    def _open_unit(self, serial: bytes | None) -> int:
        return int(self._api.ps4000OpenUnitEx(ctypes.byref(self._handle), serial))

    def _adopt(self, variant: str) -> None:
        if variant != "4262":
            raise InstrumentError(f"this PicoScope is a {variant}, whose scaling differs; connect a 4262")
        self._full_scale_count = self._clipped_count = FULL_SCALE_COUNT

    def _run_streaming(self, range_codes: Sequence[int]) -> float:
        size = self._buffers.shape[1]
        for channel, range_code in enumerate(range_codes):
            self._call("SetChannel", channel, 1, 1, range_code)
            self._call("SetBwFilter", channel, 1)
            self._call("SetDataBuffer", channel, self._buffers[channel].ctypes.data, size)
        interval_ns = ctypes.c_uint32(round(1e9 / self.sample_rate_hz))
        self._call("RunStreaming", ctypes.byref(interval_ns), NANOSECONDS, 0, 0, 0, 1, size)
        return 1e9 / interval_ns.value
