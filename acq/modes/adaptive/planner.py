"""After each round: stop, or where to spend the next."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from acq.modes.adaptive.settings import OPENING, AdaptiveSettings
from dsp.inversion.adaptive import Belief, next_pairs, pulse_noise_v
from dsp.inversion.smooth import LAYERS
from spinwell.analyses.profile.doubts import POOR_CHI2
from spinwell.analyses.profile.modelling import Experiment
from spinwell.documents.decays import Stop
from spinwell.results.sounding import SoundingResult
from spinwell.site.settings import SiteSettings

_RIG_FAULTS: tuple[Stop, ...] = ("low_current", "receiver_silent")  # findings that no further pulse can mend


@dataclass(frozen=True)
class Decision:
    moments: tuple[int, ...] = ()  # of the candidates, best first; each gets a pair of pulses
    uncertainty_percent: float | None = None
    stop: Stop | None = None


def next_round(
    so_far: SoundingResult | None,
    settings: AdaptiveSettings,
    site: SiteSettings,
    stacks: Mapping[int, int],
    before: Decision | None = None,
) -> Decision:
    """`stacks` counts the pulses sent at each candidate. With no profile to go by, pulses are spread evenly.

    The target must be met by a model that fits, and also in the round `before`, so that luck stops no sounding.
    """
    serious = {found["code"] for found in so_far.findings if found["severity"] == "serious"} if so_far else set()
    if fault := next((code for code in _RIG_FAULTS if code in serious), None):
        return Decision(stop=fault)
    if so_far and (quality := so_far.document["quality"]) and quality["grade"] == "no_water":
        return Decision(stop="no_water")
    if site.absent() or not (so_far and (measured := so_far.gated) and measured.has_signal):
        return Decision(tuple(sorted(OPENING, key=lambda moment: stacks.get(moment, 0))))
    experiment, data = Experiment.on(site, measured), measured.data
    kernel, depth_m = experiment.kernel(), settings.depth_m or experiment.layout.transmitter.size_m
    boundaries_m = kernel.boundaries(LAYERS)
    belief = Belief.after(data, kernel.layers(boundaries_m), boundaries_m)
    percent = 100 * float(belief.uncertainty(depth_m))
    earlier = before.uncertainty_percent if before else None
    if earlier is not None and max(earlier, percent) <= settings.target_percent and belief.chi2 <= POOR_CHI2:
        return Decision((), percent, "resolved")
    chosen = next_pairs(
        belief,
        experiment.kernel_at(settings.moments_as).layers(boundaries_m),
        pulse_noise_v(data, measured.stacks_used.astype(float)),
        # Pulses sent, not pulses used: a moment whose records are always spoilt must not be chosen for ever.
        np.array([stacks.get(moment, 0) for moment in range(len(settings.moments_as))]),
        depth_m,
        settings.round_pairs,
    )
    return Decision(tuple(chosen), percent)
