"""Keeps on disk the tables that `dsp.memo` remembers. Whatever goes wrong here only costs time."""

import contextlib
import hashlib
import io
import logging
import os
import re
import uuid
import zipfile
from pathlib import Path

import numpy as np
import platformdirs

import dsp
from dsp.memo import Arrays
from spinwell import __version__

VARIABLE, OFF = "SPINWELL_CACHE", "off"
MOST_BYTES = 500_000_000
_OURS = re.compile(r"[0-9a-f]{64}\.(table|[0-9a-f]{32}\.part)")  # nothing else in the folder is ever removed

_log = logging.getLogger(__name__)


def cache_folder() -> Path | None:
    """None if the cache is switched off."""
    if not (given := os.environ.get(VARIABLE, "").strip()):
        return platformdirs.user_cache_path("spinwell", appauthor=False)
    return None if given.lower() == OFF else Path(given).expanduser()


class DiskShelf:
    """One archive of plain arrays for each table, named by a digest of its key and of the code that made it."""

    def __init__(self, code: Path = Path(dsp.__file__).parent, most_bytes: int = MOST_BYTES) -> None:
        """The code is read now, while it is still what this process runs. An upgrade may replace it later."""
        self._code, self._most_bytes = hashlib.sha256(f"{__version__} {np.__version__}".encode()), most_bytes
        for source in sorted(code.rglob("*.py")):
            with contextlib.suppress(OSError):  # an editor's lock file, say
                self._code.update(source.read_bytes())

    def take(self, key: str) -> Arrays | None:
        try:
            if (path := self._path(key)) is None:
                return None
            with zipfile.ZipFile(path) as archive:  # which checks each member's CRC
                arrays = tuple(_member(archive, f"arr_{number}") for number in range(int(_member(archive, "count"))))
        except Exception as error:  # damage shows in too many ways to list
            _log.debug("a table is not in the cache: %r", error)
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # the longest unused go first
        return arrays

    def put(self, key: str, arrays: Arrays) -> None:
        try:
            if (path := self._path(key)) and sum(array.nbytes for array in arrays) < self._most_bytes:
                _write(path, arrays)
                self._trim(path.parent)
        except (OSError, RuntimeError) as error:  # the latter, for a user with no home
            _log.debug("a table was not cached: %r", error)

    def _path(self, key: str) -> Path | None:
        digest = self._code.copy()
        digest.update(key.encode())
        return folder / f"{digest.hexdigest()}.table" if (folder := cache_folder()) else None

    def _trim(self, folder: Path) -> None:
        """Other processes may be trimming too, or on Windows be holding a file open."""
        files = []
        for path in folder.iterdir():
            with contextlib.suppress(OSError):
                if _OURS.fullmatch(path.name):
                    files.append(((status := path.stat()).st_mtime_ns, status.st_size, path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            if (total := total + size) > self._most_bytes:
                with contextlib.suppress(OSError):
                    path.unlink()


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)


def _write(path: Path, arrays: Arrays) -> None:
    """Under a name of its own and then renamed, so that no other process sees half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        with part.open("xb") as file:
            np.savez(file, *arrays, count=len(arrays))
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
