"""A Keysight or Rigol function generator on a raw SCPI socket, wired to the site's amplifier."""

import socket
import threading
from collections import deque

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.generator_state import GeneratorState, short_header
from hardware_sim.emulators.server import HOST, LoopbackServer
from hardware_sim.faults import Faults
from hardware_sim.site.scene import generator
from hardware_sim.site.site import Site

_IDENTITIES = {
    "keysight": "Keysight Technologies,33511B,BENCH,1.0",
    "rigol": "Rigol Technologies,DG1022Z,BENCH,1.0",
}
_TRIGGERS = {"keysight": ("*TRG",), "rigol": ("SOUR:BURS:TRIG", "SOUR:BURS:TRIG:IMM")}
_LATENCY_S = (0.002, 0.012)
_FAULTS = {
    "generator_link_lost": "The generator closes every connection, and keeps doing what it was doing.",
    "generator_mute": "The generator keeps its socket open, and neither obeys nor answers.",
    "generator_late_reply": "The generator holds back one reply until the next query.",
    "generator_ignores_level": "The generator keeps its old level, with no error.",
    "missing_pulse": "The generator ignores one trigger.",
    "open_loop": "The loop is broken, so no current flows.",
}


class GeneratorEmulator:
    def __init__(self, site: Site, clock: BenchClock, faults: Faults, make: str, clock_error: float = -2e-5) -> None:
        self.state = GeneratorState(make)
        self.clock_error = clock_error
        self.commands: deque[str] = deque(maxlen=2000)  # the latest, for tests of the dialogue
        self.ran_away = False  # whether it ever drove the amplifier with no trigger from the host
        self._site, self._clock, self._faults = site, clock, faults
        self._latency = generator(site.seed, "latency")
        self._lock = threading.Lock()
        faults.declare(_FAULTS)
        self._server = LoopbackServer(self._talk)
        self.resource = f"TCPIP0::{HOST}::{self._server.port}::SOCKET"

    @property
    def output_on(self) -> bool:
        return self.state.values["output"] == "1"

    def close(self) -> None:
        self._server.close()

    def execute(self, command: str) -> str | None:
        """Obey one command. A query that it does not know gets no reply."""
        with self._lock:
            self.commands.append(command)
            reply = self._obey(command)
            values = self.state.values
            self.ran_away |= self.output_on and (values["burst"] == "0" or values["trigger"] in ("IMM", "INT"))
            return reply

    def _obey(self, command: str) -> str | None:
        state, (header, _, argument) = self.state, command.partition(" ")
        query, header = header.endswith("?"), short_header(header.rstrip("?"))
        if query and header in ("*IDN", "*OPC", "SYST:ERR"):
            return state.next_error() if header == "SYST:ERR" else "1" if header == "*OPC" else _IDENTITIES[state.make]
        if header in state.settings and query:
            return state.read(state.settings[header])
        if header in state.settings:
            if not (header == "SOUR:VOLT" and "generator_ignores_level" in self._faults):
                state.write(state.settings[header], argument.strip())
        elif header in _TRIGGERS[state.make]:
            self._trigger()
        elif header == "*CLS":
            state.errors.clear()
        elif header == "*RST":
            state.reset()
        elif header.startswith("SOUR:APPL"):
            state.values.update(output="1", burst="0", trigger="IMM" if state.make == "keysight" else "INT")
        else:
            state.complain(-113, "Undefined header")
        return None

    def _trigger(self) -> None:
        state = self.state
        if state.values["trigger"] not in ("BUS", "MAN") or state.values["burst"] != "1":
            state.complain(-211, "Trigger ignored")
        elif self.output_on and not self._faults.stop("missing_pulse") and "open_loop" not in self._faults:
            self._site.loop.drive(
                start_s=self._clock.now_s() + self._latency.uniform(*_LATENCY_S),
                frequency_hz=state.number("frequency_hz") * (1 + self.clock_error),
                cycles=state.number("cycles"),
                peak_v=state.open_circuit_peak_v,
            )

    def _talk(self, connection: socket.socket) -> None:
        held = b""
        with connection.makefile("rb") as lines:
            for line in lines:
                if hasattr(socket, "TCP_QUICKACK"):  # a delayed ACK would stall the client's next write by 40 ms
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                if "generator_link_lost" in self._faults:
                    return
                if "generator_mute" in self._faults:
                    continue
                if (reply := self.execute(line.decode("ascii", "replace").strip())) is not None:
                    held += reply.encode() + b"\n"
                    if not self._faults.stop("generator_late_reply"):
                        connection.sendall(held)
                        held = b""
