"""Where, with what and how a measurement was made."""

from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import BaseModel

from acq.modes import find_mode
from api.report.drawing import picture
from api.report.markup import Html, facts, note, section, table, tag
from api.report.subject import Subject
from drivers.roles.magnetometer import PROTON_HZ_PER_T
from spinwell.documents.journal import HeaderEntry
from spinwell.jsonable import Document
from spinwell.plots.style import BLUE, panels
from spinwell.site.located import SOURCES
from spinwell.site.settings import SiteSettings
from spinwell.text.wording import NOTHING

_FIELD_POINTS = 2000


def sections(subject: Subject) -> Iterator[Html]:
    site = [*_titled(_with_sources(subject.site), SiteSettings), *_position(subject)]
    yield section("Site", facts(site) if site else note("The site is not described."), _field(subject))
    yield section("Rig", *_rig(subject.header)) if subject.header else section("Source", *_source(subject.document))
    measuring = subject.header and _titled(subject.header["settings"], find_mode(subject.header["mode"]).settings)
    yield section(
        "Settings",
        *((tag("h3", "Measurement"), facts(measuring), tag("h3", "Processing")) if measuring else ()),
        facts((key, "found unaided" if value is None else spelt(value)) for key, value in subject.processing.items()),
    )


def spelt(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_grouped(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, list | tuple):
        return ", ".join(map(_grouped, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.8g}" if isinstance(value, float) else "none" if value is None else str(value)


def _grouped(value: object) -> str:
    return f"({spelt(value)})" if isinstance(value, Mapping | list | tuple) else spelt(value)


def _titled(values: Document, model: type[BaseModel]) -> list[tuple[str, str]]:
    """Under the titles of the set-up form."""
    titles = {key: field.title for key, field in model.model_fields.items()}
    return [(titles.get(key) or key, spelt(value)) for key, value in values.items() if value not in (None, [])]


def _with_sources(site: Document) -> Document:
    filled = {key: f"{spelt(site[key])}, from {SOURCES[source]}" for key, source in site.get("sources", {}).items()}
    return {key: filled.get(key, value) for key, value in site.items() if key != "sources"}


def _position(subject: Subject) -> list[tuple[str, str]]:
    if not (fixes := subject.of_kind("position")):
        return []
    fix = fixes[0].data
    rows = [("First GPS fix (WGS 84)", f"{fix['latitude_deg']:.5f}°, {fix['longitude_deg']:.5f}°")]
    if fix.get("altitude_m") is not None:
        rows.append(("Altitude (m)", f"{fix['altitude_m']:.0f}"))
    if field := fix.get("reference_field"):
        rows.append(
            ("Field by the world model", f"{field['field_nt']:.0f} nT, inclined {field['inclination_deg']:.1f}°")
        )
    return rows


def _field(subject: Subject) -> Html:
    readings = subject.of_kind("field")
    good = [entry for entry in readings if not entry.data["fault"] and entry.data["field_t"]]
    if len(good) < 5 or not subject.header:
        return Html()
    minutes = np.array([entry.sample - good[0].sample for entry in good]) / subject.header["sample_rate_hz"] / 60
    if minutes[-1] < 1:  # too short to show a drift
        return Html()
    field_t, step = np.array([entry.data["field_t"] for entry in good]), 1 + len(good) // _FIELD_POINTS
    figure, (axes,) = panels(1, 1, 1.5)
    axes.plot(minutes[::step], 1e9 * field_t[::step], color=BLUE)
    axes.set(xlabel="Time (min)", ylabel="Field (nT)")
    spread = f"{1e9 * np.ptp(field_t):.1f} nT, which is {PROTON_HZ_PER_T * np.ptp(field_t):.2f} Hz"
    dropped = f" {len(readings) - len(good)} of {len(readings)} readings were not trusted." * (good != readings)
    return picture(figure, f"The Earth's field by the magnetometer. It ranged over {spread}.{dropped}")


def _rig(header: HeaderEntry) -> Iterator[Html]:
    rig = header["rig"]
    yield facts([("Name", rig["name"]), ("Sample rate (Hz)", spelt(header["sample_rate_hz"]))])
    yield tag("h3", "Instruments")
    yield facts((role[:1].upper() + role[1:], identity) for role, identity in header["instruments"].items())
    yield tag("h3", "Rig file")
    yield facts((f"[{key}]", spelt(part)) for key, part in rig.items() if isinstance(part, dict))
    keys = ("name", "role", "gain", "turns", "area_m2", "low_pass_hz", "nearby")
    rows = (
        [NOTHING if channel.get(key) is None else spelt(channel[key]) for key in keys] for channel in rig["channels"]
    )
    yield table(("Channel", "Role", "Gain", "Turns", "Area (m²)", "Low-pass (Hz)", "Nearby"), rows, words=(0, 1))


def _source(document: Document) -> Iterator[Html]:
    source = document.get("source") or {}
    options = ((key, spelt(value) or "none") for key, value in source.get("options", {}).items())
    yield facts([("Format", source.get("format")), *options])
    yield note("This is not a run file, so it holds no record of the rig, alarms, gaps or edits.")
