"""A site from the keywords of a call, laid over what a file says of it."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from spinwell.errors import InputError
from spinwell.jsonable import Document, Row, native
from spinwell.site.located import LocatedSite, overlaid
from spinwell.site.resistivity import read_resistivity
from spinwell.text.numbers import parse_number, readings
from spinwell.text.typed import validate


class SiteKeys(TypedDict, total=False):
    """The keys of `SiteSettings`, as a caller may give them. None is the same as leaving one out."""

    loop: str | None
    turns: int | None
    azimuth_deg: float | None
    latitude_deg: float | None
    longitude_deg: float | None
    altitude_m: float | None
    inclination_deg: float | None
    declination_deg: float | None
    field_nt: float | None
    temperature_k: float | None
    resistivity_ohm_m: ArrayLike | PathLike[str] | None  # one value, one per layer, or a file of layers
    thickness_m: ArrayLike | None
    conductivity_constant_m_per_s3: float | None
    pumping_test_m2_per_s: float | None
    pumping_test_depth_m: float | None
    receiver: Mapping[str, Any] | None
    references: Sequence[Mapping[str, Any]] | None


def site_keys(given: Row) -> Document:
    """In Python's own types, and not yet checked. A resistivity replaces a stored model whole."""
    keys = {key: native(value) for key, value in given.items() if value is not None}
    resistivity = keys.get("resistivity_ohm_m")
    if isinstance(resistivity, str | PathLike):
        if "thickness_m" in keys:
            raise InputError("thickness_m goes with a list of resistivities; leave it out, or give the list")
        keys["resistivity_ohm_m"], keys["thickness_m"] = _resistivity(resistivity)
    elif resistivity is not None:
        keys["resistivity_ohm_m"] = list(resistivity) if isinstance(resistivity, list | tuple) else [resistivity]
        keys.setdefault("thickness_m", [])
    return keys


def checked_keys(given: Row, source: str) -> Document:
    """The given keys alone, as a site holds them."""
    return validate(LocatedSite, site_keys(given), source).model_dump(exclude_unset=True)


def known_site(given: Row, stored: Row | None = None, source: object = "site") -> LocatedSite:
    """All that is known of it, which may be too little for a kernel."""
    return validate(LocatedSite, overlaid(stored or {}, site_keys(given), str(source)), str(source))


def complete_site(given: Row, stored: Row | None = None, source: object = "site") -> LocatedSite:
    """Refuses, naming `source`, a site that can have no kernel."""
    site = known_site(given, stored, source)
    if problem := site.missing():
        raise InputError(f"{source}: {problem}")
    return site


def _resistivity(given: str | PathLike[str]) -> tuple[list[float], list[float]]:
    if not isinstance(given, str) or (not readings(given) and given.lower() not in ("nan", "inf", "")):
        return read_resistivity(Path(given))
    try:
        return [parse_number(given)], []
    except ValueError as error:
        raise InputError(f"--resistivity: {error}") from error
