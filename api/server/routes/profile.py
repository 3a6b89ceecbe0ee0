"""A run's water profile."""

from fastapi import APIRouter, HTTPException

from api import progress
from api.server.context import Server
from api.server.definitions import DescribedRoute
from spinwell.documents.profile import LiveProfile, ProfileDocument
from spinwell.kinds.follower import Follower

router = APIRouter(prefix="/api/v1", route_class=DescribedRoute)


@router.get("/runs/{run_id}/profile")
async def profile(run_id: str, server: Server) -> ProfileDocument:
    """The document that `spinwell invert --json` prints, as of now."""
    server.adopt_live_profile()
    found = await server.analyses.read(server.run_path(run_id), _invert, title="Water profile")
    if found["document"] is None:
        raise HTTPException(409, found["problem"] or "the run holds no free-induction decays or trains to invert")
    return found["document"]


def _invert(follower: Follower) -> LiveProfile:
    from spinwell.library.live import live_profile

    result = follower.result()
    progress.reach("Inverting")
    return live_profile(follower.run.path.stem, result, follower.site)
