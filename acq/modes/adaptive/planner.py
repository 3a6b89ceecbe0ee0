"""After each round: stop, or where to spend the next."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from acq.jsonable import Document
from acq.modes.adaptive.settings import OPENING, AdaptiveSettings
from acq.profile.document import POOR_CHI2, has_signal
from acq.profile.modelling import Experiment, gated, usable_moments
from acq.site import SiteSettings
from dsp.inversion.adaptive import Belief, next_pairs, pulse_noise_v
from dsp.inversion.smooth import LAYERS

Stop = Literal["resolved", "no_water", "time_limit"]


@dataclass(frozen=True)
class Decision:
    moments: tuple[int, ...] = ()  # of the candidates, best first; each gets a pair of pulses
    uncertainty_percent: float | None = None
    stop: Stop | None = None


def decide(
    results: Document | None,
    settings: AdaptiveSettings,
    site: SiteSettings,
    stacks: Mapping[int, int],
    before: Decision | None = None,
) -> Decision:
    """`stacks` counts the pulses sent at each candidate. With no profile to go by, pulses are spread evenly.

    The target must be met by a model that fits, and also in the round `before`, so that luck stops no sounding.
    """
    if results and results["quality"] and results["quality"]["grade"] == "no_water":
        return Decision(stop="no_water")
    if not (results and has_signal(results)):
        return Decision(tuple(sorted(OPENING, key=lambda moment: stacks.get(moment, 0))))
    experiment, data = Experiment.of(results, site), gated(results)
    kernel, depth_m = experiment.kernel(), settings.depth_m or experiment.layout.transmitter.size_m
    boundaries_m = kernel.boundaries(LAYERS)
    belief = Belief.after(data, kernel.layers(boundaries_m), boundaries_m)
    percent = 100 * float(belief.uncertainty(depth_m))
    earlier = before.uncertainty_percent if before else None
    if earlier is not None and max(earlier, percent) <= settings.target_percent and belief.chi2 <= POOR_CHI2:
        return Decision((), percent, "resolved")
    used = {moment["index"]: moment["stacks_used"] for moment in usable_moments(results)}
    chosen = next_pairs(
        belief,
        experiment.kernel_at(settings.moments_as).layers(boundaries_m),
        pulse_noise_v(data, np.array(list(used.values()))),
        # Pulses sent, not pulses used: a moment whose records are always spoilt must not be chosen for ever.
        np.array([stacks.get(moment, 0) for moment in range(len(settings.moments_as))]),
        depth_m,
        settings.round_pairs,
    )
    return Decision(tuple(chosen), percent)
