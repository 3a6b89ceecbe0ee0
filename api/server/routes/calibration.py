"""Steering a run that calibrates, and choosing the calibration that the rig uses."""

from typing import cast

from fastapi import APIRouter, HTTPException

from api.server.context import Server
from api.server.definitions import DescribedRoute
from spinwell.documents.status import Status
from spinwell.kinds.follower import Follower

router = APIRouter(prefix="/api/v1", route_class=DescribedRoute)


@router.post("/runs/{run_id}/calibration/confirm")
async def confirm(run_id: str, server: Server) -> Status:
    """Say that what the run's `prompt` asks for is done."""
    run = (await server.live.command("status", {}))["status"]["run"]
    if not run or run["id"] != run_id or run["mode"].lower() != "calibrate":
        server.run_path(run_id)
        raise HTTPException(409, f"run {run_id} is not a calibration that is under way")
    return cast(Status, (await server.steer("answer", run_id, answer={}))["status"])


@router.post("/runs/{run_id}/calibration/use")
async def use(run_id: str, server: Server) -> Status:
    """Keep this run's calibration in the rig's calibration file. Every run that starts afterwards uses it."""
    document = await server.analyses.read(server.run_path(run_id), Follower.document)
    if document["kind"] != "calibration" or not document["measured"]:
        raise HTTPException(409, f"run {run_id} holds no whole calibration; calibrate the rig")
    return cast(Status, (await server.live.command("use_calibration", {"calibration": document["measured"]}))["status"])


@router.delete("/calibration")
async def withdraw(server: Server) -> Status:
    """Go back to the rig file's gains. Stored runs keep the calibration that they were recorded under."""
    return cast(Status, (await server.live.command("withdraw_calibration", {}))["status"])
