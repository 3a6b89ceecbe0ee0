"""ZeroMQ between the processes, on loopback TCP.

Everyone publishes to one hub and subscribes from it, so any process can restart without the others noticing.
A message is three frames: topic, header (a version byte, then JSON) and raw bytes. The bus drops messages when a
subscriber lags, so it only ever carries what is also in the store, or what the next message replaces.
"""

import contextlib
import json
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import zmq

from acq.jsonable import Document, dumps

LOOPBACK = "tcp://127.0.0.1"
_VERSION = b"\x01"
_BACKLOG = 200


class FrameError(ValueError):
    """Not a message of this version."""


@dataclass(frozen=True)
class BusAddress:
    publish: str
    subscribe: str


@dataclass(frozen=True)
class Message:
    topic: str
    data: Document
    raw: bytes = b""

    def frames(self) -> list[bytes]:
        return [self.topic.encode(), _VERSION + dumps(self.data).encode(), self.raw]

    @classmethod
    def parse(cls, frames: Sequence[bytes]) -> "Message":
        if len(frames) != 3 or not frames[1].startswith(_VERSION):
            raise FrameError("a message is three frames, and its header starts with the version")
        try:
            topic, data = frames[0].decode(), json.loads(frames[1][1:])
        except (ValueError, RecursionError) as error:
            raise FrameError(f"unreadable header: {error}") from error
        if not isinstance(data, dict):
            raise FrameError("a header is a JSON object")
        return cls(topic, data, frames[2])


def new_socket(kind: int, context: "zmq.Context[zmq.Socket[bytes]] | None" = None) -> "zmq.Socket[bytes]":
    socket: zmq.Socket[bytes] = (context or zmq.Context.instance()).socket(kind)
    socket.linger = 0  # or closing could wait for ever
    socket.hwm = _BACKLOG
    return socket


class Hub:
    def __init__(self) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sides = new_socket(zmq.XSUB, self._context), new_socket(zmq.XPUB, self._context)
        self.address = BusAddress(*(f"{LOOPBACK}:{side.bind_to_random_port(LOOPBACK)}" for side in self._sides))
        self._thread = threading.Thread(target=self._relay, name="bus", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._context.term()
        self._thread.join()

    def _relay(self) -> None:
        with self._sides[0], self._sides[1], contextlib.suppress(zmq.ContextTerminated):
            zmq.proxy(*self._sides)


class Publisher:
    """Never blocks. Safe to share between threads."""

    def __init__(self, address: BusAddress) -> None:
        self._socket = new_socket(zmq.PUB)
        self._socket.connect(address.publish)
        self._lock = threading.Lock()

    def send(self, topic: str, data: Document, raw: bytes = b"") -> None:
        frames = Message(topic, data, raw).frames()
        with self._lock:
            if not self._socket.closed:
                self._socket.send_multipart(frames)

    def close(self) -> None:
        with self._lock:
            self._socket.close()


class Subscriber:
    def __init__(self, address: BusAddress, *prefixes: str) -> None:
        self.socket = new_socket(zmq.SUB)
        for prefix in prefixes:
            self.socket.subscribe(prefix)
        self.socket.connect(address.subscribe)

    def receive(self, timeout_s: float) -> list[Message]:
        """Everything that is waiting, or else the first thing to arrive in time."""
        messages: list[Message] = []
        while len(messages) < _BACKLOG and self.socket.poll(0 if messages else round(1e3 * timeout_s)):
            with contextlib.suppress(FrameError):
                messages.append(Message.parse(self.socket.recv_multipart()))
        return messages

    def close(self) -> None:
        self.socket.close()


def ask(address: str, command: str, arguments: Document, timeout_s: float) -> Message:
    """Send one command to the acquisition process. A socket of its own means that it waits behind no other."""
    with new_socket(zmq.REQ) as socket:
        socket.connect(address)
        socket.send_multipart(Message(command, arguments).frames())
        if not socket.poll(round(1e3 * timeout_s)):
            raise TimeoutError(f"the acquisition process did not answer {command} within {timeout_s:g} s")
        return Message.parse(socket.recv_multipart())
