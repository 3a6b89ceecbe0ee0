"""A run's profile, or why it has none."""

from typing import Any

from spinwell.documents.profile import LiveProfile
from spinwell.errors import InputError
from spinwell.jsonable import Row
from spinwell.library.modelling import invert
from spinwell.results.result import Result
from spinwell.results.sounding import SoundingResult
from spinwell.site.given import known_site


def live_profile(run_id: str, result: Result[Any], site: Row) -> LiveProfile:
    """What the dashboard shows, while the run is under way or later."""
    message: LiveProfile = {"run_id": run_id, "document": None, "problem": None}
    if not isinstance(result, SoundingResult):
        return message
    try:
        if absent := known_site({}, site).absent():
            no_fix = ", and no GPS fix to give the inclination" * ("inclination_deg" in absent)
            lacks = f"the run's site has no {' and no '.join(absent)}{no_fix}"
            message["problem"] = f"{lacks}; fill in Site on the run's page"
        elif result.gated:
            message["document"] = invert(result.at(site)).document
    except InputError as error:
        message["problem"] = str(error)
    return message
