"""What every route can ask for."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from fastapi import Depends, HTTPException
from starlette.requests import HTTPConnection

from acq.lifeline import Setup
from api.server.analyses import Analyses
from api.server.live import Live
from spinwell.jsonable import Document
from spinwell.library.kept import adopt
from spinwell.store.schema import SUFFIX

_RUN_ID = re.compile(r"[0-9A-Za-z][0-9A-Za-z_-]{0,79}")


@dataclass(frozen=True)
class ServerContext:
    setup: Setup
    live: Live
    analyses: Analyses = field(default_factory=Analyses)

    def run_path(self, run_id: str) -> Path:
        path = self.setup.data_dir / f"{run_id}{SUFFIX}"
        if not _is_run(run_id, path):
            gone = "the run's file is missing; see the alarms" if self.is_latest(run_id) else None
            raise HTTPException(404, gone or "there is no run with this id")
        return path

    def is_latest(self, run_id: str) -> bool:
        """Whether the acquisition process shows this run, whatever has become of its file."""
        run = self.live.latest.get("status", {}).get("run")
        return bool(run and run["id"] == run_id)

    def adopt_live_profile(self) -> None:
        """Call it before work that needs a profile: the worker may have finished that very one."""
        adopt(self.live.latest.get("profile"))

    async def steer(self, command: str, run_id: str, **arguments: object) -> Document:
        """The acquisition process knows a live run by its id, so the file only tells "over" from "never was"."""
        if not _RUN_ID.fullmatch(run_id):
            raise HTTPException(404, "there is no run with this id")
        try:
            return await self.live.command(command, {"id": run_id, **arguments})
        except HTTPException:
            if not self.is_latest(run_id):
                self.run_path(run_id)
            raise

    def run_paths(self) -> list[Path]:
        return [path for path in self.setup.data_dir.glob(f"*{SUFFIX}") if _is_run(path.stem, path)]


def _is_run(run_id: str, path: Path) -> bool:
    """A link could lead out of the data folder."""
    return bool(_RUN_ID.fullmatch(run_id)) and path.is_file() and not path.is_symlink()


async def _context(connection: HTTPConnection) -> ServerContext:
    context: ServerContext = connection.app.state.context
    return context


Server = Annotated[ServerContext, Depends(_context)]
