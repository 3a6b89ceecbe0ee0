"""Planning steady-state trains."""

from fastapi import APIRouter
from pydantic import Field

from acq.errors import InputError
from acq.jsonable import Document
from acq.modes.steady.sequence import Suite
from acq.results.train_plans import bounds_of, noise_in, suite_document
from api.server.context import Server
from dsp.steady.noise import assumed_noise
from dsp.steady.planner import Bounds, check

router = APIRouter(prefix="/api/v1")


class PlanRequest(Suite):
    noise_run: str | None = Field(None, max_length=80, description="The id of a run whose noise to plan against")


@router.post("/plan/steady-state")
async def plan_steady_state(request: PlanRequest, server: Server) -> Document:
    """Plan a suite within this rig's limits. Nothing fires."""
    larmor_hz = request.larmor_hz or server.live.latest.get("status", {}).get("larmor_hz")
    if larmor_hz is None:
        raise InputError("the magnetometer gives no Larmor frequency; set larmor_hz")
    transmitter, sequences = server.setup.rig.transmitter, request.planned()
    bounds = bounds_of(transmitter) if transmitter else Bounds()
    path = None if request.noise_run is None else server.run_path(request.noise_run)

    def plan() -> Document:
        for sequence in sequences:
            check(larmor_hz, sequence, bounds)
        noise = noise_in(path, larmor_hz, None) if path else assumed_noise(larmor_hz, request.mains_hz)
        return suite_document(larmor_hz, sequences, request.currents_a, noise, bounds, transmitter)

    return await server.analyses.work(plan)
