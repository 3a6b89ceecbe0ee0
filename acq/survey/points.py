"""A survey's points, each placed, checked and corrected for time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from acq.formats.recordings import Channel
from acq.survey.places import FARTHEST_M, Frame, Place
from acq.survey.terms import Terms, unit_of
from dsp.arrays import Real
from dsp.survey.correction import Corrected, correct, first_gauges, gauges, other_sources
from dsp.survey.meter import Levels, Measurement

_DEAF_COHERENCE, _DEAF_DENSITY = 0.05, 0.5


@dataclass(frozen=True)
class Point:
    """The first channel roves, and the second stays as the reference."""

    name: str
    place: Place | None
    channels: tuple[Channel, ...] = ()
    measurement: Measurement | None = None
    time_utc: str | None = None
    flags: dict[str, str] = field(default_factory=dict)  # the file's own, each with its cause and remedy


@dataclass
class Station:
    """A point among the others. `levels` and `corrected` are None if it cannot be used."""

    point: Point
    flags: dict[str, str]
    levels: Levels | None = None
    corrected: Corrected | None = None
    at_m: Real | None = None
    gauges: dict[str, float] = field(default_factory=dict)
    other_sources: list[str] = field(default_factory=list)

    @property
    def scale(self) -> float:
        return unit_of(self.point.channels[0])[1]


def stations_of(points: Sequence[Point], frame: Frame, terms: Terms) -> list[Station]:
    stations = [_station(point, frame, terms) for point in points]
    _drop_strays(stations)
    _drop_deaf(stations)
    then = first_gauges([station.gauges for station in stations])
    for station in stations:
        if station.levels and (measurement := station.point.measurement):
            levels, own_density = station.levels, terms.own_density(station.point.channels[0])
            if "spikes" in station.gauges and (gain := measurement.likeness.spike_gain):
                # Only the largest were found, and the hiss made them larger.
                levels = replace(
                    levels, spike_amplitude=gain * station.gauges["spikes"] / unit_of(station.point.channels[1])[1]
                )
            station.corrected = correct(levels, station.gauges, then, own_density)
            if station.gauges:
                station.other_sources = other_sources(measurement.likeness, station.levels.coherence)
    return stations


def _station(point: Point, frame: Frame, terms: Terms) -> Station:
    station = Station(point, dict(point.flags), at_m=frame.metres(point.place) if point.place else None)
    if point.place is None:
        station.flags["no_fix"] = "it has no position, so it is not on the maps; type one in"
    if point.measurement is None:
        return station
    rover, *others = point.measurement.channels
    station.flags |= rover.flags
    station.levels = rover.levels if rover.usable else None
    if others and others[0].usable and others[0].levels:
        found = gauges(others[0].levels, point.measurement.duration_s, terms.own_density(point.channels[1]))
        station.gauges = {kind: level * unit_of(point.channels[1])[1] for kind, level in found.items()}
    elif rover.usable:
        cause = f"is {' and '.join(others[0].flags).replace('_', ' ')}" if others else "is missing"
        station.flags["no_reference"] = f"the reference channel {cause}, so the levels are not corrected for time"
    return station


def _drop_strays(stations: Sequence[Station]) -> None:
    places_m = np.array([station.at_m for station in stations if station.at_m is not None])
    for station in stations:
        if station.at_m is not None:
            away_m = np.sort(np.linalg.norm(places_m - station.at_m, axis=1))[len(places_m) // 2]
            if away_m > FARTHEST_M and np.linalg.norm(station.at_m) > 0:
                station.flags["far_away"] = f"it lies {away_m / 1e3:.0f} km from the rest; correct its position"
                station.at_m = None


def _drop_deaf(stations: Sequence[Station]) -> None:
    """An unplugged loop still shows its amplifier's noise, and would pass for the best place."""
    hearing = [s.levels.residual * s.scale for s in stations if s.levels and s.levels.mains_hz]
    for station in stations:
        levels = station.levels
        if not (levels and hearing and "harmonics" in station.gauges) or levels.mains_hz or levels.coherence is None:
            continue
        if levels.coherence < _DEAF_COHERENCE and levels.residual * station.scale < _DEAF_DENSITY * min(hearing):
            station.flags["silent"] = "it shows none of the site's noise; check the loop's cable and measure again"
            station.levels = None
