"""The size and turns for a target depth."""

import math
from dataclasses import replace

from dsp.circuit.loop import cable_length_m, is_thin
from dsp.earth.layout import Earth, Loop
from spinwell.analyses.loop_plan.one_loop import planned_loop
from spinwell.analyses.loop_plan.settings import LoopPlanSettings
from spinwell.analyses.profile.doubts import reliable_depth_m
from spinwell.documents.loop_plan import PlannedLoop

TUNED_SHARE = 0.7  # of the current at resonance: the loop is then tuned to within its half-power width
_SIZES_M = (2, 3, 5, 7.5, 10, 15, 20, 25, 30, 40, 50, 60, 75, 100, 125, 150, 200, 300)
_TURNS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
_SIZES_TRIED = 6
_FEWEST_SIZES = 3


def is_tuned(plan: PlannedLoop) -> bool:
    return plan["bank"] is None or plan["bank"]["current_share"] >= TUNED_SHARE


def reach_m(plan: PlannedLoop) -> float:
    return plan["largest"]["depth_m"] if plan["largest"] else 0.0


def advised_loops(
    like: Loop, earth: Earth, settings: LoopPlanSettings, depth_m: float, cable_m: float
) -> list[PlannedLoop]:
    """The best of each size, the best first. `like` gives the shape and the azimuth.

    A loop that the bank tunes comes before any other. Of those that reach the depth, the best is the smallest that is
    as wide as the depth, since a narrower one detects water there but cannot place it; and it has the fewest turns.
    Of those that do not, the best is the deepest.
    """

    def rank(loop: Loop, plan: PlannedLoop) -> tuple[float, ...]:
        narrow_by_m = max(depth_m - math.sqrt(loop.lobe_area_m2), 0)
        return not is_tuned(plan), max(depth_m - reach_m(plan), 0), narrow_by_m, loop.size_m, loop.turns

    best = []
    for one_turn in _sizes(like, depth_m, cable_m):
        loops = [replace(one_turn, turns=turns) for turns in _TURNS if turns * cable_length_m(one_turn) <= cable_m]
        if plans := [(loop, planned_loop(loop, earth, settings)) for loop in loops if is_thin(loop, settings.cable)]:
            best.append(min(plans, key=lambda pair: rank(*pair)))
    return [plan for _, plan in sorted(best, key=lambda pair: rank(*pair))]


def _sizes(like: Loop, depth_m: float, cable_m: float) -> list[Loop]:
    """Round sizes and the largest that the cable makes, from the smallest that could reach the depth."""
    largest_m = min(math.floor(cable_m / cable_length_m(replace(like, size_m=1, turns=1))), _SIZES_M[-1])
    sizes_m = [*(size_m for size_m in _SIZES_M if size_m < largest_m), largest_m]
    loops = [replace(like, size_m=size_m, turns=1) for size_m in sizes_m]
    too_small = sum(reliable_depth_m(loop) < depth_m for loop in loops)
    return loops[max(0, min(too_small, len(loops) - _FEWEST_SIZES)) :][:_SIZES_TRIED]
