"""What a kind of run must provide here: its settings and its sequence. `spinwell.kinds` reads what it records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from acq.rig import Rig
from acq.steps.basic import Plan
from dsp.fid.settings import Settings
from spinwell.jsonable import Document
from spinwell.kinds import find_kind
from spinwell.kinds.kind import Analysis
from spinwell.store.reader import RunReader
from spinwell.store.schema import Entry
from spinwell.text.typed import Model


@dataclass(frozen=True)
class Context:
    """What a sequence may know. It yields steps, and never sees an instrument."""

    rig: Rig
    done: Sequence[Entry] = ()  # the journal so far, when an interrupted run is taken up again
    site: Document = field(default_factory=dict)  # the request's, as stored in the run's header


@dataclass(frozen=True)
class Mode:
    name: str
    title: str
    settings: type[Model]
    plan: Callable[[Any, Context], Plan]  # takes an instance of `settings`
    analysis: Callable[[RunReader, Settings], Analysis] | None = None  # by default, that of the kind of this name
    uses_calibration: bool = True  # of the receivers; a run that does not is never refused over it

    def __post_init__(self) -> None:
        if self.analysis is None:  # which also refuses a mode whose runs nothing could read
            object.__setattr__(self, "analysis", find_kind(self.name).analysis)
