"""A PicoScope itself. A socket stands for its USB cable; `pico_library` is the vendor's side of it.

A request is one JSON line. A reply is one JSON line, followed by `count` int16 samples for each channel that is on.
"""

import json
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.server import HOST, LoopbackServer
from hardware_sim.faults import Faults
from hardware_sim.site.scene import Grid, generator
from hardware_sim.site.site import Input, Site, input_volts

FULL_SCALE = 32767
_MAX_FETCH_S = 1.0
_OVERRUN_S = 0.8
_BUFFER_STALL = 0x1C
_FAULTS = {
    "scope_absent": "The PicoScope is not found when opened.",
    "scope_held": "Another program holds the PicoScope, so it is listed but will not open.",
    "scope_library_missing": "The wrapper cannot find Pico's library.",
    "scope_unplugged": "The PicoScope's USB cable is out.",
    "scope_mute": "The PicoScope answers every poll, but with no samples.",
    "scope_overrun_silent": "Once, the PicoScope drops 0.8 s of samples and says nothing.",
    "scope_overrun_marked": "Once, the PicoScope replaces 0.8 s of samples with the lost-data marker.",
    "scope_overrun_stall": "Once, the PicoScope's stream stops with PICO_BUFFER_STALL.",
    "scope_ragged": "Each poll's samples come in several callbacks of uneven size, some empty.",
    "scope_late_callback": "The library writes to the buffers and calls back once more while it stops.",
    "scope_no_supply": "A PicoScope 4000A or 5000A has only USB power, on which a 5000A has two inputs.",
    "scope_usb2_port": "A PicoScope 4000A or 5000A is in a USB 2 port, and says so as it opens.",
}


class Variant(NamedTuple):
    library: str
    channels: int
    span_v: tuple[float, float]  # its smallest and largest range
    bits: tuple[int, ...]  # it starts with the first


VARIANTS = {
    "4262": Variant("ps4000", 2, (0.01, 20.0), (16,)),
    "4824A": Variant("ps4000a", 8, (0.01, 50.0), (12,)),
    "4444": Variant("ps4000a", 4, (0.01, 50.0), (12, 14)),
    "4425": Variant("ps4000a", 4, (0.05, 200.0), (12,)),
    "5242D": Variant("ps5000a", 2, (0.01, 20.0), (8, 12, 14, 15, 16)),
    "5444D": Variant("ps5000a", 4, (0.01, 20.0), (8, 12, 14, 15, 16)),
}


class _Converter(NamedTuple):
    bits: int = 16
    full_scale: int = FULL_SCALE
    ratio: int = 1  # conversions for each sample that is sent
    averaged: int = 1  # how many of them it is the mean of


@dataclass
class _Stream:
    step_s: float  # in true time
    ranges_v: dict[int, float]  # of the channels that are on
    capacity: int
    next_sample: int
    converter: _Converter
    marked_until: int = 0
    dropping_until: int = 0
    stalled: bool = False


