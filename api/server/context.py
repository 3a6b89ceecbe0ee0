"""What every route can ask for."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from fastapi import Depends, HTTPException
from starlette.requests import HTTPConnection

from acq.process import Setup
from acq.store.schema import SUFFIX
from api.server.live import Live

_RUN_ID = re.compile(r"[0-9A-Za-z][0-9A-Za-z_-]{0,79}")


@dataclass(frozen=True)
class ServerContext:
    setup: Setup
    live: Live

    def run_path(self, run_id: str) -> Path:
        path = self.setup.data_dir / f"{run_id}{SUFFIX}"
        if not (_RUN_ID.fullmatch(run_id) and path.is_file()):
            raise HTTPException(404, "there is no run with this id")
        return path


async def _context(connection: HTTPConnection) -> ServerContext:
    context: ServerContext = connection.app.state.context
    return context


Server = Annotated[ServerContext, Depends(_context)]
