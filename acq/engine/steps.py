"""Sequences are generators of steps. Only the engine performs a step, so a sequence can be checked offline."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from acq.errors import InputError
from acq.jsonable import Document
from acq.rig import Rig
from drivers.errors import LimitError
from drivers.transmitters.limits import Limits

if TYPE_CHECKING:
    from acq.engine.station import Station

TYPICAL_LARMOR_HZ = 2100.0  # stands in for the magnetometer in a dry run
_MAX_CARRIER_PER_SAMPLE_RATE = 0.45


class Step:
    @property
    def duration_s(self) -> float:
        """Its share of the run's time."""
        return 0.0

    def check(self, rig: Rig) -> None:
        """Raise if this rig cannot do it safely."""

    def rehearse(self, larmor_hz: float) -> Any:
        """What the sequence is sent in a dry run, in place of what `perform` returns."""

    def perform(self, station: "Station") -> Any:
        raise NotImplementedError


Plan = Generator[Step, Any, Any]


@dataclass(frozen=True)
class Checkpoint(Step):
    """Where a pause takes effect."""

    def perform(self, station: "Station") -> None:
        station.checkpoint()


@dataclass(frozen=True)
class ReadLarmor(Step):
    """Returns the Larmor frequency by the magnetometer, in Hz."""

    def check(self, rig: Rig) -> None:
        if rig.magnetometer is None:
            raise InputError("the rig has no magnetometer; add one, or give the frequency in the run's settings")

    def rehearse(self, larmor_hz: float) -> float:
        return larmor_hz

    def perform(self, station: "Station") -> float:
        return station.larmor_hz()


@dataclass(frozen=True)
class Remember(Step):
    """Writes a journal entry."""

    kind: str
    data: Document

    def perform(self, station: "Station") -> None:
        station.journal(self.kind, self.data)


@dataclass(frozen=True)
class Results(Step):
    """Returns the results of all that is stored so far; None in a dry run, or if the worker does not answer in time."""

    timeout_s: float = 20.0

    def perform(self, station: "Station") -> Document | None:
        return station.results(self.timeout_s)


@dataclass(frozen=True)
class AskOperator(Step):
    """Waits for the operator's answer and returns it; None in a dry run."""

    prompt: str

    def perform(self, station: "Station") -> Document:
        return station.ask(self.prompt)


def transmitter_limits(rig: Rig, frequency_hz: float) -> Limits:
    """The limits of a rig that can both transmit and record at this frequency."""
    if rig.transmitter is None:
        raise InputError("the rig has no transmitter; add a [transmitter] table to the rig file")
    in_band = rig.transmitter.band_hz[0] <= frequency_hz <= rig.transmitter.band_hz[1]  # else that is the complaint
    if in_band and frequency_hz > _MAX_CARRIER_PER_SAMPLE_RATE * rig.digitizer.sample_rate_hz:
        raise LimitError(f"the digitizer's sample_rate_hz is too low to record {frequency_hz:g} Hz; raise it")
    return rig.transmitter.limits


def rehearse(plan: Plan, rig: Rig, larmor_hz: float | None = None) -> float:
    """Check every step against the rig without touching it, and return the run's duration in seconds."""
    duration_s, reply = 0.0, None
    while True:
        try:
            step = plan.send(reply)
        except StopIteration:
            return duration_s
        step.check(rig)
        duration_s += step.duration_s
        reply = step.rehearse(larmor_hz or TYPICAL_LARMOR_HZ)
