"""The PicoScope 4262 itself. A socket stands for its USB cable; `ps4000_library` is the vendor's side of it.

A request is one JSON line. A reply is one JSON line, followed by `count` int16 samples for each channel.
"""

import json
import socket
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.server import HOST, LoopbackServer
from hardware_sim.faults import Faults
from hardware_sim.site.scene import Grid
from hardware_sim.site.site import Input, Site, input_volts

FULL_SCALE = 32767
_MAX_FETCH_S = 1.0


@dataclass
class _Stream:
    step_s: float  # in true time
    ranges_v: list[float]
    capacity: int
    next_sample: int


class PicoScopeEmulator:
    def __init__(
        self, site: Site, clock: BenchClock, faults: Faults, inputs: Sequence[Input], clock_error: float = 3e-5
    ) -> None:
        self.inputs = list(inputs)
        self.clock_error = clock_error  # positive: it samples faster than it says
        self._site, self._clock, self._faults = site, clock, faults
        self._held = threading.Lock()
        faults.declare({"scope_absent": "The PicoScope is not found when opened."})
        self._server = LoopbackServer(self._talk)
        self.library = f"bench://{HOST}:{self._server.port}"

    def close(self) -> None:
        self._server.close()

    def _talk(self, connection: socket.socket) -> None:
        def reply(header: dict[str, Any], samples: bytes = b"") -> None:
            connection.sendall(json.dumps(header).encode() + b"\n" + samples)

        if "scope_absent" in self._faults:
            return None
        if not self._held.acquire(timeout=0.5):
            return reply({"held": True})
        try:
            reply({"held": False, "variant": "4262", "serial": f"BENCH/{self._site.seed:03d}"})
            stream = None
            with connection.makefile("rb") as requests:
                for request in map(json.loads, requests):
                    if request["do"] == "run":
                        step_s = request["interval_s"] / (1 + self.clock_error)
                        stream = _Stream(step_s, request["ranges_v"], request["capacity"], self._latest(step_s))
                        reply({})
                    elif request["do"] == "fetch" and stream:
                        reply(*self._fetch(stream, request["most"]))
                    else:
                        stream = None
                        self._clock.fetched(self, None)
                        reply({})
        finally:
            self._clock.fetched(self, None)
            self._held.release()

    def _latest(self, step_s: float) -> int:
        return int(self._clock.now_s() / step_s)

    def _fetch(self, stream: _Stream, most: int) -> tuple[dict[str, Any], bytes]:
        latest = self._latest(stream.step_s)
        first = max(stream.next_sample, latest - stream.capacity)  # polled too slowly, it loses samples silently
        count = min(latest - first, most, int(_MAX_FETCH_S / stream.step_s))
        stream.next_sample = first + count
        self._clock.fetched(self, stream.next_sample * stream.step_s)
        if count == 0:
            return {"count": 0}, b""
        volts = input_volts(self._site, Grid(stream.step_s, first, count), self.inputs)
        counts = np.rint(volts * FULL_SCALE / np.array(stream.ranges_v)[:, None])
        overflow = int((np.abs(counts) > FULL_SCALE).any(axis=1) @ [1, 2])
        return {"count": count, "overflow": overflow}, counts.clip(-FULL_SCALE, FULL_SCALE).astype("<i2").tobytes()
