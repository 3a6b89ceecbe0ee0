"""From a run's stored trains to its results."""

import math

from acq.jsonable import Document
from acq.results.trains import steady_document, train_document, train_view
from acq.store.reader import RunReader
from acq.store.schema import Entry
from dsp.fid.settings import Settings
from dsp.steady.train import Timing, TrainProcessor


class SteadyAnalysis:
    """A train is read piece by piece, as the journal announces them. One that is sent again replaces its first try."""

    def __init__(self, run: RunReader, settings: Settings) -> None:
        self._run, self._settings = run, settings
        self._trains: dict[int, Document] = {}
        self._plans: list[Document] = []
        self._processor: TrainProcessor | None = None
        self._begun: Document = {}
        self._ended: str | None = None
        self._read_to, self._stale = 0, False
        self._view: Document = {}

    def take(self, entry: Entry) -> bool:
        data, is_open = entry.data, self._processor is not None and self._ended is None
        if entry.kind == "train_plan":
            self._plans.append(data)
        elif entry.kind == "train":
            self._close("interrupted")
            self._refresh()
            keys = ("transmit_frequency_hz", "repetition_time_s", "pulse_length_s", "dead_time_s")
            self._processor = TrainProcessor(Timing(self._run.sample_rate_hz, *(data[k] for k in keys)), self._settings)
            self._begun, self._read_to, self._ended, self._stale = data, data["first_sample"], None, True
        elif is_open and entry.kind in ("train_piece", "train_end") and data["train"] == self._begun["train"]:
            assert self._processor
            inputs = self._run.inputs("signal", "reference", "current")
            samples = self._run.samples(self._read_to, data["stop_sample"], inputs)
            self._processor.feed(samples[:-1], samples[-1])
            self._read_to, self._stale = data["stop_sample"], True
            if entry.kind == "train_end":
                self._close(data["ended"])
        elif is_open and entry.kind in ("end", "begin", "train_noise"):
            self._close("interrupted")
        else:
            return False
        return True

    def describe(self, entry: Entry) -> Document | None:
        if entry.kind != "train":
            return None
        train = self._trains.get(entry.data["train"], {})
        windows = train["windows"] if train.get("first_sample") == entry.data["first_sample"] else []
        return {
            "label": f"Train {entry.data['train'] + 1}, {entry.data['current_a']:.3g} A",
            "noise_nv": max((window["sd_nv"] for window in windows), default=None),
        }

    def document(self) -> Document:
        self._refresh()
        plans = [{key: value for key, value in plan.items() if key not in ("kind", "picture")} for plan in self._plans]
        return steady_document([self._trains[index] for index in sorted(self._trains)]) | {"plans": plans}

    def view(self) -> Document:
        """The newest train that has something to show, and the picture of the newest plan."""
        self._refresh()
        return self._view | {"plan": self._plans[-1]["picture"] if self._plans else None}

    def _close(self, ended: str) -> None:
        if self._processor and self._ended is None:
            self._processor.finish()
            self._ended, self._stale = ended, True

    def _refresh(self) -> None:
        if not (self._stale and self._processor):
            return
        train, begun, self._stale = self._processor.result(), self._begun, False
        averaged_s = train.estimate.weight.mean() * train.timing.repetition_s if train.estimate else 0.0
        density = begun["noise_nv_per_rthz"]
        self._trains[begun["train"]] = train_document(begun["train"], train, begun["larmor_hz"]) | {
            "sequence": begun["sequence"],
            "polarity": begun["polarity"],
            "first_sample": begun["first_sample"],
            "predicted_sd_nv": density / math.sqrt(averaged_s) if density and averaged_s else None,
            "ended": self._ended,
        }
        if train.estimate:
            self._view = train_view(self._processor, train) | {"train": begun["train"]}
