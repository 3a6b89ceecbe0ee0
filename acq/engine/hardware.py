"""A rig's instruments, open and running."""

import contextlib
from collections.abc import Callable

from acq import instruments
from acq.bus import Publisher
from acq.engine.field import FieldMonitor
from acq.engine.health import Health
from acq.engine.stream import SampleStream
from acq.jsonable import Document
from acq.rig import Rig
from drivers.errors import InstrumentError
from drivers.roles.magnetometer import FieldReading


class Hardware:
    def __init__(self, rig: Rig, publisher: Publisher) -> None:
        self.rig, self.health = rig, Health()
        self.log: Callable[[str, Document], None] | None = None  # takes readings while a run is on
        self.last_pulse_end: float | None = None  # a sample number; it outlives a run, as the amplifier's heat does
        self.last_pulse_s = 0.0
        self.transmitter = instruments.transmitter(rig)
        self.field: FieldMonitor | None = None
        with contextlib.ExitStack() as opened:
            if self.transmitter:  # first, in case an earlier crash left it on
                self.transmitter.open()
                opened.callback(self._close_transmitter)
                self.health.report("transmitter", self.transmitter.identity, True, "output off")
            self.stream = SampleStream(rig, instruments.digitizer(rig), publisher, self.health)
            opened.callback(self.stream.close)
            if magnetometer := instruments.magnetometer(rig):
                self.field = FieldMonitor(magnetometer, self.health, self._log_field)
                opened.callback(self.field.close)
            self._opened = opened.pop_all()

    def make_safe(self) -> str | None:
        """Switch the transmitter off. Returns an alarm if that cannot be confirmed."""
        if self.transmitter is None:
            return None
        try:
            self.transmitter.make_safe()
        except InstrumentError as error:
            alarm = f"The transmitter may be ON: switch the amplifier off by hand. Cause: {error}"
            self.health.report("transmitter", self.transmitter.identity, False, alarm)
            return alarm
        self.health.report("transmitter", self.transmitter.identity, True, "output off")
        return None

    def close(self) -> None:
        self._opened.close()

    def _close_transmitter(self) -> None:
        assert self.transmitter
        self.transmitter.close()

    def _log_field(self, reading: FieldReading) -> None:
        if log := self.log:
            log("field", vars(reading))
