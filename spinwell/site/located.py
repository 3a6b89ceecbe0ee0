"""What a site need not be told: its position, by the GPS, and the field's direction there, by a model.

A typed value always wins. A site lists the others in `sources`, so that a result can say where each came from.
"""

from datetime import datetime
from typing import Literal

from spinwell.documents.findings import Caution
from spinwell.documents.journal import PositionEntry
from spinwell.jsonable import Document, Row
from spinwell.site.reference_field import reference_field
from spinwell.site.settings import SiteSettings
from spinwell.text.typed import validate

PLACE, DIRECTION = ("latitude_deg", "longitude_deg", "altitude_m"), ("inclination_deg", "declination_deg")
SOURCES = {"gps": "the GPS", "model": "the World Magnetic Model"}
_DECIMALS = {"latitude_deg": 6, "longitude_deg": 6, "altitude_m": 1, "inclination_deg": 1, "declination_deg": 1}
_CALIBRATION = ("conductivity_constant_m_per_s3", "pumping_test_m2_per_s", "pumping_test_depth_m")
_ALTITUDES_M = (-500, 9000)  # a poor fix can lie beyond them, and then gives no altitude
_DISPUTED_DEG = 5.0  # the model is good to a few tenths of a degree, away from strongly magnetic rock


class LocatedSite(SiteSettings):
    sources: dict[str, Literal["gps", "model"]] | None = None  # by key; any other value was typed, or is the file's

    def assumptions(self) -> list[str]:
        cautions, sources = super().assumptions(), self.sources or {}
        if self.latitude_deg is None or self.longitude_deg is None:
            return cautions
        whose = "the GPS's" if "latitude_deg" in sources else "the given"
        there = f"{SOURCES['model']} at {whose} position, {self.latitude_deg:.3f}°, {self.longitude_deg:.3f}°"
        if modelled := [f"{key.removesuffix('_deg')} {getattr(self, key):g}°" for key in DIRECTION if key in sources]:
            text = f"the field's {' and '.join(modelled)} come{'s' * (len(modelled) == 1)} from {there}"
            cautions.append(Caution("field_modelled", "note", text, "over magnetic rock, give measured values"))
        if self.inclination_deg is not None and "inclination_deg" not in sources:
            expected_deg = reference_field(self.latitude_deg, self.longitude_deg).inclination_deg
            if abs(self.inclination_deg - expected_deg) > _DISPUTED_DEG:
                text = f"the inclination is given as {self.inclination_deg:g}°, but is {expected_deg:.0f}° by {there}"
                cautions.append(Caution("inclination_disputed", "warning", text, "correct it, or leave it out"))
        return cautions


def filled_site(typed: Row, fix: PositionEntry | None = None, when_utc: str | None = None) -> Document:
    """Without the keys that stay unknown. The model is taken at `when_utc`, or else now."""
    site = {key: value for key, value in typed.items() if value is not None}
    sources = dict(site.pop("sources", {}))

    def fill(keys: tuple[str, ...], values: Row, source: str) -> None:
        for key in keys:
            if key not in site and values.get(key) is not None:
                site[key], sources[key] = round(values[key], _DECIMALS[key]), source

    if fix and "latitude_deg" not in site:
        on_land = _ALTITUDES_M[0] <= (fix["altitude_m"] or 0) <= _ALTITUDES_M[1]
        fill(PLACE if on_land else PLACE[:2], fix, "gps")
        fill(DIRECTION, fix.get("reference_field") or {}, "model")  # as it was worked out on the day
    if "latitude_deg" in site and "longitude_deg" in site and not site.keys() >= set(DIRECTION):
        when = datetime.fromisoformat(when_utc) if when_utc else None
        field = reference_field(site["latitude_deg"], site["longitude_deg"], site.get("altitude_m"), when)
        fill(DIRECTION, vars(field), "model")
    return site | ({"sources": sources} if sources else {})


def overlaid(stored: Row, given: Row, source: str = "site") -> Document:
    """The given keys over a stored site. A given position also replaces all that was filled in from the stored one.

    A given constant or pumping test replaces the stored one, whichever of the two that is.
    """
    given = {key: value for key, value in given.items() if value is not None}
    sources = dict(stored.get("sources") or {})
    outdated = set(sources) if "latitude_deg" in given or "longitude_deg" in given else set()
    if given.keys() & set(_CALIBRATION[:2]):
        outdated |= set(_CALIBRATION)
    site = {key: value for key, value in stored.items() if key not in outdated}
    site |= {"sources": {key: sources[key] for key in sources if key not in outdated and key not in given}} | given
    place = validate(SiteSettings, {key: site.get(key) for key in PLACE}, source)  # before the model is asked
    return filled_site(site | {key: getattr(place, key) for key in PLACE})
