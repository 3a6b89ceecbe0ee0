"""What an operator changed after the fact. Each change is one more journal entry, so raw data never change."""

from dataclasses import dataclass, field
from typing import Self

from acq.jsonable import Document
from acq.store.reader import RunReader
from acq.store.schema import Entry

EDIT = "edit"  # the entry's kind; its data hold any of: reject (with reason), restore, name, notes, site, processing


@dataclass
class Edits:
    """A run's header as its edits have left it."""

    name: str
    notes: str
    processing: Document
    site: Document
    rejected: dict[int, str] = field(default_factory=dict)  # the reason, by the record's entry number

    @classmethod
    def of(cls, run: RunReader) -> Self:
        given = run.header.get
        edits = cls(given("name", ""), given("notes", ""), dict(given("processing", {})), given("site") or {})
        for entry in run.entries(EDIT):
            edits.take(entry.data)
        return edits

    def take(self, edit: Document) -> None:
        if "reject" in edit:
            self.rejected[edit["reject"]] = edit.get("reason", "")
        if "restore" in edit:
            self.rejected.pop(edit["restore"], None)
        self.name, self.notes = edit.get("name", self.name), edit.get("notes", self.notes)
        self.site = edit.get("site", self.site)
        self.processing = self.processing | edit.get("processing", {})


def kept_entries(run: RunReader, *kinds: str) -> list[Entry]:
    """As `run.entries`, less the records that stand rejected."""
    rejected = Edits.of(run).rejected
    return [entry for entry in run.entries(*kinds) if entry.number not in rejected]
