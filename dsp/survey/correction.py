"""Takes the change of noise with time out of a survey, by the source amplitude ratio (thesis, equations 6.4, 6.5).

SAR(T) = level(reference, T) / level(reference, T0), and level(P, T0) = level(P, T) / SAR(T). Each kind of noise has
its own sources, so each has its own ratio. It holds while the roving loop hears the sources that the reference hears.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dsp.survey.likeness import Likeness
from dsp.survey.meter import Levels

_FEWEST_SPIKES = 3
_LEAST_FIELD = 0.3  # of the density; less cannot be told from an error in the amplifier's
_ALIKE = {"harmonics": 0.6, "spikes": 0.5, "residual": 0.15}  # unrelated harmonics reach about 0.3 by chance


@dataclass(frozen=True)
class Corrected:
    """A point's levels as they would have been at T0."""

    raw: float
    harmonics: float
    spike_amplitude: float
    residual: float
    density: float | None
    field_density: float | None
    sar: dict[str, float | None]  # per kind; None where the reference shows none of it, and the level is as measured


def field_density(levels: Levels, own_density: float) -> float | None:
    """The stacking density less the amplifier's own, which follows no source."""
    total = levels.stacking_density
    return total and math.sqrt(max(total**2 - own_density**2, (_LEAST_FIELD * total) ** 2))


def gauges(reference: Levels, duration_s: float, own_density: float) -> dict[str, float]:
    """The reference's level of each kind of noise that it shows well enough to go by."""
    spiky = reference.spikes_per_s * duration_s > _FEWEST_SPIKES - 0.5
    found = {
        "harmonics": reference.harmonics,
        "spikes": reference.spike_amplitude if spiky else 0.0,
        "residual": reference.residual,
        "density": field_density(reference, own_density),
    }
    return {kind: level for kind, level in found.items() if level}


def first_gauges(series: Sequence[dict[str, float]]) -> dict[str, float]:
    """T0 is when the reference first showed each kind, so that a new point never changes an earlier one."""
    return {kind: level for found in reversed(series) for kind, level in found.items()}


def correct(levels: Levels, now: dict[str, float], then: dict[str, float], own_density: float) -> Corrected:
    """`now` and `then` are the reference's gauges while `levels` were measured, and at T0."""
    sar = {kind: now[kind] / then[kind] if kind in now else None for kind in (*_ALIKE, "density")}
    harmonics, spikes, residual, density = (1 / (ratio or 1.0) for ratio in sar.values())
    parts = (levels.harmonics, levels.spikes, levels.residual)
    scaled = (part * factor for part, factor in zip(parts, (harmonics, spikes, residual), strict=True))
    return Corrected(
        raw=levels.raw * math.hypot(*scaled) / max(math.hypot(*parts), 1e-300),
        harmonics=levels.harmonics * harmonics,
        spike_amplitude=levels.spike_amplitude * spikes,
        residual=levels.residual * residual,
        density=levels.density and levels.density * density,
        field_density=(field := field_density(levels, own_density)) and field * density,
        sar=sar,
    )


def other_sources(likeness: Likeness, coherence: float | None) -> list[str]:
    """The kinds of noise in which the roving loop mostly hears something that the reference does not."""
    found = {"harmonics": likeness.harmonics, "spikes": likeness.spikes, "residual": coherence}
    return [kind for kind, alike in found.items() if alike is not None and alike < _ALIKE[kind]]
