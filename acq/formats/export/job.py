"""What every writer is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from acq.errors import InputError
from acq.formats.readers.run_file import RunFile
from acq.formats.sources import DecayFile, HoldsDecays, NoDecays, Source
from acq.jsonable import Document
from acq.modes.edits import Edits
from acq.store.reader import RunReader
from dsp.fid.pipeline import Sounding


@dataclass
class Job:
    """One export. Nothing is processed until a writer asks, and then only once."""

    path: Path
    source: Source
    overrides: Mapping[str, Any]
    given_site: Mapping[str, Any]
    warnings: list[str] = field(default_factory=list)  # of the export itself

    @cached_property
    def decays_if_any(self) -> DecayFile | None:
        try:
            return self.source.decays() if isinstance(self.source, HoldsDecays) else None
        except NoDecays:
            return None

    @property
    def decays(self) -> DecayFile:
        if self.decays_if_any is None:
            raise InputError(f"{self.path}: holds no free-induction decays; export it as hdf5 or csv")
        return self.decays_if_any

    @cached_property
    def sounding(self) -> Sounding:
        return self.decays.sounding(self.decays.settings(self.overrides))

    @cached_property
    def document(self) -> Document:
        document = self.decays.document(self.sounding) if self.decays_if_any else self.source.process(self.overrides)
        self.warnings += document.get("warnings", ())
        return document

    @property
    def site(self) -> Document:
        return {**(self.decays_if_any.site if self.decays_if_any else {}), **self.given_site}

    @property
    def name(self) -> str:
        if isinstance(self.source, RunFile):
            with RunReader(self.path) as run:
                return Edits.of(run).name or self.path.name
        return (self.decays_if_any.name if self.decays_if_any else "") or self.path.resolve().name
