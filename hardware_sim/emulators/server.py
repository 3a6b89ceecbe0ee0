"""A loopback TCP server that gives each connection a thread."""

import contextlib
import socket
import threading
from collections.abc import Callable

HOST = "127.0.0.1"


class LoopbackServer:
    def __init__(self, talk: Callable[[socket.socket], None], port: int = 0) -> None:
        self.stopping = threading.Event()
        self._talk = talk
        self._listener = socket.create_server((HOST, port))
        self._listener.settimeout(0.05)
        self.port: int = self._listener.getsockname()[1]
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._accepting = threading.Thread(target=self._accept, daemon=True)
        self._accepting.start()

    def drop_connections(self) -> None:
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.stopping.set()
        self._accepting.join()
        self._listener.close()
        threads = list(self._connections.values())
        self.drop_connections()
        for thread in threads:
            thread.join()

    def _accept(self) -> None:
        while not self.stopping.is_set():
            try:
                connection, _ = self._listener.accept()
            except TimeoutError:
                continue
            connection.settimeout(None)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            thread = self._connections[connection] = threading.Thread(
                target=self._serve, args=[connection], daemon=True
            )
            thread.start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError):  # a client may vanish at any moment
                self._talk(connection)
        finally:
            del self._connections[connection]
            connection.close()
