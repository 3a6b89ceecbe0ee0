"""What a kind of run must provide: its settings, its sequence and its analysis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from acq.jsonable import Document
from acq.store.reader import RunReader
from acq.store.schema import Entry
from dsp.fid.settings import Settings

if TYPE_CHECKING:
    from acq.engine.steps import Plan
    from acq.rig import Rig
    from acq.typed import Model


@dataclass(frozen=True)
class Context:
    """What a sequence may know. It yields steps, and never sees an instrument."""

    rig: "Rig"
    done: Sequence[Entry] = ()  # the journal so far, when an interrupted run is taken up again
    site: Document = field(default_factory=dict)  # the request's, as stored in the run's header


class Analysis(Protocol):
    """Follows one run file. The worker and `spinwell process` both use it, so they end at the same numbers."""

    def take(self, entry: Entry) -> bool:
        """Take the next journal entry in, and say whether the results changed."""

    def document(self) -> Document:
        """The results so far, as `spinwell process --json` prints them."""

    def view(self) -> Document:
        """Curves for the dashboard, small enough to send after every record."""


@dataclass(frozen=True)
class Mode:
    name: str
    title: str
    settings: "type[Model]"
    plan: "Callable[[Any, Context], Plan]"  # takes an instance of `settings`
    analysis: Callable[[RunReader, Settings], Analysis]
