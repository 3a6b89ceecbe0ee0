"""Planning a loop."""

from fastapi import APIRouter
from pydantic import Field

import spinwell
from acq.rig.loop_plan import within_rig
from api.server.context import Server
from api.server.definitions import DescribedRoute
from spinwell.analyses.loop_plan.settings import LoopPlanSettings
from spinwell.documents.loop_plan import LoopPlanDocument
from spinwell.errors import InputError
from spinwell.site.settings import SiteSettings

router = APIRouter(prefix="/api/v1", route_class=DescribedRoute)


class LoopPlanRequest(LoopPlanSettings):
    site: SiteSettings = Field(default_factory=SiteSettings.model_construct, description="With no loop, one is advised")


@router.post("/plan/loop")
async def plan_loop(request: LoopPlanRequest, server: Server) -> LoopPlanDocument:
    """Plan a loop. Limits and capacitors that are left out are this rig's. Nothing fires."""
    asked = request.model_dump(exclude={"site"}) | request.site.model_dump(exclude_none=True)
    if not (request.larmor_hz or request.site.field_nt):
        asked["larmor_hz"] = server.live.latest.get("status", {}).get("larmor_hz")
        if asked["larmor_hz"] is None:
            raise InputError("the magnetometer gives no Larmor frequency; set larmor_hz")
    keywords = within_rig(asked, server.setup.rig)
    return await server.analyses.work(lambda: spinwell.plan_loop(**keywords).document, title="Plan of the loop")
