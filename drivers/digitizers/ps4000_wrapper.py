"""Load picosdk's `ps4000` wrapper over a chosen C library.

Importing `picosdk.ps4000` searches the system and binds every symbol at once, so each load gets its own copy.
"""

import importlib.util
import threading
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any
from unittest.mock import patch

import picosdk.library

from drivers.errors import InstrumentError

_loading = threading.Lock()  # the patches below are process-wide


def load_wrapper(library: str | None) -> Any:
    """`library` is a file, None for the installed PicoSDK, or a URL whose scheme some package provides."""
    spec = importlib.util.find_spec("picosdk.ps4000")
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    try:
        with _loading, _library_source(library):
            spec.loader.exec_module(module)
    except OSError as error:
        raise InstrumentError(
            f"cannot load the PicoScope library {library or 'ps4000'} ({error}); "
            "install Pico's PicoSDK, or set digitizer.library to the file"
        ) from error
    except AttributeError as error:
        raise InstrumentError(f"the PicoScope library lacks a function ({error}); install a newer PicoSDK") from error
    return module.ps4000


def _library_source(library: str | None) -> Any:
    if library is None:
        return patch.object(picosdk.library, "find_library", picosdk.library.find_library)
    scheme, is_url, address = library.partition("://")
    if not is_url:
        return patch.object(picosdk.library, "find_library", lambda _name: str(Path(library).resolve(strict=True)))
    for provider in entry_points(group="spinwell.ps4000", name=scheme):
        provided = provider.load()(address)
        return patch.object(picosdk.library.Library, "_load", lambda _self, provided=provided: provided)
    raise InstrumentError(f"no installed package provides {scheme}:// libraries; correct digitizer.library")
