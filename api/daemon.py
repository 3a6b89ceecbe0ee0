"""The supervisor: starts the acquisition process, the workers and the server, and stops them in order."""

import contextlib
import functools
import multiprocessing
import socket
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Self

from acq import workers
from acq.bus import Hub
from acq.discovery import offered
from acq.engine import service
from acq.errors import InputError
from acq.process import Lifeline, Serve, Setup, run_child
from acq.rig import Rig
from api.access import Access

_START_TIMEOUT_S, _STOP_TIMEOUT_S = 120.0, 20.0


@dataclass
class _Child:
    process: BaseProcess
    pipe: Connection


def _serve_web(listener: socket.socket, access: Access, setup: Setup, lifeline: Lifeline) -> None:
    from api.server.app import serve  # only the server's process pays for FastAPI

    serve(listener, access, setup, lifeline)


class Daemon:
    """Port 0 takes any free port."""

    def __init__(self, rig: Rig, data_dir: Path, port: int, access: Access | None = None) -> None:
        access = access or Access()
        self.children: dict[str, _Child] = {}
        with contextlib.ExitStack() as started:
            try:
                listener = started.enter_context(socket.create_server((access.host, port)))
            except OSError as error:
                raise InputError(
                    f"cannot listen on port {port} ({error.strerror}); stop what is using it, or choose another --port"
                ) from error
            try:
                data_dir.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{data_dir}: {error.strerror}; choose another --data folder") from error
            self.url = f"http://{access.host}:{listener.getsockname()[1]}"
            hub = started.enter_context(contextlib.closing(Hub()))
            self._setup = Setup(rig, data_dir.resolve(), hub.address)
            started.callback(self._stop_children)
            self._start("acquisition", service.serve)
            for serve in offered(workers, "serve"):
                self._start(serve.__module__.rpartition(".")[2], serve)
            self._start("server", functools.partial(_serve_web, listener, access))
            for name in self.children:
                self._await_ready(name)
            self._started = started.pop_all()

    def watch(self) -> None:
        """Return only by an interrupt, or by raising when a process has died."""
        while True:
            for name, child in self.children.items():
                if not child.process.is_alive():
                    raise InputError(f"the {name} process stopped with status {child.process.exitcode}; start again")
            time.sleep(0.2)

    def close(self) -> None:
        self._started.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _start(self, name: str, serve: Serve) -> None:
        spawn = multiprocessing.get_context("spawn")
        ours, theirs = spawn.Pipe()
        process = spawn.Process(target=run_child, args=(serve, self._setup, theirs), name=name)
        process.start()
        theirs.close()
        self.children[name] = _Child(process, ours)

    def _await_ready(self, name: str) -> None:
        pipe, failure = self.children[name].pipe, f"the {name} process did not start; see its messages above"
        with contextlib.suppress(EOFError):
            if pipe.poll(_START_TIMEOUT_S):
                failure = pipe.recv()
        if failure:
            raise InputError(failure)

    def _stop_children(self) -> None:
        for child in self.children.values():
            child.pipe.close()
        for child in self.children.values():
            child.process.join(_STOP_TIMEOUT_S)
            if child.process.is_alive():
                child.process.kill()
                child.process.join()
