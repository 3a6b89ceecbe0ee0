"""The steps that only the search needs."""

from dataclasses import asdict, dataclass
from typing import ClassVar, cast

from acq.modes.fid.search.looks import HZ_PER_NT, Trial
from acq.modes.fid.step import RecordDecay
from acq.station.station import Station
from acq.steps.basic import Results, Step
from spinwell.documents.larmor_search import SearchTrial
from spinwell.kinds.fid import DecayEntry
from spinwell.kinds.larmor_search import SEARCH_PULSE, AskedTrial, SearchPulseEntry
from spinwell.site.reference_field import reference_field


@dataclass(frozen=True)
class SearchPulse(RecordDecay):
    trial: Trial
    is_record: bool  # only in a run that is nothing but the search

    purpose: ClassVar[str] = "search"
    least_current_share: ClassVar[float] = 0.01  # far from its resonance, a tuned loop rightly takes little
    is_stacked: ClassVar[bool] = False

    def _store(self, station: Station, entry: DecayEntry) -> None:
        stored: SearchPulseEntry = {**entry, "trial": cast(AskedTrial, asdict(self.trial))}
        station.journal(SEARCH_PULSE, stored, records=int(self.is_record))


@dataclass(frozen=True)
class TrialsSoFar(Step):
    """Returns what each trial heard; None if the worker does not answer in time. A dry run hears nothing."""

    def rehearse(self, larmor_hz: float) -> list[SearchTrial]:
        return []

    def perform(self, station: Station) -> list[SearchTrial] | None:
        document = Results().perform(station)
        return None if document is None else list(document.get("larmor_search", document)["trials"])


@dataclass(frozen=True)
class ReadModelledLarmor(Step):
    """Returns the Larmor frequency by the GPS and the field model, in Hz; None without a fix."""

    patience_s: float

    def rehearse(self, larmor_hz: float) -> float:
        return larmor_hz

    def perform(self, station: Station) -> float | None:
        assert station.hardware.position
        if (fix := station.wait_for(station.hardware.position.fix, self.patience_s)) is None:
            return None
        return HZ_PER_NT * reference_field(fix.latitude_deg, fix.longitude_deg, fix.altitude_m).field_nt


@dataclass(frozen=True)
class ReadDrift(Step):
    """Returns how far the followed field has moved, in Hz."""

    def rehearse(self, larmor_hz: float) -> float:
        return 0.0

    def perform(self, station: Station) -> float:
        assert station.hardware.field
        return station.hardware.field.shift_hz()


@dataclass(frozen=True)
class Spare(Step):
    """Time that was set aside and is not needed. A dry run counts it; a real run takes it off its plan."""

    spared_s: float

    @property
    def duration_s(self) -> float:
        return self.spared_s

    def perform(self, station: Station) -> None:
        station.run.planned_s -= self.spared_s
        station.run.done_s -= self.spared_s  # the engine is about to count it as done
