"""The sequence of an adaptive sounding."""

from collections import Counter

from acq.modes.adaptive.planner import next_round
from acq.modes.adaptive.settings import OPENING, AdaptiveSettings
from acq.modes.adaptive.steps import AwaitSounding, ReadFieldDirection
from acq.modes.mode import Context
from acq.steps.basic import Checkpoint, Plan, Remember
from dsp.inversion.adaptive import PAIR
from spinwell.errors import InputError
from spinwell.kinds.adaptive import ROUND, RoundEntry
from spinwell.kinds.fid import DECAY
from spinwell.site.given import known_site
from spinwell.store.schema import data_of


def adaptive_sounding(settings: AdaptiveSettings, context: Context) -> Plan:
    """A dry run gets no results, so it sends the smallest and largest moments until the time limit: the worst case."""
    site = known_site({}, context.site)
    # A GPS may get its first fix after the run has begun.
    if absent := [key for key in site.absent() if not (key == "inclination_deg" and context.rig.position)]:
        raise InputError(f"an adaptive sounding needs the site's {' and '.join(absent)}; add that to the request")
    frequency_hz, searched = yield from settings.tune_within(context, settings.most_pulses - PAIR * len(OPENING))
    moments_as, most_pulses = settings.moments_as, settings.most_pulses - searched
    stacks = Counter(decay["moment"] for decay in data_of(DECAY, context.done))
    # An interrupted run first finishes its opening round, and any pair that was cut in two.
    wanted = [moment for moment in range(len(moments_as)) if stacks[moment] % PAIR]
    wanted += [moment for moment in OPENING if not stacks[moment]]
    decision = None
    while True:
        for moment in wanted:
            yield Checkpoint()
            for stack in range(stacks[moment], PAIR * (stacks[moment] // PAIR + 1)):
                yield settings.decay(frequency_hz, moment, float(moments_as[moment]), stack, context.rig)
                stacks[moment] += 1
        so_far = yield AwaitSounding()
        site = site.model_copy(update=(yield ReadFieldDirection()))
        decision = next_round(so_far, settings, site, stacks, decision)
        wanted = list(decision.moments[: max(0, most_pulses - stacks.total()) // PAIR])
        stop = decision.stop or (None if wanted else "time_limit")
        yield Remember(
            ROUND, RoundEntry(pulses=stacks.total(), uncertainty_percent=decision.uncertainty_percent, stop=stop)
        )
        if stop:
            return
