"""What a data file turns into once it is recognised."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from acq.discovery import offered
from acq.errors import InputError
from acq.formats import readers
from acq.formats.options import known_options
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
    options: tuple[str, ...] = ()  # their names; any other is refused


@dataclass(frozen=True)
class DecayFile:
    """Free-induction decays. `records` reads lazily, so a file's size does not set the memory needed."""

    geometry: Geometry
    records: Callable[[], Iterator[Record]]
    site: Document = field(default_factory=dict)  # whatever the file says of loop and ground
    warnings: list[str] = field(default_factory=list)  # complete once the records have been read
    format: str = "npz"
    options: Document = field(default_factory=dict)  # every option of the format, as it was applied
    processing: Document = field(default_factory=dict)  # settings that the file asks for in place of the defaults
    name: str = ""  # where the file holds one other than its own

    def decays(self) -> "DecayFile":
        return self

    def settings(self, overrides: Mapping[str, Any] | None = None) -> Settings:
        return Settings(**{**self.processing, **(overrides or {})})

    def sounding(self, settings: Settings) -> Sounding:
        pipeline = Pipeline(self.geometry, settings)
        for record in self.records():
            pipeline.add(record)
        sounding = pipeline.result()
        if not any(moment.decay for moment in sounding.moments):
            raise DataError("every record is silent, clipped or lost; check the detection channel")
        return sounding

    def document(self, sounding: Sounding) -> Document:
        source = {"format": self.format, "options": self.options}
        return sounding_document(sounding, self.warnings) | {"source": source, "site": self.site}

    def process(self, overrides: Mapping[str, Any]) -> Document:
        return self.document(self.sounding(self.settings(overrides)))


class NoDecays(InputError):
    """The file is sound, but of another kind."""


@runtime_checkable
class HoldsDecays(Protocol):
    def decays(self) -> DecayFile: ...


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name to what goes wrong while it is read and processed."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}; check the path") from error
    except DataError as error:
        raise InputError(f"{path}: {error}") from error


def open_source(path: Path, options: Mapping[str, str] | None = None) -> Source:
    known: list[Reader] = offered(readers, "READER")
    with naming(path):
        head = b""
        if not path.is_dir():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            if not head:
                raise InputError(f"{path}: the file is empty; copy it again")
        for reader in known:
            if reader.recognises(path, head):
                return reader.read(path, known_options(path, options or {}, reader.options))
    if head.startswith(b"RIFF"):
        raise InputError(f"{path}: a sound recording holds no pulses; analyse it with spinwell noise")
    raise InputError(f"{path}: not a kind of file that Spinwell reads; give it {', '.join(r.title for r in known)}")


def open_decays(path: Path, options: Mapping[str, str] | None = None) -> DecayFile:
    """The records and site of any sounding, a run file included."""
    source = open_source(path, options)
    if not isinstance(source, HoldsDecays):
        raise NoDecays(f"{path}: holds no free-induction decays; give a sounding")
    with naming(path):
        return source.decays()


def process_file(
    path: Path, overrides: Mapping[str, Any] | None = None, options: Mapping[str, str] | None = None
) -> Document:
    source = open_source(path, options)
    with naming(path):
        return source.process(overrides or {})
