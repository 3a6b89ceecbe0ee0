"""A mapping survey's results as JSON, and its maps."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from acq.jsonable import Document, plain
from acq.survey.places import Frame, Place
from acq.survey.points import Point, Station, stations_of
from acq.survey.single import grade, harmonic_document, harmonic_warnings, levels_document
from acq.survey.terms import Terms, unit_of
from dsp.survey.maps import fit_line_source, grid_axes, inverse_distance, search_radius_m

MAPPED = {
    "rms_raw": "Raw",
    "rms_harmonics": "Harmonics",
    "spike_amplitude": "Spike amplitude",
    "rms_residual": "Residual",
}
_SAME_PLACE_M, _MISCLOSURE = 5.0, 1.3
_MOST_NAMED = 8


def map_document(
    points: Sequence[Point], terms: Terms, line: Sequence[Place] = (), origin: Place | None = None
) -> Document:
    """`points` are in the order they were measured. `line` is two places on a known powerline or fence."""
    frame = Frame([place for place in (origin, *(point.place for point in points), *line) if place])
    stations = stations_of(points, frame, terms)
    channel = next((point.channels[0] for point in points if point.channels), None)
    history = [station.gauges["density"] for station in stations if "density" in station.gauges]
    rows = [_row(station, frame, terms, history[-1] / history[0] if history else 1.0) for station in stations]
    document = terms.document("noise_map", channel)
    document["warnings"] += [
        f"{station.point.name}: {name.replace('_', ' ')}: {cause}"
        for station in stations
        for name, cause in station.flags.items()
    ] + _doubts(stations, rows)
    document |= {
        "unit": channel and unit_of(channel)[0],
        "points": rows,
        "reference_change": max(history) / min(history) if history else None,
        "line_sources": {key: _line_source(rows, key, frame, line) for key in ("rms_harmonics", "spike_amplitude")},
        "advice": None,
    }
    if points:
        document["quality"] = {"grade": "unusable", "verdict": "No point can be used yet."}
        _advise(document, stations, terms, history)
    return dict(plain(document))


def _plan(station: Station, terms: Terms, sar: float) -> Document | None:
    """At a time whose source amplitude ratio is `sar`."""
    levels, corrected = station.levels, station.corrected
    if not (levels and corrected and corrected.field_density):
        return None
    field_density = corrected.field_density * (sar if corrected.sar["density"] else 1.0)
    density = math.hypot(field_density, terms.own_density(station.point.channels[0]))
    return terms.plan(station.point.channels[0], density, levels.stacking_exponent, levels.coherence)


def _row(station: Station, frame: Frame, terms: Terms, latest_sar: float) -> Document:
    point, corrected, found = station.point, station.corrected, None
    latitude_deg, longitude_deg = frame.degrees(point.place) if point.place else (None, None)
    east_m, north_m = (None, None) if station.at_m is None else station.at_m
    if corrected:
        values = (corrected.raw, corrected.harmonics, corrected.spike_amplitude, corrected.residual)
        found = {key: station.scale * value for key, value in zip(MAPPED, values, strict=True)}
        density = corrected.density and corrected.density * station.scale * terms.density_gain(point.channels[0])
        found["larmor_density"] = density or 0.0
    measured = point.measurement and levels_document(point.channels[0], point.measurement.channels[0], terms)
    return {
        "name": point.name,
        "time_utc": point.time_utc,
        "latitude_deg": latitude_deg,
        "longitude_deg": longitude_deg,
        "east_m": east_m,
        "north_m": north_m,
        "position_source": point.place and point.place.source,
        "flags": list(station.flags),
        "measured": measured and {key: value for key, value in measured.items() if key not in ("flags", "usable")},
        "corrected": found,
        "sar": corrected and corrected.sar,
        "other_sources": station.other_sources,
        "advice": _plan(station, terms, latest_sar),
    }


def _named(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def _doubts(stations: Sequence[Station], rows: Sequence[Document]) -> list[str]:
    """Where the correction for time cannot be trusted."""
    doubts = []
    for kind in ("harmonics", "spikes", "residual"):
        if names := [station.point.name for station in stations if kind in station.other_sources]:
            doubts.append(
                f"more than one source of {kind}: the reference does not hear what dominates at {_named(names)}, "
                "so their correction holds only while the sources change together"
            )
    for kind, key in (("harmonics", "rms_harmonics"), ("spikes", "spike_amplitude")):
        unseen = [
            row["name"]
            for row in rows
            if row["sar"] and row["sar"]["residual"] and row["sar"][kind] is None and row["corrected"][key]
        ]
        if unseen:
            doubts.append(f"the reference shows too few {kind} to correct those at {_named(unseen)} for time")
    for first, again in itertools.combinations(mapped(rows), 2):
        if abs(complex(first["east_m"] - again["east_m"], first["north_m"] - again["north_m"])) < _SAME_PLACE_M:
            pairs = {key: sorted((first["corrected"][key], again["corrected"][key])) for key in MAPPED}
            ratio, key = max((high / low if low else 1.0, key) for key, (low, high) in pairs.items())
            if ratio > _MISCLOSURE:
                doubts.append(
                    f"more than one source: {again['name']} repeats {first['name']}, but their corrected levels "
                    f"({MAPPED[key].lower()}) differ {ratio:.1f} times; move the reference towards the strongest source"
                )
    return doubts


def mapped(rows: Sequence[Document]) -> list[Document]:
    return [row for row in rows if row["corrected"] and row["east_m"] is not None]


def _line_source(rows: Sequence[Document], key: str, frame: Frame, line: Sequence[Place]) -> Document | None:
    rows = [row for row in mapped(rows) if row["corrected"][key]]
    points_m = np.array([(row["east_m"], row["north_m"]) for row in rows])
    line_m = np.array([frame.metres(place) for place in line]) if line else None
    if not (fit := fit_line_source(points_m, np.array([row["corrected"][key] for row in rows]), line_m)):
        return None
    return {
        "convincing": fit.convincing,
        "line_given": bool(line),
        "exponent": fit.exponent,
        "level_at_100_m": fit.level_at_100_m,
        "bearing_deg": fit.bearing_deg,
        "east_m": fit.foot_m[0],
        "north_m": fit.foot_m[1],
        "misfit": fit.misfit,
        "points": [
            {"name": row["name"], "distance_m": distance_m, "outlier": outlier}
            for row, distance_m, outlier in zip(rows, fit.distance_m, fit.outlier, strict=True)
        ],
    }


def _advise(document: Document, stations: Sequence[Station], terms: Terms, history: Sequence[float]) -> None:
    def noise(index: int) -> tuple[bool, bool, float]:
        """A point with no position, or no correction, is the best only if there is no other."""
        station = stations[index]
        assert station.corrected
        level = station.scale * (station.corrected.field_density or station.corrected.residual)
        return station.at_m is None, not station.gauges, level

    if not (ranked := sorted((index for index, station in enumerate(stations) if station.corrected), key=noise)):
        return
    best, row = stations[ranked[0]], document["points"][ranked[0]]
    plan, harmonic = row["advice"], harmonic_document(best.levels, terms.larmor_hz)
    extremes = [_plan(best, terms, pick(history) / history[0]) for pick in (min, max)] if plan and history else []
    document["advice"] = {
        **{key: row[key] for key in ("name", "latitude_deg", "longitude_deg", "east_m", "north_m")},
        **(plan or {"stacks": None, "minutes": None, "reference": None}),
        "stacks_range": [each["stacks"] for each in extremes if each] or None,
        "nearest_harmonic": harmonic,
        "next_best": [stations[index].point.name for index in ranked[1:4]],
    }
    document["warnings"] += harmonic_warnings(harmonic, terms)
    outlook = terms.outlook(best.point.channels[0], plan) if plan else ""
    document["quality"] = {"grade": grade(plan), "verdict": f"Lay the loop at {row['name']}. {outlook}".strip()}


def map_grids(document: Document, cells: int = 56) -> Document | None:
    """The four maps, as log10 of the level. Where a kind was not found, it stands at half the least that was."""
    if not (rows := mapped(document["points"])):
        return None
    points_m = np.array([(row["east_m"], row["north_m"]) for row in rows])
    (east_m, north_m), radius_m = grid_axes(points_m, cells), search_radius_m(points_m)
    grids: Document = {}
    for key in MAPPED:
        levels = np.array([row["corrected"][key] for row in rows])
        grids[key] = None
        if levels.any():
            logs = np.log10(np.maximum(levels, levels[levels > 0].min() / 2))
            grids[key] = np.round(inverse_distance(points_m, logs, east_m, north_m, radius_m), 3)
    width_m = east_m[-1] - east_m[0]
    bar_m = max(step * 10**power for step in (1, 2, 5) for power in range(6) if step * 10**power < 0.3 * width_m)
    axes = {"east_m": np.round(east_m, 1), "north_m": np.round(north_m, 1), "radius_m": radius_m, "bar_m": bar_m}
    return dict(plain(axes | {"log10_levels": grids}))
