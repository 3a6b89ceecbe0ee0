"""A run's printable report."""

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from api.server.context import Server
from spinwell.kinds.follower import Follower

router = APIRouter(prefix="/api/v1")


@router.get("/runs/{run_id}/report", response_class=HTMLResponse)
async def report(run_id: str, server: Server) -> HTMLResponse:
    """The page that `spinwell report` writes, as of now."""
    server.adopt_live_profile()
    return HTMLResponse(await server.analyses.read(server.run_path(run_id), _write, title="Report"))


def _write(follower: Follower) -> bytes:
    from api.report import render
    from api.report.subject import of_run

    return render(of_run(follower))
