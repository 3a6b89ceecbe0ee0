"""A water profile as CSV: its layers, or its aquifers. The headings are the JSON's keys, which end in their units."""

from pathlib import Path

from spinwell.documents.findings import Caution, Reported, reported
from spinwell.errors import InputError
from spinwell.formats.output import write_csv
from spinwell.results.profile import ProfileResult


def write_profile(profile: ProfileResult, part: str, out: Path, overwrite: bool) -> Reported:
    """Every row has the depth of investigation, so that no table is read without it."""
    document = profile.document
    if part == "aquifers" and document["method"] not in ("layered", "upper_bound"):
        raise InputError(f"the {document['method']} method finds no aquifers; use the layered method")
    headings, rows = profile.aquifer_table() if part == "aquifers" else profile.table()
    rows = [[*row, profile.investigation_depth_m] for row in rows]
    write_csv(out, [*headings, "investigation_depth_m"], rows, overwrite=overwrite)
    text = "the profile has no aquifer, so the table holds only its headings"
    return reported([] if rows else [Caution("no_aquifer", "note", text, "read the profile's summary")], document)
