"""What a data file turns into once it is recognised."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from acq.discovery import offered
from acq.errors import InputError
from acq.formats import readers
from acq.jsonable import Document
from acq.results.decays import sounding_document
from dsp.arrays import DataError
from dsp.fid.pipeline import Pipeline, Sounding
from dsp.fid.records import Geometry, Record
from dsp.fid.settings import Settings

_HEAD_BYTES = 4096


class Source(Protocol):
    def process(self, overrides: Mapping[str, Any]) -> Document:
        """The results, with these processing settings in place of the defaults."""


@dataclass(frozen=True)
class Reader:
    """Each module in `readers` offers one as `READER`."""

    title: str
    recognises: Callable[[Path, bytes], bool]  # from the content: it is given the file's first bytes
    read: Callable[[Path, Mapping[str, str]], Source]  # takes the user's options for the format


@dataclass(frozen=True)
class DecayFile:
    """Free-induction decays. `records` reads lazily, so a file's size does not set the memory needed."""

    geometry: Geometry
    records: Callable[[], Iterator[Record]]
    site: Document = field(default_factory=dict)  # whatever the file says of loop and ground
    warnings: list[str] = field(default_factory=list)

    def sounding(self, settings: Settings) -> Sounding:
        pipeline = Pipeline(self.geometry, settings)
        for record in self.records():
            pipeline.add(record)
        return pipeline.result()

    def process(self, overrides: Mapping[str, Any]) -> Document:
        sounding = self.sounding(Settings(**overrides))
        if not any(moment.decay for moment in sounding.moments):
            raise DataError("every record is silent, clipped or lost; check the detection channel")
        return sounding_document(sounding, self.warnings)


def open_source(path: Path, options: Mapping[str, str] | None = None) -> Source:
    try:
        head = b""
        if not path.is_dir():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            if not head:
                raise InputError(f"{path}: the file is empty; copy it again")
        known: list[Reader] = offered(readers, "READER")
        for reader in known:
            if reader.recognises(path, head):
                return reader.read(path, options or {})
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}; check the path") from error
    except DataError as error:
        raise InputError(f"{path}: {error}") from error
    raise InputError(f"{path}: not a kind of file that Spinwell reads; give it {', '.join(r.title for r in known)}")


def process_file(
    path: Path, overrides: Mapping[str, Any] | None = None, options: Mapping[str, str] | None = None
) -> Document:
    source = open_source(path, options)
    try:
        return source.process(overrides or {})
    except DataError as error:
        raise InputError(f"{path}: {error}") from error
