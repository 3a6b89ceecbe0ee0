"""A steady-state sounding: from its stored trains to its result."""

import math
from typing import Literal, cast

from typing_extensions import TypedDict

from dsp.fid.settings import Settings
from dsp.steady.train import Timing, TrainProcessor
from spinwell.analyses.trains import steady_document, train_document, train_view
from spinwell.documents.journal import BEGIN, END, EntryKind, QuietStretch
from spinwell.documents.status import RecordSummary
from spinwell.documents.trains import Ending, MeasuredTrain, PlanInUse, PlanPicture, Polarity, TrainsDocument
from spinwell.jsonable import Document
from spinwell.kinds.kind import Analysis, Kind
from spinwell.results.trains import TrainsResult
from spinwell.store.reader import RunReader
from spinwell.store.schema import Entry


class TrainPlanEntry(PlanInUse):
    kind: Literal["steady_plan"]
    picture: PlanPicture


class TrainIntent(TypedDict):
    """Which train this is, and how it was planned."""

    train: int
    sequence: int
    polarity: Polarity
    larmor_hz: float
    dead_time_s: float
    noise_nv_per_rthz: float | None


class TrainEntry(TrainIntent):
    first_sample: int
    transmit_frequency_hz: float
    repetition_time_s: float
    pulse_length_s: float
    pulses: int
    current_a: float


class TrainPieceEntry(TypedDict):
    train: int
    stop_sample: int


class TrainEndEntry(TrainPieceEntry):
    ended: Ending


TRAIN_NOISE = EntryKind("train_noise", QuietStretch)
TRAIN_PLAN = EntryKind("train_plan", TrainPlanEntry)
TRAIN = EntryKind("train", TrainEntry)
TRAIN_PIECE = EntryKind("train_piece", TrainPieceEntry)
TRAIN_END = EntryKind("train_end", TrainEndEntry)


class SteadyAnalysis(Analysis):
    """A train is read piece by piece, as the journal announces them. One that is sent again replaces its first try."""

    def __init__(self, run: RunReader, settings: Settings) -> None:
        self._run, self._settings = run, settings
        self._trains: dict[int, MeasuredTrain] = {}
        self._plans: list[TrainPlanEntry] = []
        self._processor: TrainProcessor | None = None
        self._begun: TrainEntry | None = None
        self._ended: Ending | None = None
        self._read_to, self._stale = 0, False
        self._view: Document = {}

    def take(self, entry: Entry) -> bool:
        open_train = self._begun["train"] if self._begun and self._ended is None else None
        end = entry.of(TRAIN_END)
        if plan := entry.of(TRAIN_PLAN):
            self._plans.append(plan)
        elif begun := entry.of(TRAIN):
            self._open(begun)
        elif (piece := end or entry.of(TRAIN_PIECE)) and piece["train"] == open_train:
            self._read(piece["stop_sample"])
            if end:
                self._close(end["ended"])
        elif open_train is not None and entry.kind in (END, BEGIN, TRAIN_NOISE):
            self._close("interrupted")
        else:
            return False
        return True

    def describe(self, entry: Entry) -> RecordSummary | None:
        if (begun := entry.of(TRAIN)) is None:
            return None
        train = self._trains.get(begun["train"])
        windows = train["windows"] if train and train["first_sample"] == begun["first_sample"] else []
        return {
            "label": f"Train {begun['train'] + 1}, {begun['current_a']:.3g} A asked for",
            "noise_nv": max((window["sd_nv"] for window in windows), default=None),
        }

    def result(self) -> TrainsResult:
        self._refresh()
        plans = [
            cast(PlanInUse, {key: value for key, value in plan.items() if key in PlanInUse.__annotations__})
            for plan in self._plans
        ]
        asked, trains = self._run.header["settings"], [self._trains[index] for index in sorted(self._trains)]
        planned = len(asked.get("sequences") or ()) * len(asked.get("currents_a") or ())
        return TrainsResult(steady_document(trains, self._settings, planned) | {"plans": plans})

    def view(self) -> Document:
        """The newest train that has something to show, and the picture of the newest plan."""
        self._refresh()
        return self._view | {"plan": self._plans[-1]["picture"] if self._plans else None}

    def _open(self, begun: TrainEntry) -> None:
        self._close("interrupted")
        self._refresh()
        timing = Timing(
            self._run.sample_rate_hz,
            begun["transmit_frequency_hz"],
            begun["repetition_time_s"],
            begun["pulse_length_s"],
            begun["dead_time_s"],
            self._run.responses.of_signal(begun["transmit_frequency_hz"]).phase_rad,
        )
        self._processor = TrainProcessor(timing, self._settings)
        self._begun, self._read_to, self._ended, self._stale = begun, begun["first_sample"], None, True

    def _read(self, stop_sample: int) -> None:
        assert self._processor
        inputs, at_hz = self._run.inputs("signal", "reference", "current"), self._processor.timing.transmit_frequency_hz
        samples = self._run.samples(self._read_to, stop_sample, inputs, at_hz)
        self._processor.feed(samples[:-1], samples[-1])
        self._read_to, self._stale = stop_sample, True

    def _close(self, ended: Ending) -> None:
        if self._processor and self._ended is None:
            self._processor.finish()
            self._ended, self._stale = ended, True

    def _refresh(self) -> None:
        if not (self._stale and self._processor and self._begun):
            return
        train, begun, self._stale = self._processor.result(), self._begun, False
        averaged_s = train.estimate.weight.mean() * train.timing.repetition_s if train.estimate else 0.0
        gain = self._run.responses.of_signal(begun["transmit_frequency_hz"]).gain
        density = (begun["noise_nv_per_rthz"] or 0.0) / gain  # the run heard it by the rig file's gain
        self._trains[begun["train"]] = train_document(begun["train"], train, begun["larmor_hz"]) | {
            "asked_current_a": begun["current_a"],
            "sequence": begun["sequence"],
            "polarity": begun["polarity"],
            "first_sample": begun["first_sample"],
            "predicted_sd_nv": density / math.sqrt(averaged_s) if density and averaged_s else None,
            "ended": self._ended,
        }
        if train.estimate:
            self._view = train_view(self._processor, train) | {"train": begun["train"]}


KIND = Kind("steady_state", SteadyAnalysis, TrainsDocument, (TRAIN_NOISE, TRAIN_PLAN, TRAIN, TRAIN_PIECE, TRAIN_END))
