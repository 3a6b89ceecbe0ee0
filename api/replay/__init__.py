"""A file's decays, or a run's trains, through the live dashboard.

A player takes the place of acquisition and its workers on the bus. There is no rig, and nothing is written.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator

from acq.bus import Hub, Publisher
from api.access import Access
from api.replay.app import create_app
from api.replay.playback import Playback
from api.server.serving import WebServer
from spinwell.errors import InputError


@contextlib.contextmanager
def replaying(player: Playback, port: int) -> Iterator[str]:
    """Yields the dashboard's address, on loopback. Port 0 takes any free port."""
    access = Access()
    with contextlib.ExitStack() as held:
        try:
            listener = held.enter_context(socket.create_server((access.host, port)))
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port} ({error.strerror}); stop what is using it, or choose another --port"
            ) from error
        url, hub = access.url(listener.getsockname()[1]), held.enter_context(contextlib.closing(Hub()))
        publisher = held.enter_context(contextlib.closing(Publisher(hub.address)))
        server = WebServer(create_app(access, hub.address, player))
        thread = threading.Thread(target=server.run, args=([listener],), name="server")
        thread.start()
        held.callback(thread.join)
        held.callback(setattr, server, "should_exit", True)
        while not server.started:
            if not thread.is_alive():
                raise InputError("the server did not start; see its messages above")
            time.sleep(0.02)
        held.enter_context(player.playing(publisher))
        yield url
