"""What the supervisor hands to each process that it starts."""

import contextlib
import logging
import multiprocessing
import signal
import threading
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from acq.bus import BusAddress
from acq.errors import InputError
from acq.rig import Rig
from drivers.errors import InstrumentError


@dataclass(frozen=True)
class Setup:
    rig: Rig
    data_dir: Path
    bus: BusAddress


@dataclass(frozen=True)
class Lifeline:
    stopping: threading.Event  # set when the process should wind up
    ready: Callable[[], None]  # to be called once it is serving


Serve = Callable[[Setup, Lifeline], None]


def run_child(serve: Serve, setup: Setup, supervisor: Connection) -> None:
    """The pipe carries None for ready or one line for a failure. Its closing, or a signal, means stop."""
    stopping = threading.Event()

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            supervisor.recv()
        stopping.set()

    def tell(failure: str | None) -> None:
        with contextlib.suppress(OSError):
            supervisor.send(failure)

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):  # from another thread: the interrupted one may hold the event's lock
            signal.signal(getattr(signal, name), lambda *_: threading.Thread(target=stopping.set).start())
    logging.basicConfig(level=logging.WARNING, format=f"{multiprocessing.current_process().name}: %(message)s")
    threading.Thread(target=watch, daemon=True).start()
    try:
        serve(setup, Lifeline(stopping, lambda: tell(None)))
    except (InputError, InstrumentError) as error:
        tell(str(error))
        raise SystemExit(2) from error
