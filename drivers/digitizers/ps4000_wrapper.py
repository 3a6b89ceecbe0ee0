"""Load picosdk's wrapper for `ps4000`, or for a sister family, over a chosen C library.

Importing one searches the system and binds every symbol at once, so each load gets its own copy.
"""

import importlib.util
import os
import sys
import threading
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any
from unittest.mock import patch

import picosdk.library

from drivers.errors import InstrumentError

_loading = threading.Lock()  # the patches below are process-wide


def load_wrapper(library: str | None, family: str = "ps4000") -> Any:
    """`library` is a file, None for the installed PicoSDK, or a URL whose scheme some package provides."""
    spec = importlib.util.find_spec(f"picosdk.{family}")
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    try:
        with _loading, _library_source(library):
            spec.loader.exec_module(module)
    except OSError as error:
        raise InstrumentError(
            f"cannot load the PicoScope library {library or family} ({error}); "
            "install Pico's PicoSDK, or set digitizer.library to the file"
        ) from error
    except AttributeError as error:
        raise InstrumentError(f"the PicoScope library lacks a function ({error}); install a newer PicoSDK") from error
    return getattr(module, family)


def usual_places(name: str, platform: str = sys.platform) -> list[Path]:
    """Where Pico's installers put a library. The system does not search there unless it has been told to."""
    if platform == "darwin":
        return [Path(f"/Library/Frameworks/PicoSDK.framework/Libraries/lib{name}/lib{name}.dylib")]
    if platform == "win32":
        return [Path(os.environ.get("PROGRAMFILES", "C:/Program Files"), f"Pico Technology/SDK/lib/{name}.dll")]
    return [Path(f"/opt/picoscope/lib/lib{name}.so{version}") for version in ("", ".2")]


def _installed(name: str) -> str | None:
    return next((str(path) for path in usual_places(name) if path.is_file()), None)


def _library_source(library: str | None) -> Any:
    if library is None:
        search = picosdk.library.find_library
        return patch.object(picosdk.library, "find_library", lambda name: search(name) or _installed(name))
    scheme, is_url, address = library.partition("://")
    if not is_url:
        return patch.object(picosdk.library, "find_library", lambda _name: str(Path(library).resolve(strict=True)))
    for provider in entry_points(group="spinwell.ps4000", name=scheme):
        provided = provider.load()(address)
        return patch.object(picosdk.library.Library, "_load", lambda _self, provided=provided: provided)
    raise InstrumentError(f"no installed package provides {scheme}:// libraries; correct digitizer.library")
