"""The processed files of one site, and whether they can be inverted together."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.inversion.layered.measurement import Measurement
from spinwell.analyses.profile import measurements
from spinwell.analyses.profile.stacks import GatedStacks
from spinwell.documents.decays import SoundingDocument
from spinwell.documents.trains import MeasuredTrain, TrainsDocument
from spinwell.errors import InputError
from spinwell.site.settings import SiteSettings

FEWEST_CURRENTS = 4
_ANOTHER_MOMENT = 1.15  # the least ratio between two that count apart
_SAME_FIELD_HZ = 15.0  # 350 nT: more than a day's drift, short of a great storm
_METRES_PER_DEGREE = 111_200.0


@dataclass(frozen=True)
class Source:
    """A sounding of decays with its stacks, or trains."""

    name: str
    document: SoundingDocument | TrainsDocument
    site: SiteSettings
    stacks: GatedStacks | None = None

    @property
    def trains(self) -> list[MeasuredTrain]:
        trains = self.document["trains"] if self.document.get("kind") == "steady_state" else []  # type: ignore[typeddict-item]
        return [train for train in trains if train["windows"]]

    @property
    def has_signal(self) -> bool:
        return self.stacks.has_signal if self.stacks else sum(train["detected"] for train in self.trains) >= 2

    @property
    def larmor_hz(self) -> float:
        return self.stacks.larmor_hz if self.stacks else float(np.mean(measurements.trains_larmor_hz(self.trains)))

    def measurements(self, number: int) -> list[Measurement]:
        return (
            [measurements.of_decays(self.stacks, number)]
            if self.stacks
            else measurements.of_trains(self.trains, number)
        )


def check_one_site(sources: Sequence[Source]) -> None:
    for one, other in itertools.combinations(sources, 2):
        if why := _difference(one, other):
            raise InputError(f"{one.name} and {other.name} are not of one site: {why}; invert them one at a time")


def check_currents(sources: Sequence[Source]) -> None:
    """Depth is told only by how the signal changes with the pulse moment."""
    if any(source.stacks for source in sources):
        return
    count, last_as = 0, 0.0
    for moment_as in sorted(train["pulse_moment_as"] for source in sources for train in source.trains):
        if moment_as > _ANOTHER_MOMENT * last_as:
            count, last_as = count + 1, moment_as
    if count < FEWEST_CURRENTS:
        raise InputError(
            f"the trains have {count} different {'current' if count == 1 else 'currents'}, too few to tell depth; "
            f"a profile needs at least {FEWEST_CURRENTS}, from weak to strong"
        )


def _difference(one: Source, other: Source) -> str | None:
    a, b = one.site, other.site
    if (a.loop, a.turns or 1, a.receiver) != (b.loop, b.turns or 1, b.receiver):
        return f"their loops differ ({a.loop} of {a.turns or 1} turns, and {b.loop} of {b.turns or 1})"
    if a.latitude_deg is not None and b.latitude_deg is not None:
        east_deg = math.remainder((a.longitude_deg or 0) - (b.longitude_deg or 0), 360) * math.cos(
            math.radians(a.latitude_deg)
        )
        apart_m = _METRES_PER_DEGREE * math.hypot(east_deg, a.latitude_deg - b.latitude_deg)
        if apart_m > a.layout(1.0).transmitter.size_m:
            return f"they lie {apart_m:.0f} m apart"
    if one.has_signal and other.has_signal and abs(one.larmor_hz - other.larmor_hz) > _SAME_FIELD_HZ:
        return f"their water answers at {one.larmor_hz:.0f} and {other.larmor_hz:.0f} Hz"
    return None
