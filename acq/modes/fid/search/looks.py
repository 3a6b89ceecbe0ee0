"""Where the water could be, and the pulses that would find it there.

A pulse of length t tips water that is d off resonance by sinc(d t) of its best, with nulls at multiples of 1 / t.
So each pulse is as short as the rig's current allows. Wherever it was tipped from, the water answers at its own
frequency.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from acq.rig import Rig
from acq.rig.limits import sendable_band_hz, transmitter_limits
from drivers.roles.transmitter import Burst
from spinwell.analyses.larmor_search import REACH_CYCLES
from spinwell.documents.larmor_search import FieldSource, Purpose
from spinwell.errors import InputError
from spinwell.kinds.larmor_search import SearchEntry
from spinwell.site.reference_field import PROTON_HZ_PER_T

HZ_PER_NT = 1e-9 * PROTON_HZ_PER_T
# How far the water's field may be from each source's. Iron nearby misleads a magnetometer, and magnetic rock a model.
_DOUBT_NT: dict[FieldSource, float] = {"magnetometer": 2500.0, "site": 2500.0, "model": 4000.0}
_MOST_DOUBT_NT = 6500.0  # where sources disagree; a loop that is tuned to the first takes little current beyond
_EARTH_NT = (22_000.0, 67_000.0)
_SHORTEST_S, _LONGEST_WIDE_S = 0.01, 0.02
_CURRENT_SHARE = 0.8  # of the limit, since a loop takes more current once it is on tune
_MOMENT_PLACES = (0.55, 0.87, 0.25)  # in the logarithmic range of moments: the middle, deep water, shallow water
_DRIFT_MARGIN_HZ = 10.0  # inside the band, for the field to move into


@dataclass(frozen=True)
class Trial:
    """Equal pulses, which are stacked."""

    purpose: Purpose
    frequency_hz: float
    length_s: float
    moment_as: float

    def burst(self, inverted: bool) -> Burst:
        """Cut to whole cycles, so that it is neither longer nor stronger than planned."""
        cycles = math.floor(self.length_s * self.frequency_hz)
        return Burst(self.frequency_hz, cycles, self.moment_as / self.length_s, inverted)


def field_range(known_hz: Mapping[FieldSource, float], followed_hz: float | None) -> SearchEntry:
    """Around the first of the sources, and out to any other that disagrees."""
    source, expected_hz = next(iter(known_hz.items()))
    doubt_hz, most_hz = HZ_PER_NT * _DOUBT_NT[source], HZ_PER_NT * _MOST_DOUBT_NT
    return {
        "expected_hz": round(expected_hz, 2),
        "expected_from": source,
        "lowest_hz": max(min(expected_hz - doubt_hz, *known_hz.values()), expected_hz - most_hz),
        "highest_hz": min(max(expected_hz + doubt_hz, *known_hz.values()), expected_hz + most_hz),
        "followed_hz": followed_hz,
    }


def open_range(rig: Rig, typed_hz: tuple[float, float] | None, followed_hz: float | None) -> SearchEntry:
    """The typed range, or else any field on Earth, as far as the rig can send."""
    (low_hz, high_hz), band_hz = typed_hz or (HZ_PER_NT * field_nt for field_nt in _EARTH_NT), sendable_band_hz(rig)
    low_hz, high_hz = max(low_hz, band_hz[0]), min(high_hz, band_hz[1])
    if low_hz > high_hz:
        raise InputError(f"the rig can send only {band_hz[0]:g} to {band_hz[1]:g} Hz; search within that range")
    return {
        "expected_hz": round((low_hz + high_hz) / 2, 2),
        "expected_from": "typed" if typed_hz else "none",
        "lowest_hz": low_hz,
        "highest_hz": high_hz,
        "followed_hz": followed_hz,
    }


def looks(rig: Rig, sought: SearchEntry, moments_as: tuple[float, float], longest_s: float) -> list[Trial]:
    """The likeliest first: three moments at the expected frequency, and then each of them outwards."""
    limits = transmitter_limits(rig, sought["expected_hz"])
    most_a = min(limits.most_current(sought[end])[0] for end in ("lowest_hz", "highest_hz"))
    current_a = _CURRENT_SHARE * min(most_a, limits.amps_per_volt * limits.level_vpp[1] / 2)
    longest_s = min(longest_s, limits.max_pulse_s)

    def shaped(place: float, most_s: float) -> Trial:
        moment_as = moments_as[0] * (moments_as[1] / moments_as[0]) ** place
        length_s = min(max(moment_as / current_a, _SHORTEST_S), most_s, longest_s)
        return Trial("look", sought["expected_hz"], length_s, min(moment_as, current_a * length_s))

    wide = shaped(_MOMENT_PLACES[0], _LONGEST_WIDE_S)
    others = [
        trial for trial in dict.fromkeys(shaped(place, longest_s) for place in _MOMENT_PLACES[1:]) if trial != wide
    ]
    stepped = [step for trial in others for step in _outwards(trial, sought, rig)]
    return [wide, *others, *_outwards(wide, sought, rig), wide, *stepped]  # twice, for weak water where it is expected


def _outwards(trial: Trial, sought: SearchEntry, rig: Rig) -> list[Trial]:
    step_hz, centre_hz, band_hz = 2 * REACH_CYCLES / trial.length_s, trial.frequency_hz, sendable_band_hz(rig)
    step_hz = min(step_hz, 2 * REACH_CYCLES / _SHORTEST_S)  # or a still shorter pulse would outrun the pipeline
    low_hz = min(centre_hz, max(sought["lowest_hz"], band_hz[0] + _DRIFT_MARGIN_HZ))
    high_hz = max(centre_hz, min(sought["highest_hz"], band_hz[1] - _DRIFT_MARGIN_HZ))
    steps = range(round((low_hz - centre_hz) / step_hz), round((high_hz - centre_hz) / step_hz) + 1)
    frequencies_hz = (min(max(centre_hz + step * step_hz, low_hz), high_hz) for step in sorted(steps, key=abs) if step)
    return [replace(trial, frequency_hz=round(frequency_hz, 2)) for frequency_hz in frequencies_hz]
