"""A sounding's results, and the rounds that led to them."""

from acq.jsonable import Document
from acq.modes.fid.analysis import FidAnalysis
from acq.store.reader import RunReader
from acq.store.schema import Entry
from dsp.fid.settings import Settings


class AdaptiveAnalysis(FidAnalysis):
    def __init__(self, run: RunReader, settings: Settings) -> None:
        super().__init__(run, settings)
        self._target_percent = run.header["settings"]["target_percent"]
        self._rounds: list[Document] = []

    def take(self, entry: Entry) -> bool:
        if entry.kind != "round":
            return super().take(entry)
        self._rounds.append(entry.data)
        return True

    def document(self) -> Document:
        adaptive = {
            "target_percent": self._target_percent,
            "stop": self._rounds[-1]["stop"] if self._rounds else None,
            "rounds": [{key: done[key] for key in ("pulses", "uncertainty_percent")} for done in self._rounds],
        }
        return super().document() | {"adaptive": adaptive}