class PicoScopeEmulator:
    def __init__(
        self,
        site: Site,
        clock: BenchClock,
        faults: Faults,
        inputs: Sequence[Input],
        clock_error: float = 3e-5,
        variant: str = "4262",
    ) -> None:
        if variant not in VARIANTS or len(inputs) > VARIANTS[variant].channels:
            raise ValueError(
                f"the bench has no PicoScope {variant} with {len(inputs)} inputs; see {', '.join(VARIANTS)}"
            )
        self.inputs, self.variant = list(inputs), variant
        self.clock_error = clock_error  # positive: it samples faster than it says
        self._site, self._clock, self._faults = site, clock, faults
        self._held = threading.Lock()
        faults.declare(_FAULTS)
        self._server = LoopbackServer(self._talk)
        self.library = f"bench://{HOST}:{self._server.port}"

    def close(self) -> None:
        self._server.close()

    def _talk(self, connection: socket.socket) -> None:
        def reply(header: dict[str, Any], samples: bytes = b"") -> None:
            connection.sendall(json.dumps(header).encode() + b"\n" + samples)

        with connection.makefile("rb") as lines:
            requests = map(json.loads, lines)
            if next(requests, {"do": "load"})["do"] == "load":
                return connection.sendall(b"0" if "scope_library_missing" in self._faults else b"1")
            if "scope_absent" in self._faults or "scope_unplugged" in self._faults:
                return None
            if "scope_held" in self._faults or not self._held.acquire(timeout=0.5):
                return reply({"held": True})
            try:
                unit = {"variant": self.variant, "serial": f"BENCH/{self._site.seed:03d}"}
                reply({"held": False, **unit, **VARIANTS[self.variant]._asdict()})
                return self._obey(requests, reply)
            finally:
                if "scope_unplugged" not in self._faults:  # an outage passes at the host's pace, which sizes its gap
                    self._clock.fetched(self, None)
                self._held.release()

    def _obey(self, requests: Iterator[dict[str, Any]], reply: Callable[..., None]) -> None:
        stream = None
        for request in requests:
            if "scope_unplugged" in self._faults:
                return
            if request["do"] == "run":
                converter = _Converter(**request["converter"])
                step_s = converter.ratio * request["interval_s"] / (1 + self.clock_error)
                stream = _Stream(
                    step_s, dict(request["ranges_v"]), request["capacity"], self._latest(step_s), converter
                )
                reply({})
            elif request["do"] == "power":
                reply({"supply": "scope_no_supply" not in self._faults, "usb3": "scope_usb2_port" not in self._faults})
            elif request["do"] == "fetch" and stream:
                reply(*self._fetch(stream, request["most"]))
            else:
                reply({"late": "scope_late_callback" in self._faults})

    def _latest(self, step_s: float) -> int:
        return int(self._clock.now_s() / step_s)

    def _fetch(self, stream: _Stream, most: int) -> tuple[dict[str, Any], bytes]:
        latest = self._latest(stream.step_s)
        self._strike(stream, latest)
        if stream.stalled:
            return {"count": 0, "status": _BUFFER_STALL}, b""
        if "scope_mute" in self._faults or latest < stream.dropping_until:
            stream.next_sample = max(latest, stream.dropping_until)
            return {"count": 0}, b""
        first = max(stream.next_sample, latest - stream.capacity)  # polled too slowly, it loses samples silently
        count = min(latest - first, most, int(_MAX_FETCH_S / stream.step_s / stream.converter.ratio))
        stream.next_sample = first + count
        self._clock.fetched(self, stream.next_sample * stream.step_s)
        if count == 0:
            return {"count": 0}, b""
        samples, overflow = self._convert(stream, first, count)
        samples[:, : max(0, stream.marked_until - first)] = -FULL_SCALE - 1
        cuts = [0, *generator("cuts", first).integers(0, count, 3).tolist()] if "scope_ragged" in self._faults else []
        return {"count": count, "overflow": overflow, "cuts": sorted(cuts)}, samples.tobytes()

    def _convert(self, stream: _Stream, first: int, count: int) -> tuple[NDArray[np.int16], int]:
        """The samples, and a bit for each channel that was over range. A coarse converter fills the top bits."""
        bits, full_scale, ratio, averaged = stream.converter
        volts = np.zeros((VARIANTS[self.variant].channels, count * ratio))
        grid = Grid(stream.step_s / ratio, first * ratio, count * ratio)
        volts[: len(self.inputs)] = input_volts(self._site, grid, self.inputs)
        channels, ranges_v = (np.array(column) for column in zip(*stream.ranges_v.items(), strict=True))
        step = 2 ** (16 - bits)
        codes, last_code = np.rint(volts[channels] * full_scale / step / ranges_v[:, None]), full_scale // step
        overflow = int((np.abs(codes) > last_code).any(axis=1) @ 2**channels)
        groups = step * codes.clip(-last_code, last_code).reshape(len(channels), count, ratio)
        return np.rint(groups[:, :, :averaged].mean(axis=2)).astype("<i2"), overflow

    def _strike(self, stream: _Stream, latest: int) -> None:
        overrun = round(_OVERRUN_S / stream.step_s)
        if self._faults.stop("scope_overrun_silent"):
            stream.dropping_until = latest + overrun
            self._clock.hold(_OVERRUN_S + 4.0)
        if self._faults.stop("scope_overrun_marked"):
            stream.marked_until = stream.next_sample + overrun
        stream.stalled |= self._faults.stop("scope_overrun_stall")
