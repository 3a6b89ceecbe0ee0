"""From a run's stored noise to its results."""

from dataclasses import replace
from datetime import datetime, timedelta

from acq.formats.recordings import run_channels, run_pieces
from acq.jsonable import Document
from acq.store.reader import RunReader
from acq.store.schema import Entry
from acq.survey.mapping import map_document, map_grids
from acq.survey.monitoring import Repeat, monitor_document, waterfall
from acq.survey.places import Place
from acq.survey.points import Point
from acq.survey.single import noise_document, spectrum_view
from acq.survey.terms import ASSUMED, ASSUMED_LARMOR_HZ, Terms
from drivers.roles.magnetometer import PROTON_HZ_PER_T
from dsp.fid.settings import Settings
from dsp.survey.advice import Target
from dsp.survey.meter import Measurement

_SURVEYED_LOOP = "square:50"  # stacks for a survey loop itself would be of no use
_MOVED_M = 15.0
_MODELLED = "the Larmor frequency comes from the GPS and a model of the field, so it may be 10 Hz out"


class CheckAnalysis:
    def __init__(self, run: RunReader, settings: Settings) -> None:
        self._run, self._channels = run, run_channels(run)
        chosen, site = run.header["settings"], run.header.get("site") or {}
        target = Target(**chosen["target"])
        if target.loop is None and self._channels[0].area_m2:
            if site.get("loop"):
                target = replace(target, loop=site["loop"], turns=site.get("turns") or 1)
            elif not run.header["rig"].get("transmitter"):
                target = replace(target, loop=_SURVEYED_LOOP)
        assumed = (f"{ASSUMED}; set larmor_hz",)
        self._terms = Terms(ASSUMED_LARMOR_HZ, chosen["band"], target, settings.mains_hz, assumed)
        self._site_nt: float | None = site.get("field_nt")
        self._repeats: list[Repeat] = []
        self._last_sample = 0

    def take(self, entry: Entry) -> bool:
        if not self._repeats:
            self._tune(entry)
        if entry.kind != "noise":
            return False
        first, samples = entry.data["noise_first_sample"], entry.data["noise_samples"]
        pieces = run_pieces(self._run, first, first + samples)
        measurement = self._terms.measure(pieces, len(self._channels), self._run.sample_rate_hz)
        self._repeats.append(Repeat(self._start(entry, first), measurement))
        self._last_sample = first
        return True

    def _tune(self, entry: Entry) -> None:
        """The Larmor frequency is fixed at the first measurement, from the best source that there is."""
        if entry.kind == "position" and (field := entry.data.get("reference_field")):
            self._terms = replace(self._terms, larmor_hz=1e-9 * PROTON_HZ_PER_T * field["field_nt"], notes=(_MODELLED,))
        elif entry.kind == "noise":
            by_site_hz = self._site_nt and 1e-9 * PROTON_HZ_PER_T * self._site_nt
            if larmor_hz := self._run.header["settings"]["larmor_hz"] or entry.data["larmor_hz"] or by_site_hz:
                self._terms = replace(self._terms, larmor_hz=larmor_hz, notes=())

    def _start(self, entry: Entry, first: int) -> datetime:
        """By the host's clock, but never sooner after the last than the samples between them took."""
        rate_hz = self._run.sample_rate_hz
        start = datetime.fromisoformat(entry.time_utc) - timedelta(seconds=entry.data["noise_samples"] / rate_hz)
        if not self._repeats:
            return start
        return max(start, self._repeats[-1].time + timedelta(seconds=(first - self._last_sample) / rate_hz))

    @property
    def _latest(self) -> Measurement | None:
        return self._repeats[-1].measurement if self._repeats else None

    def document(self) -> Document:
        return noise_document("the check", self._channels, self._latest, self._terms)

    def view(self) -> Document:
        return spectrum_view(self._channels[0], self._latest.channels[0].levels if self._latest else None)


class MonitorAnalysis(CheckAnalysis):
    def describe(self, entry: Entry) -> Document | None:
        label = entry.data.get("name") or f"{entry.time_utc[11:19]} UTC"
        return {"label": label, "noise_nv": None} if entry.kind == "noise" else None

    def document(self) -> Document:
        return monitor_document(self._repeats, self._channels, self._terms)

    def view(self) -> Document:
        return super().view() | waterfall(self._repeats, self._channels[0])


class MapAnalysis(MonitorAnalysis):
    def __init__(self, run: RunReader, settings: Settings) -> None:
        super().__init__(run, settings)
        self._points: dict[str, Point] = {}
        self._document: Document | None = None

    def take(self, entry: Entry) -> bool:
        data = entry.data
        if super().take(entry):
            moved_m, latest = data.get("moved_m", 0.0), self._repeats[-1]
            flags = {"moved": f"the GPS moved {moved_m:.0f} m meanwhile; measure again"} if moved_m > _MOVED_M else {}
            place, time_utc = data["place"] and Place(**data["place"]), latest.time.isoformat(timespec="seconds")
            point = Point(data["name"], place, self._channels, latest.measurement, time_utc, flags)
        elif entry.kind == "place" and data["name"] in self._points:
            point = replace(self._points[data["name"]], place=data["place"] and Place(**data["place"]))
        else:
            return False
        self._points[point.name], self._document = point, None
        return True

    def document(self) -> Document:
        if self._document is None or not self._points:
            line = [Place(**place) for place in self._run.header["settings"]["line"]]
            self._document = map_document(list(self._points.values()), self._terms, line, self._origin())
        return self._document

    def _origin(self) -> Place | None:
        """The first point to get degrees, even if it was rejected since: typed metres count from it."""
        places = (entry.data for entry in self._run.entries("noise", "place") if entry.data["place"])
        in_degrees = {data["name"]: data["place"] for data in places if "latitude_deg" in data["place"]}
        return next((Place(**place) for place in in_degrees.values()), None)

    def view(self) -> Document:
        return {"maps": map_grids(self.document())}
