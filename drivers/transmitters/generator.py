"""A SCPI function generator in burst mode, feeding a power amplifier.

With the output on, a wrong burst or trigger setting is a continuous carrier at full power. So the output is off
while anything changes, every setting is read back, and `APPLy`, which switches it on, is never sent.
"""

import math
import threading

from drivers.errors import InstrumentError, LimitError, LinkError
from drivers.roles.transmitter import Burst, Train
from drivers.transmitters import trains
from drivers.transmitters.dialects import Dialect
from drivers.transmitters.limits import Limits
from drivers.transmitters.scpi import Link

_ERROR_QUEUE_DEPTH = 20
_SPELLINGS = {"ON": "1", "OFF": "0", "INF": "9.9E37", "INFINITY": "9.9E37"}
_LEVEL_TOLERANCE = 1e-3  # levels are held to four digits
_WAVEFORM = "SPINWELL"

Settings = list[tuple[str, str]]


class ScpiGenerator:
    """The link is held for one exchange at a time, so `make_safe` never waits behind a whole arming."""

    def __init__(self, link: Link, dialect: Dialect, limits: Limits, channel: int = 1) -> None:
        self.identity = "SCPI generator"
        self._link, self._dialect, self._limits, self._channel = link, dialect, limits, channel
        self._exchange = threading.RLock()
        self._stop = threading.Event()  # of the newest arming
        self._trigger: str | None = None  # what fires, while armed
        self._train: Train | None = None  # that may be running

    def open(self) -> None:
        self._stop.set()
        with self._exchange:
            self._link.open()
            self.identity = self._query("*IDN?")  # opening a refusing port succeeds, so only a reply proves it
            self._output("OFF")
            if not any(maker in self.identity.lower() for maker in self._dialect.makers):
                self._link.close()
                raise InstrumentError(
                    f"the generator says it is {self.identity!r}, not a {self._dialect.makers[0]}; "
                    "set transmitter.dialect"
                )
            self._halt()  # a host that crashed may have left a train behind

    def arm(self, burst: Burst) -> None:
        self._limits.check(burst)
        if burst.cycles > self._dialect.max_cycles:
            raise LimitError(f"{burst.cycles} cycles exceed the generator's {self._dialect.max_cycles}")
        stop = self._begin_arming()
        self._configure(stop, self._settings(burst, self._sine(burst), burst.cycles))
        self._finish_arming(stop, self._dialect.fire)

    def arm_train(self, train: Train) -> None:
        dialect, burst = self._dialect, train.burst
        trains.check(train, dialect, self._limits)
        stop = self._begin_arming()
        self._train = train
        if dialect.waveform_points:
            drawn = trains.draw(train, dialect)
            self._upload(stop, drawn)
            shape = [
                ("SOUR{n}:FUNC:ARB", _WAVEFORM),
                ("SOUR{n}:FUNC", "ARB"),
                ("SOUR{n}:FUNC:ARB:FILT", "NORM"),
                ("SOUR{n}:FUNC:ARB:SRAT", f"{drawn.rate_hz:.6f}"),
            ]
            self._configure(stop, self._settings(burst, shape, drawn.repeats))
            self._finish_arming(stop, dialect.fire)
        else:
            period_s = trains.periods_sent(train.periods, train.alternating, dialect) / burst.frequency_hz
            period = ("SOUR{n}:BURS:INT:PER", f"{period_s:.12e}")
            self._configure(stop, [*self._settings(burst, self._sine(burst), burst.cycles), period])
            self._finish_arming(stop, f"{dialect.trigger_source} INT")

    def fire(self) -> None:
        with self._exchange:
            trigger, self._trigger = self._trigger, None  # one arming, one pulse or train
            if trigger is None or self._stop.is_set():
                raise InstrumentError("the generator is not armed")
            self._send(trigger)
        self._raise_queued_errors()
        if (train := self._train) and not self._dialect.waveform_points:  # the period may be stretched only now
            period_s = trains.periods_sent(train.periods, train.alternating, self._dialect) / train.burst.frequency_hz
            self._confirm("SOUR{n}:BURS:INT:PER", repr(period_s))

    def make_safe(self) -> None:
        self._stop.set()
        with self._exchange:
            try:
                self._output("OFF")
            except LinkError:
                self._link.open()
                self._output("OFF")
            if self._train:
                self._halt()

    def close(self) -> None:
        try:
            self.make_safe()
        finally:
            with self._exchange:
                self._link.close()

    def _begin_arming(self) -> threading.Event:
        stop = self._stop = threading.Event()
        self._output("OFF")
        if self._train:
            self._halt()
        self._send("*CLS")
        return stop

    def _upload(self, stop: threading.Event, drawn: trains.Waveform) -> None:
        """The length and crest factor that the generator reads back vouch for the waveform's duty."""
        self._send("SOUR{n}:DATA:VOL:CLE")
        self._send(f"SOUR{{n}}:DATA:ARB {_WAVEFORM}," + ",".join(f"{value:.5g}" for value in drawn.values))
        for attribute, expected in (("POIN", len(drawn.values)), ("CFAC", drawn.crest_factor)):
            _raise_if(stop)
            reply = self._query(f"SOUR{{n}}:DATA:ATTR:{attribute}? {_WAVEFORM}")
            if not _agrees(str(expected), reply, 1e-9 if attribute == "POIN" else _LEVEL_TOLERANCE):
                raise InstrumentError(
                    f"the generator holds a train whose {attribute} is {reply!r}, not {expected:g}; restart it"
                )

    def _configure(self, stop: threading.Event, settings: Settings) -> None:
        for header, value in settings:
            _raise_if(stop)
            self._send(f"{header} {value}")
        for header, value in settings:
            _raise_if(stop)
            self._confirm(header, value)
        self._raise_queued_errors()

    def _finish_arming(self, stop: threading.Event, trigger: str) -> None:
        with self._exchange:
            _raise_if(stop)
            self._output("ON")
            self._trigger = trigger

    def _sine(self, burst: Burst) -> Settings:
        return [("SOUR{n}:FUNC", "SIN"), ("SOUR{n}:FREQ", f"{burst.frequency_hz:.6f}")]

    def _settings(self, burst: Burst, shape: Settings, cycles: int) -> Settings:
        dialect = self._dialect
        return [
            (dialect.load, "INF"),  # first: at the default 50 ohm an amplifier would see twice the level
            *shape,
            ("SOUR{n}:VOLT:UNIT", "VPP"),
            ("SOUR{n}:VOLT:OFFS", "0"),
            ("SOUR{n}:VOLT", f"{self._limits.drive_vpp(burst.current_a):.6g}"),
            ("OUTP{n}:POL", "INV" if burst.inverted else "NORM"),  # a start phase could leave DC on the amplifier
            ("SOUR{n}:BURS:MODE", "TRIG"),
            ("SOUR{n}:BURS:NCYC", str(cycles)),
            ("SOUR{n}:BURS:PHAS", "0"),
            (dialect.trigger_source, dialect.host_trigger),
            *dialect.extras,
            (dialect.burst_state, "ON"),
        ]

    def _output(self, state: str) -> None:
        with self._exchange:
            self._trigger = None
            self._send(f"OUTP{{n}} {state}")
            self._confirm("OUTP{n}", state)

    def _halt(self) -> None:
        with self._exchange:
            self._send(self._dialect.halt)
            self._confirm("OUTP{n}", "OFF")  # a write alone may never have arrived
            self._train = None

    def _send(self, command: str) -> None:
        with self._exchange:
            self._link.write(command.format(n=self._channel))

    def _query(self, query: str) -> str:
        with self._exchange:
            return self._link.query(query.format(n=self._channel))

    def _confirm(self, header: str, value: str) -> None:
        query = f"{header}?".format(n=self._channel)
        reply = self._query(query)
        if not _agrees(value, reply, _LEVEL_TOLERANCE if header.endswith("VOLT") else 1e-6):
            raise InstrumentError(f"the generator answers {query} with {reply!r}, not {value}; check its front panel")

    def _raise_queued_errors(self) -> None:
        errors = []
        for _ in range(_ERROR_QUEUE_DEPTH + 1):
            reply = self._query("SYST:ERR?")
            if reply.partition(",")[0].lstrip("+") == "0":
                break
            errors.append(reply)
        if errors:
            raise InstrumentError(f"the generator reports {'; '.join(errors)}")


def _raise_if(stop: threading.Event) -> None:
    if stop.is_set():
        raise InstrumentError("the transmitter was made safe while it was being armed; nothing was fired")


def _agrees(sent: str, reply: str, tolerance: float) -> bool:
    sent, reply = (_SPELLINGS.get(text.upper(), text.upper().strip('"')) for text in (sent, reply))
    try:
        return math.isclose(float(sent), float(reply), rel_tol=tolerance)
    except ValueError:
        return reply.startswith(sent[:4])  # keywords come back long or short
