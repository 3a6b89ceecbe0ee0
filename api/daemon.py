"""The supervisor: starts the acquisition process, the workers and the server, and restarts any that dies or hangs."""

import contextlib
import functools
import logging
import socket
import threading
import time
from pathlib import Path
from typing import Self

from acq import workers
from acq.bus import Hub, Publisher
from acq.engine import service
from acq.lifeline import Lifeline, Setup
from acq.locks import claim_rig
from acq.logs import start_logging
from acq.rig import Rig
from api.access import Access
from api.supervision import systemd
from api.supervision.child import Child
from api.supervision.stand_in import StandIn
from spinwell.discovery import offered
from spinwell.errors import InputError

log = logging.getLogger(__name__)
_TICK_S, _NEWS_EVERY_S, _STOP_TIMEOUT_S = 0.02, 1.0, 20.0
HUNG_S = 10.0
_LONG_BUSY_S = 30.0  # a worker that computes for longer is left to it, under an alarm
_HUNG_AT_STOP_S = 2.0  # with the emergency stop waiting


def _serve_web(listener: socket.socket, access: Access, setup: Setup, lifeline: Lifeline) -> None:
    from api.server.app import serve  # only the server's process pays for FastAPI

    serve(listener, access, setup, lifeline)


def _log_refusal(_kind: object, error: BaseException | None, _traceback: object) -> None:
    if error:  # a start-up task has no terminal to show it in
        log.info("cannot start: %s", error)


class Daemon:
    """Port 0 takes any free port."""

    def __init__(
        self, rig: Rig, data_dir: Path, port: int, access: Access | None = None, log_dir: Path | None = None
    ) -> None:
        access = access or Access()
        self.children: dict[str, Child] = {}
        self._closing = threading.Event()
        self._stop_waiting_s = 0.0
        with contextlib.ExitStack() as started:
            started.enter_context(claim_rig(rig, "supervisor"))
            try:
                listener = started.enter_context(socket.create_server((access.host, port)))
            except OSError as error:
                raise InputError(
                    f"cannot listen on {access.host} port {port} ({error.strerror}); "
                    "stop what is using it, or choose another --port"
                ) from error
            try:
                data_dir.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{data_dir}: {error.strerror}; choose another --data folder") from error
            if log_dir:
                started.callback(start_logging("supervisor", log_dir))
                started.push(_log_refusal)
            self.url = access.url(listener.getsockname()[1])
            hub = started.enter_context(contextlib.closing(Hub()))
            self._setup = setup = Setup(rig, data_dir.resolve(), hub.address, log_dir and log_dir.resolve())
            self._publisher = started.enter_context(contextlib.closing(Publisher(hub.address)))
            self._stand_in = started.enter_context(contextlib.closing(StandIn(setup, self._publisher)))
            started.callback(self._stop_children)
            serves = {serve.__module__.rpartition(".")[2]: serve for serve in offered(workers, "serve")}
            self._workers = set(serves)
            serves = {"acquisition": service.serve, **serves, "server": functools.partial(_serve_web, listener, access)}
            for name, serve in serves.items():
                self.children[name] = Child(name, serve, setup)
            self._await_ready()
            self._supervising = threading.Thread(target=self._supervise, name="supervisor", daemon=True)
            self._supervising.start()
            started.callback(self._supervising.join)
            started.callback(self._closing.set)
            systemd.notify("READY=1")
            self._started = started.pop_all()

    def watch(self) -> None:
        """Return only by an interrupt."""
        while self._supervising.is_alive():
            time.sleep(0.2)
        raise InputError("the supervisor failed; see its messages above, and start again")

    def close(self) -> None:
        systemd.notify("STOPPING=1")
        self._started.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _await_ready(self) -> None:
        while not all(child.ready for child in self.children.values()):
            time.sleep(_TICK_S)
            for child in self.children.values():
                alive = child.process.is_alive()
                child.listen(_TICK_S)
                if child.failure or not alive or child.hung(float("inf")):
                    raise InputError(child.failure or f"the {child.name} process did not start; see its messages above")

    def _supervise(self) -> None:
        acquisition, ticked_at, told_at, told = self.children["acquisition"], time.monotonic(), 0.0, self._news()
        while not self._closing.wait(_TICK_S):
            elapsed_s, ticked_at = min(time.monotonic() - ticked_at, 0.25), time.monotonic()
            self._stop_waiting_s = self._stop_waiting_s + elapsed_s if self._setup.stop_button.pending else 0.0
            for child in self.children.values():
                self._tend(child, elapsed_s)
            self._stand_in.serve(not acquisition.ready, acquisition.failure)
            if (news := self._news()) != told or ticked_at - told_at > _NEWS_EVERY_S:
                self._publisher.send("supervisor", news)
                systemd.notify("WATCHDOG=1")
                told_at, told = ticked_at, news

    def _news(self) -> dict[str, list[str]]:
        """For the acquisition process, which raises the alarms."""
        others = [child for child in self.children.values() if child.name != "acquisition"]
        return {
            "down": [child.name for child in others if not child.ready],
            "hung": [child.name for child in others if child.killed_as_hung],
            "late": [c.name for c in others if c.ready and (c.idle_s > HUNG_S or c.silent_s > _LONG_BUSY_S)],
        }

    def _tend(self, child: Child, elapsed_s: float) -> None:
        if child.due_at is not None:
            if time.monotonic() > child.due_at:
                try:
                    child.restart()
                except OSError as error:
                    log.warning("the %s process cannot be started: %s", child.name, error)
                    child.bury()
            return
        alive = child.process.is_alive()
        child.listen(elapsed_s)
        if alive and not self._is_hung(child):
            return
        if alive:
            child.note_hang()
        child.bury()
        if child.name == "acquisition":
            self._stand_in.make_safe()  # before anything else: its successor takes seconds to start
        if child.process.exitcode:
            cause = "hung" if alive else child.failure or f"stopped with status {child.process.exitcode}"
            log.warning("restarting the %s process: %s", child.name, cause)

    def _is_hung(self, child: Child) -> bool:
        if child.name in self._workers:
            return child.hung_at_work(HUNG_S)
        if child.name != "acquisition" or not self._stop_waiting_s:
            return child.hung(HUNG_S)
        transmitter = self._setup.rig.transmitter
        slowest_stop_s = HUNG_S + (6 * transmitter.timeout_s if transmitter else 0.0)
        return child.hung(_HUNG_AT_STOP_S) or (child.ready and self._stop_waiting_s > slowest_stop_s)

    def _stop_children(self) -> None:
        for child in self.children.values():
            child.pipe.close()
        for child in self.children.values():
            # Only acquisition can hold anything before it is ready. The others need not finish loading.
            child.end(_STOP_TIMEOUT_S if child.ready or child.name == "acquisition" else 0.0)
            gave_up_at_start = child.failure and not child.ready and not child.restarts  # it has said why
            if child.name == "acquisition" and child.process.exitcode and not gave_up_at_start:
                self._stand_in.make_safe()
