"""The acquisition process: takes commands from the bus and publishes its status."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable

import zmq

from acq.bus import LOOPBACK, FrameError, Message, Publisher, Subscriber, new_socket
from acq.engine.engine import Engine
from acq.engine.hardware import Hardware
from acq.errors import InputError, StateError
from acq.jsonable import Document
from acq.modes.request import RunRequest
from acq.process import Lifeline, Setup
from acq.typed import validate
from drivers.errors import InstrumentError

log = logging.getLogger(__name__)
_STATUS_EVERY_S = 0.2


def _commands(engine: Engine) -> dict[str, Callable[[Document], object]]:
    def request(data: Document) -> RunRequest:
        return validate(RunRequest, data, "run request")

    return {
        "status": lambda _: None,
        "check": lambda data: engine.check(request(data)),
        "start": lambda data: engine.start(request(data)).id,
        "pause": lambda data: engine.pause(data["id"]),
        "resume": lambda data: engine.resume(data["id"]),
        "answer": lambda data: engine.answer(data["id"], data["answer"]),
        "abort": lambda data: engine.abort(data["id"]),
    }


def _answer(engine: Engine, frames: list[bytes]) -> Message:
    try:
        command = Message.parse(frames)
        value = _commands(engine)[command.topic](command.data)
        return Message("done", {"value": value, "status": engine.status()})
    except StateError as error:
        return Message("conflict", {"detail": str(error)})
    except (FrameError, InputError, InstrumentError) as error:
        return Message("refused", {"detail": str(error)})
    except Exception as error:
        log.exception("a command failed")
        return Message("failed", {"detail": f"internal error: {error!r}"})


def serve(setup: Setup, lifeline: Lifeline) -> None:
    with contextlib.ExitStack() as stack:
        publisher = stack.enter_context(contextlib.closing(Publisher(setup.bus)))
        results = stack.enter_context(contextlib.closing(Subscriber(setup.bus, "live.results")))
        commands = stack.enter_context(new_socket(zmq.ROUTER))
        address = f"{LOOPBACK}:{commands.bind_to_random_port(LOOPBACK)}"
        hardware = stack.enter_context(contextlib.closing(Hardware(setup.rig, publisher)))
        engine = stack.enter_context(contextlib.closing(Engine(hardware, publisher, setup.data_dir)))
        replies: queue.SimpleQueue[list[bytes]] = queue.SimpleQueue()

        def obey(frames: list[bytes]) -> None:
            replies.put([*frames[:2], *_answer(engine, frames[2:]).frames()])

        lifeline.ready()
        published_at = 0.0
        while not lifeline.stopping.is_set():
            if commands.poll(10):  # a thread each, so that an abort never waits behind a slow command
                threading.Thread(target=obey, args=[commands.recv_multipart()], daemon=True).start()
            while not replies.empty():
                commands.send_multipart(replies.get())
                published_at = 0.0
            for message in results.receive(0):
                if engine.run and message.data["run_id"] == engine.run.id:
                    engine.run.results = message.data
            if time.monotonic() - published_at > _STATUS_EVERY_S:
                publisher.send("status", engine.status() | {"commands": address})
                published_at = time.monotonic()
