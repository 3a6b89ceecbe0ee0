"""Pulse moments that the rig could not reach, in a run of any kind."""

from collections.abc import Iterator

from spinwell.documents.findings import Caution, Finding
from spinwell.documents.journal import SHORTFALL, ShortfallEntry
from spinwell.store.schema import Entry


class Shortfalls:
    def __init__(self) -> None:
        self._worst: ShortfallEntry | None = None

    def take(self, entry: Entry) -> bool:
        """Whether the entry changes the result."""
        short = entry.of(SHORTFALL)
        if short is None or (self._worst and _share(self._worst) <= _share(short)):
            return False
        self._worst = short
        return True

    def findings(self) -> Iterator[Finding]:
        if worst := self._worst:
            asked_as, reached_as = (
                worst["pulse_length_s"] * worst["asked_a"],
                worst["pulse_length_s"] * worst["current_a"],
            )
            text = (
                f"a pulse of {asked_as:.3g} A s reached only {reached_as:.3g} A s, held back by {worst['held_by']}, "
                "so the sounding sees less deep"
            )
            yield Caution(
                "low_current", "warning", text, "tune the loop, check its connectors, or lengthen the pulse"
            ).finding


def _share(short: ShortfallEntry) -> float:
    return short["current_a"] / short["asked_a"]
