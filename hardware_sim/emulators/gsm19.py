"""A GEM GSM-19 in base mode, on a socket that pyserial opens as `socket://`."""

import socket
from collections.abc import Callable

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.server import HOST, LoopbackServer
from hardware_sim.site.scene import generator
from hardware_sim.site.site import Site

_CYCLE_S = 1.0
_SWITCHED_ON_AT_S = 9 * 3600


class Gsm19Emulator:
    def __init__(self, site: Site, clock: BenchClock) -> None:
        self._site, self._clock = site, clock
        self._server = LoopbackServer(self._talk)
        self.port = f"socket://{HOST}:{self._server.port}"

    def line(self, cycle: int) -> bytes:
        t_s = cycle * _CYCLE_S
        field_nt = self._site.field.at_surface_nt(t_s) + generator(self._site.seed, "gsm19", cycle).normal(0, 0.05)
        minutes, seconds = divmod(_SWITCHED_ON_AT_S + t_s, 60)
        return f"{minutes // 60 % 24:02.0f}{minutes % 60:02.0f}{seconds:04.1f}  {field_nt:8.2f} 99\r\n".encode()

    def stream(self, send: Callable[[bytes], object]) -> None:
        """Talk until the bench closes. A listener joins in the middle of a line, as on a real cable."""
        cycle = int(self._clock.now_s() / _CYCLE_S)
        self._server.stopping.wait(0.05)  # pyserial empties its input as it opens
        send(self.line(cycle)[12:])
        while not self._server.stopping.wait(0.01):
            while (cycle + 1) * _CYCLE_S <= self._clock.now_s():
                cycle += 1
                send(self.line(cycle))

    def close(self) -> None:
        self._server.close()

    def _talk(self, connection: socket.socket) -> None:
        self.stream(connection.sendall)
