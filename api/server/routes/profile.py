"""A run's water profile."""

from fastapi import APIRouter, HTTPException

from acq.jsonable import Document
from acq.modes.follower import Follower
from api.server.context import Server

router = APIRouter(prefix="/api/v1")


@router.get("/runs/{run_id}/profile")
async def profile(run_id: str, server: Server) -> Document:
    """The document that `spinwell invert --json` prints, as of now."""

    def invert(follower: Follower) -> Document:
        from acq.profile.live import run_profile

        return run_profile(run_id, {"site": follower.edits.site}, follower.document())

    found = await server.analyses.read(server.run_path(run_id), invert)
    if found["document"] is None:
        raise HTTPException(409, found["problem"] or "the run holds no free-induction decays to invert")
    return dict(found["document"])
