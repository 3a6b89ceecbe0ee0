"""A noise check: from its stored samples to its levels. Monitoring and mapping repeat it."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, NotRequired

from typing_extensions import TypedDict

from dsp.fid.settings import Settings
from dsp.survey.advice import Target
from dsp.survey.meter import Measurement
from spinwell.analyses.noise_levels.monitoring import Repeat
from spinwell.analyses.noise_levels.single import noise_document, spectrum_view
from spinwell.analyses.noise_levels.terms import ASSUMED, ASSUMED_LARMOR_HZ, Terms
from spinwell.documents.findings import Caution
from spinwell.documents.journal import POSITION, EntryKind, QuietStretch
from spinwell.documents.noise_levels import NoiseDocument
from spinwell.jsonable import Document
from spinwell.kinds.kind import Analysis, Kind
from spinwell.results.noise_levels import NoiseResult
from spinwell.results.result import Result
from spinwell.site.reference_field import PROTON_HZ_PER_T
from spinwell.store.pieces import run_channels, run_pieces
from spinwell.store.reader import RunReader
from spinwell.store.schema import Entry

_SURVEYED_LOOP = "square:50"  # stacks for a survey loop itself would be of no use
_MODELLED = Caution(
    "larmor_modelled",
    "note",
    "the Larmor frequency comes from the GPS and a model of the field, so it may be 10 Hz out",
    "set larmor_hz, or add a magnetometer",
)


class PlaceGiven(TypedDict, total=False):
    """One of the two pairs."""

    latitude_deg: float
    longitude_deg: float
    east_m: float
    north_m: float
    source: str


class Whereabouts(TypedDict, total=False):
    place: PlaceGiven | None
    moved_m: float  # by the GPS, while the noise was recorded


class NoiseContext(Whereabouts):
    """What is known before the noise is recorded. Only a map's points have a name and a place."""

    larmor_hz: float | None
    name: NotRequired[str]


class NoiseEntry(QuietStretch, NoiseContext):
    pass


NOISE = EntryKind("noise", NoiseEntry)


class CheckAnalysis(Analysis):
    def __init__(self, run: RunReader, settings: Settings) -> None:
        self._run, self._channels = run, run_channels(run)
        chosen, site = run.header["settings"], run.header.get("site") or {}
        target = Target(**chosen["target"])
        if target.loop is None and self._channels[0].area_m2:
            if site.get("loop"):
                target = replace(target, loop=site["loop"], turns=site.get("turns") or 1)
            elif not run.header["rig"].get("transmitter"):
                target = replace(target, loop=_SURVEYED_LOOP)
        assumed = (Caution("larmor_assumed", "warning", f"{ASSUMED}; set larmor_hz"),)
        self._terms = Terms(ASSUMED_LARMOR_HZ, chosen["band"], target, settings.mains_hz, assumed)
        self._site_nt: float | None = site.get("field_nt")
        self._repeats: list[Repeat] = []
        self._last_sample = 0

    def take(self, entry: Entry) -> bool:
        if not self._repeats:
            self._tune(entry)
            self._channels = run_channels(self._run, self._terms.larmor_hz)
        if (noise := entry.of(NOISE)) is None:
            return False
        first, samples = noise["noise_first_sample"], noise["noise_samples"]
        pieces = run_pieces(self._run, first, first + samples)
        measurement = self._terms.measure(pieces, len(self._channels), self._run.sample_rate_hz)
        self._repeats.append(Repeat(self._start(entry, first, samples), measurement))
        self._last_sample = first
        return True

    def _tune(self, entry: Entry) -> None:
        """The Larmor frequency is fixed at the first measurement, from the best source that there is."""
        if (fix := entry.of(POSITION)) and (field := fix.get("reference_field")):
            self._terms = replace(self._terms, larmor_hz=1e-9 * PROTON_HZ_PER_T * field["field_nt"], notes=(_MODELLED,))
        elif noise := entry.of(NOISE):
            by_site_hz = self._site_nt and 1e-9 * PROTON_HZ_PER_T * self._site_nt
            if larmor_hz := self._run.header["settings"]["larmor_hz"] or noise["larmor_hz"] or by_site_hz:
                self._terms = replace(self._terms, larmor_hz=larmor_hz, notes=())

    def _start(self, entry: Entry, first: int, samples: int) -> datetime:
        """By the host's clock, but never sooner after the last than the samples between them took."""
        rate_hz = self._run.sample_rate_hz
        start = datetime.fromisoformat(entry.time_utc) - timedelta(seconds=samples / rate_hz)
        if not self._repeats:
            return start
        return max(start, self._repeats[-1].time + timedelta(seconds=(first - self._last_sample) / rate_hz))

    @property
    def _latest(self) -> Measurement | None:
        return self._repeats[-1].measurement if self._repeats else None

    def result(self) -> Result[Any]:
        return NoiseResult(noise_document("the check", self._channels, self._latest, self._terms), self.view())

    def view(self) -> Document:
        return spectrum_view(self._channels[0], self._latest.channels[0].levels if self._latest else None)


KIND = Kind("noise_check", CheckAnalysis, NoiseDocument, (NOISE,))
