"""A SCPI function generator in burst mode, feeding a power amplifier.

With the output on, a wrong burst or trigger setting is a continuous carrier at full power. So the output is off
while anything changes, every setting is read back, and `APPLy`, which switches it on, is never sent.
"""

import math

from drivers.errors import InstrumentError, LimitError, LinkError
from drivers.roles.transmitter import Burst
from drivers.transmitters.dialects import Dialect
from drivers.transmitters.limits import Limits
from drivers.transmitters.scpi import Link

_ERROR_QUEUE_DEPTH = 20
_SPELLINGS = {"ON": "1", "OFF": "0", "INF": "9.9E37", "INFINITY": "9.9E37"}
_LEVEL_TOLERANCE = 1e-3  # levels are held to four digits


class ScpiGenerator:
    def __init__(self, link: Link, dialect: Dialect, limits: Limits, channel: int = 1) -> None:
        self.identity = "SCPI generator"
        self._link, self._dialect, self._limits, self._channel = link, dialect, limits, channel
        self._armed = False

    def open(self) -> None:
        self._link.open()
        self.identity = self._link.query("*IDN?")  # opening a refusing port succeeds, so only a reply proves it
        self._output("OFF")
        if not any(maker in self.identity.lower() for maker in self._dialect.makers):
            self._link.close()
            raise InstrumentError(
                f"the generator says it is {self.identity!r}, not a {self._dialect.makers[0]}; set transmitter.dialect"
            )

    def arm(self, burst: Burst) -> None:
        self._limits.check(burst)
        if burst.cycles > self._dialect.max_cycles:
            raise LimitError(f"{burst.cycles} cycles exceed the generator's {self._dialect.max_cycles}")
        self._output("OFF")
        self._link.write("*CLS")
        settings = self._settings(burst)
        for header, value in settings:
            self._send(f"{header} {value}")
        for header, value in settings:
            self._confirm(header, value)
        self._raise_queued_errors()
        self._output("ON")
        self._armed = True

    def fire(self) -> None:
        if not self._armed:
            raise InstrumentError("the generator is not armed")
        self._armed = False  # one arming, one pulse
        self._send(self._dialect.fire)
        self._raise_queued_errors()

    def make_safe(self) -> None:
        try:
            self._output("OFF")
        except LinkError:
            self._link.open()
            self._output("OFF")

    def close(self) -> None:
        try:
            self.make_safe()
        finally:
            self._link.close()

    def _settings(self, burst: Burst) -> list[tuple[str, str]]:
        dialect = self._dialect
        return [
            (dialect.load, "INF"),  # first: at the default 50 ohm an amplifier would see twice the level
            ("SOUR{n}:FUNC", "SIN"),
            ("SOUR{n}:FREQ", f"{burst.frequency_hz:.6f}"),
            ("SOUR{n}:VOLT:UNIT", "VPP"),
            ("SOUR{n}:VOLT:OFFS", "0"),
            ("SOUR{n}:VOLT", f"{self._limits.drive_vpp(burst.current_a):.6g}"),
            ("OUTP{n}:POL", "INV" if burst.inverted else "NORM"),  # a start phase could leave DC on the amplifier
            ("SOUR{n}:BURS:MODE", "TRIG"),
            ("SOUR{n}:BURS:NCYC", str(burst.cycles)),
            ("SOUR{n}:BURS:PHAS", "0"),
            (dialect.trigger_source, dialect.host_trigger),
            *dialect.extras,
            (dialect.burst_state, "ON"),
        ]

    def _output(self, state: str) -> None:
        self._armed = False
        self._send(f"OUTP{{n}} {state}")
        self._confirm("OUTP{n}", state)

    def _send(self, command: str) -> None:
        self._link.write(command.format(n=self._channel))

    def _confirm(self, header: str, value: str) -> None:
        query = f"{header}?".format(n=self._channel)
        reply = self._link.query(query)
        if not _agrees(value, reply, _LEVEL_TOLERANCE if header.endswith("VOLT") else 1e-6):
            raise InstrumentError(f"the generator answers {query} with {reply!r}, not {value}; check its front panel")

    def _raise_queued_errors(self) -> None:
        errors = []
        for _ in range(_ERROR_QUEUE_DEPTH + 1):
            reply = self._link.query("SYST:ERR?")
            if reply.partition(",")[0].lstrip("+") == "0":
                break
            errors.append(reply)
        if errors:
            raise InstrumentError(f"the generator reports {'; '.join(errors)}")


def _agrees(sent: str, reply: str, tolerance: float) -> bool:
    sent, reply = (_SPELLINGS.get(text.upper(), text.upper()) for text in (sent, reply))
    try:
        return math.isclose(float(sent), float(reply), rel_tol=tolerance)
    except ValueError:
        return reply.startswith(sent[:4])  # keywords come back long or short
