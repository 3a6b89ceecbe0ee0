"""A Keysight or Rigol function generator on a raw SCPI socket, wired to the site's amplifier."""

import math
import socket
import threading
import time
from collections import deque

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.generator_state import GeneratorState, short_header
from hardware_sim.emulators.generator_waveform import Pattern, pattern_of
from hardware_sim.emulators.server import HOST, LoopbackServer
from hardware_sim.faults import Faults
from hardware_sim.site.loop import Repetition
from hardware_sim.site.scene import generator
from hardware_sim.site.site import Site

_IDENTITIES = {
    "keysight": "Keysight Technologies,33511B,BENCH,1.0",
    "rigol": "Rigol Technologies,DG1022Z,BENCH,1.0",
}
_TRIGGERS = {"keysight": ("*TRG",), "rigol": ("SOUR:BURS:TRIG", "SOUR:BURS:TRIG:IMM")}
_LATENCY_S = (0.002, 0.012)
_FAULTS = {
    "generator_needs_pause": "The generator drops a command that follows another within 20 ms.",
    "generator_truncates_waveform": "The generator stores only the first half of a waveform, with no error.",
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
        self.pause_s = 0.02  # that it needs between commands, under that fault
        self.commands: deque[str] = deque(maxlen=2000)  # the latest, for tests of the dialogue
        self.ran_away = False  # whether it ever drove the amplifier with no trigger from the host
        self._site, self._clock, self._faults = site, clock, faults
        self._latency = generator(site.seed, "latency")
        self._lock = threading.Lock()
        self._playing: tuple[float, Pattern] | None = None  # a train and its start; it runs whatever the output does
        self._connected = False  # whether that train reaches the amplifier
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
        with self._lock, self._clock.instant():
            self.commands.append(command)
            timed = self._self_timed()
            reply = self._obey(command)
            if self._self_timed() != timed:
                self._play(self._self_timed())
            self._connect()
            values = self.state.values
            self.ran_away |= self.output_on and (values["burst"] == "0" or values["trigger"] in ("IMM", "INT", "TIM"))
            return reply

    def _obey(self, command: str) -> str | None:
        state, (header, _, argument) = self.state, command.partition(" ")
        query, header = header.endswith("?"), short_header(header.rstrip("?"))
        if query and header in ("*IDN", "*OPC", "SYST:ERR"):
            return state.next_error() if header == "SYST:ERR" else "1" if header == "*OPC" else _IDENTITIES[state.make]
        if query and state.make == "keysight" and header in ("SOUR:DATA:ATTR:POIN", "SOUR:DATA:ATTR:CFAC"):
            return state.attribute(header[-4:], argument)
        if header in state.settings and query:
            return state.read(state.settings[header])
        if header in state.settings:
            if not (header == "SOUR:VOLT" and "generator_ignores_level" in self._faults):
                state.write(state.settings[header], argument.strip())
        elif header in _TRIGGERS[state.make]:
            self._trigger()
        elif state.make == "keysight" and header == "SOUR:DATA:ARB":
            short = "generator_truncates_waveform" in self._faults
            state.store(argument[: len(argument) // 2].rpartition(",")[0] if short else argument)
        elif state.make == "keysight" and header == "SOUR:DATA:VOL:CLE":
            state.waveforms.clear()
        elif state.make == "keysight" and header == "ABOR":
            self._play(self._self_timed())
        elif header == "*CLS":
            state.errors.clear()
        elif header == "*RST":
            state.reset()
            self._play(None)
        elif header.startswith("SOUR:APPL"):
            state.values.update(output="1", burst="0", trigger="IMM" if state.make == "keysight" else "INT")
        else:
            state.complain(-113, "Undefined header")
        return None

    def _trigger(self) -> None:
        state = self.state
        if state.values["trigger"] not in ("BUS", "MAN") or state.values["burst"] != "1":
            state.complain(-211, "Trigger ignored")
        elif self._faults.stop("missing_pulse"):
            return
        elif state.values["shape"] == "ARB":
            values = state.waveforms.get(str(state.values["waveform"]), [])
            self._play(pattern_of(values, state.number("points_per_s"), state.number("cycles")))
        elif self.output_on and "open_loop" not in self._faults:
            self._site.loop.drive(
                start_s=self._clock.now_s() + self._latency.uniform(*_LATENCY_S),
                frequency_hz=state.number("frequency_hz") * (1 + self.clock_error),
                cycles=state.number("cycles"),
                peak_v=state.open_circuit_peak_v,
            )

    def _self_timed(self) -> Pattern | None:
        """The endless train of the internal trigger, if that is the source."""
        state, source = self.state, self.state.values["trigger"]
        if state.values["burst"] != "1" or source not in ("IMM", "INT", "TIM"):
            return None
        period_s = state.number("timer_s" if source == "TIM" else "period_s")
        return Pattern(state.number("frequency_hz"), state.number("cycles"), period_s, False, math.inf)

    def _play(self, pattern: Pattern | None) -> None:
        self._playing = None
        self._connect()
        if pattern:
            self._playing = self._clock.now_s() + self._latency.uniform(*_LATENCY_S), pattern

    def _connect(self) -> None:
        """Let the loop carry the train from its next pulse on, or no longer."""
        loop, was_connected = self._site.loop, self._connected
        self._connected = bool(self._playing) and self.output_on and "open_loop" not in self._faults
        if was_connected and not self._connected:
            loop.cut()
        elif self._playing and self._connected and not was_connected:
            (start_s, pattern), pace = self._playing, 1 + self.clock_error
            period_s = pattern.period_s / pace
            missed = max(0, math.ceil((self._clock.now_s() - start_s) / period_s))
            peak_v = self.state.open_circuit_peak_v * pattern.peak * (-1 if pattern.alternating and missed % 2 else 1)
            first = loop.amplified(start_s + missed * period_s, pattern.frequency_hz * pace, pattern.cycles, peak_v)
            count = max(0, pattern.pulses - missed)
            loop.trains.append(Repetition(first, period_s, pattern.alternating, count, self._clock.now_s))

    def _talk(self, connection: socket.socket) -> None:
        held, heard_at = b"", -math.inf
        with connection.makefile("rb") as lines:
            for line in lines:
                if hasattr(socket, "TCP_QUICKACK"):  # a delayed ACK would stall the client's next write by 40 ms
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                if "generator_link_lost" in self._faults:
                    return
                hasty, heard_at = time.monotonic() - heard_at < self.pause_s, time.monotonic()
                if "generator_mute" in self._faults or (hasty and "generator_needs_pause" in self._faults):
                    continue
                if (reply := self.execute(line.decode("ascii", "replace").strip())) is not None:
                    held += reply.encode() + b"\n"
                    if not self._faults.stop("generator_late_reply"):
                        connection.sendall(held)
                        held = b""
