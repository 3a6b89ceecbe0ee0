"""The FastAPI application, and the process that serves it."""

import contextlib
import socket
import threading
from collections.abc import AsyncIterator

import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.middleware.trustedhost import TrustedHostMiddleware

from acq import __version__
from acq.discovery import offered
from acq.errors import InputError
from acq.process import Lifeline, Setup
from api.access import Access
from api.server import routes
from api.server.context import ServerContext
from api.server.live import Live
from api.server.routes.dashboard import STATIC
from dsp.arrays import DataError


def create_app(access: Access, setup: Setup, lifeline: Lifeline) -> FastAPI:
    live = Live(setup.bus)

    @contextlib.asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        with live.listening():
            lifeline.ready()
            yield

    async def refuse(_request: Request, error: Exception) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 422)

    # FastAPI's own documentation pages load scripts from the internet, which a field site lacks.
    app = FastAPI(title="Spinwell", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None)
    app.state.context = ServerContext(setup, live)
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=[access.host, "localhost"])
    app.add_exception_handler(InputError, refuse)
    app.add_exception_handler(DataError, refuse)
    for router in offered(routes, "router"):
        app.include_router(router)
    app.mount("/static", StaticFiles(directory=STATIC))
    return app


def serve(listener: socket.socket, access: Access, setup: Setup, lifeline: Lifeline) -> None:
    config = uvicorn.Config(
        create_app(access, setup, lifeline),
        log_level="warning",
        timeout_graceful_shutdown=2,
        ws_per_message_deflate=False,
    )
    server = uvicorn.Server(config)

    def run() -> None:
        try:
            server.run([listener])
        finally:
            lifeline.stopping.set()

    thread = threading.Thread(target=run)  # off the main thread, uvicorn leaves the signals to us
    thread.start()
    while not lifeline.stopping.wait(0.2):
        pass
    server.should_exit = True
    thread.join()
