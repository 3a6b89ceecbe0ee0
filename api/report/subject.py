"""All that a report tells of, gathered from a run or from any other file."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from acq.errors import InputError
from acq.formats.readers.run_file import RunFile
from acq.formats.sources import DecayFile, naming, open_source
from acq.jsonable import Document
from acq.modes.fid.analysis import FidAnalysis
from acq.modes.follower import Follower
from acq.results.decays import moment_view
from acq.site import SiteSettings
from acq.store.schema import Entry
from acq.typed import validate
from dsp.arrays import DataError
from dsp.fid.pipeline import Sounding
from dsp.fid.settings import Settings


@dataclass(frozen=True)
class Subject:
    name: str
    file_name: str
    document: Document
    site: Document
    processing: Document
    view: Document = field(default_factory=dict)
    stacks: dict[int, Document] = field(default_factory=dict)  # each moment's curves, by its index
    profile: Document | None = None
    no_profile: str | None = None  # why a sounding has none
    # Only a run has these.
    notes: str = ""
    header: Document | None = None
    entries: list[Entry] = field(default_factory=list)
    labels: dict[int, str] = field(default_factory=dict)  # of the records that were edited, by entry number

    def of_kind(self, *kinds: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind in kinds]

    def with_profile(self) -> Self:
        """A failed inversion is told in the report, and does not prevent it."""
        if self.document["kind"] != "decays" or not self.document["quality"]:
            return self
        try:
            site = validate(SiteSettings, self.site, "site")
            if absent := site.absent():
                remedy = "fill it in on the run's page, or with the site options of spinwell report"
                return replace(self, no_profile=f"the site has no {' and no '.join(absent)}; {remedy}")
            from acq.profile.document import profile_document

            return replace(self, profile=profile_document(self.document, site))
        except (InputError, DataError) as error:
            return replace(self, no_profile=str(error))


def of_run(follower: Follower, site: Mapping[str, Any] | None = None) -> Subject:
    """As far as the follower has read. `site` overrides the run's own."""
    run, analysis, edits, document = follower.run, follower.analysis, follower.edits, follower.document()
    entries = [entry for entry in run.entries() if entry.number <= follower.entries_read]
    edited = {entry.data.get("reject") for entry in entries if entry.kind == "edit"}
    describe = getattr(analysis, "describe", lambda _: None)
    return Subject(
        name=edits.name or run.path.stem,
        file_name=run.path.name,
        document=document,
        site=_merged(edits.site, site),
        processing=asdict(follower.settings),
        view=analysis.view(),
        stacks=_stacks(document, analysis.view) if isinstance(analysis, FidAnalysis) else {},
        notes=edits.notes,
        header=run.header,
        entries=entries,
        labels={e.number: about["label"] for e in entries if e.number in edited and (about := describe(e))},
    ).with_profile()


def of_decays(path: Path, decays: DecayFile, sounding: Sounding, site: Mapping[str, Any] | None) -> Subject:
    document = decays.document(sounding)
    return Subject(
        name=decays.name or path.resolve().name,
        file_name=path.resolve().name,
        document=document,
        site=_merged(decays.site, site),
        processing=asdict(sounding.settings),
        stacks=_stacks(document, lambda index: moment_view(sounding, index)),
    ).with_profile()


def of_file(path: Path, overrides: Mapping[str, Any], options: Mapping[str, str], site: Mapping[str, Any]) -> Subject:
    source = open_source(path, options)
    with naming(path):
        if isinstance(source, RunFile):
            with contextlib.closing(Follower(path, overrides)) as follower:
                follower.catch_up()
                return of_run(follower, site)
        if isinstance(source, DecayFile):
            return of_decays(path, source, source.sounding(source.settings(overrides)), site)
        return Subject(path.name, path.name, source.process(overrides), dict(site), asdict(Settings(**overrides)))


def _merged(stored: Mapping[str, Any], given: Mapping[str, Any] | None) -> Document:
    return {key: value for key, value in {**stored, **(given or {})}.items() if value is not None}


def _stacks(document: Document, view: Callable[[int], Document]) -> dict[int, Document]:
    return {moment["index"]: curves for moment in document["moments"] if (curves := view(moment["index"]))}
