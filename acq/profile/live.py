"""A run's profile, or why it has none."""

from acq.errors import InputError
from acq.jsonable import Document
from acq.profile.document import profile_document
from acq.profile.modelling import usable_moments
from acq.site import SiteSettings
from acq.typed import validate


def run_profile(run_id: str, header: Document, results: Document) -> Document:
    """What the dashboard shows, live or later. With neither `document` nor `problem`, there is nothing to invert."""
    message: Document = {"run_id": run_id, "document": None, "problem": None}
    if results["kind"] != "decays":
        return message
    try:
        site = validate(SiteSettings, header.get("site") or {}, "site")
        if absent := site.absent():
            message["problem"] = f"the run's site has no {' and no '.join(absent)}; fill in Site on the run's page"
        elif usable_moments(results):
            message["document"] = profile_document(results, site)
    except InputError as error:
        message["problem"] = str(error)
    return message
