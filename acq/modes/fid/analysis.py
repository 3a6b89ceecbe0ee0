"""From a run's stored decays to its results."""

from dataclasses import replace

from acq.jsonable import Document
from acq.results.decays import empty_document, moment_view, sounding_document
from acq.store.reader import RunReader
from acq.store.schema import Entry
from dsp.fid.pipeline import Pipeline
from dsp.fid.quality import incomplete
from dsp.fid.records import Geometry, Record
from dsp.fid.settings import Settings


def geometry_of(run: RunReader, decay: Entry) -> Geometry:
    data = decay.data
    return Geometry(
        run.sample_rate_hz, data["transmit_frequency_hz"], data["pulse_length_s"], data["dead_time_s"], data["samples"]
    )


def record_of(run: RunReader, decay: Entry) -> Record:
    data, pulse, loops = decay.data, decay.data["pulse"], run.inputs("signal", "reference")
    first, noise_first = data["first_sample"], data["noise_first_sample"]
    return Record(
        moment=data["moment"],
        moment_as=pulse["moment_as"],
        samples_v=run.samples(first, first + data["samples"], loops),
        noise_v=run.samples(noise_first, noise_first + data["noise_samples"], loops) if data["noise_samples"] else None,
        current_phase_rad=pulse["phase_rad"],
        delay_s=(first - pulse["end_sample"]) / run.sample_rate_hz - data["dead_time_s"],
        larmor_shift_hz=data.get("larmor_shift_hz", 0.0),
    )


class FidAnalysis:
    def __init__(self, run: RunReader, settings: Settings) -> None:
        self._run, self._settings = run, settings
        self.pipeline: Pipeline | None = None
        self._latest_moment = 0
        self._noise: dict[int, Document] = {}  # by entry number

    def take(self, entry: Entry) -> bool:
        if entry.kind != "decay":
            return False
        if self.pipeline is None:
            self.pipeline = Pipeline(geometry_of(self._run, entry), self._settings)
        budget = self.pipeline.add(record_of(self._run, entry))
        self._noise[entry.number] = {"noise_nv": 1e9 * budget.after_references_v} if budget else {"unusable": True}
        self._latest_moment = entry.data["moment"]
        return True

    def document(self) -> Document:
        if self.pipeline is None:
            return empty_document(self._settings)
        asked, sounding = self._run.header["settings"], self.pipeline.result()
        if sounding.quality and (measured := len(sounding.moments)) < len(asked.get("moments_as") or ()):
            sounding = replace(sounding, quality=incomplete(sounding.quality, measured, len(asked["moments_as"])))
        return sounding_document(sounding, period_s=sounding.geometry.pulse_length_s + asked["recovery_s"])

    def view(self, moment: int | None = None) -> Document:
        """The curves of this moment, or of the one measured last. Empty while it has no usable record."""
        if self.pipeline is None:
            return {}
        sounding, index = self.pipeline.result(), self._latest_moment if moment is None else moment
        return moment_view(sounding, index) if any(found.index == index for found in sounding.moments) else {}

    def describe(self, entry: Entry) -> Document | None:
        if entry.kind != "decay":
            return None
        label = f"{entry.data['pulse']['moment_as']:.3g} A s, stack {entry.data['stack'] + 1}"
        return {"label": label, "noise_nv": None, **self._noise.get(entry.number, {})}
