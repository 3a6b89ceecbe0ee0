"""Seeded ground as a driller's log would give it, and the truth that a profile of it is judged by."""

from dataclasses import dataclass

import numpy as np

from hardware_sim.site.ground import Aquifer, LayeredGround
from hardware_sim.site.layers import lower_grade_m

BOTTOM_M = 150.0
# The range of the water fraction that surface NMR sees, and of T2 in seconds.
ROCKS = {
    "unsaturated": ((0.02, 0.08), (0.03, 0.10)),
    "clay": ((0.04, 0.15), (0.012, 0.028)),
    "till": ((0.02, 0.06), (0.03, 0.08)),
    "bedrock": ((0.004, 0.025), (0.06, 0.30)),
    "fine sand": ((0.18, 0.35), (0.08, 0.18)),
    "sand": ((0.20, 0.38), (0.15, 0.40)),
    "gravel": ((0.15, 0.30), (0.30, 0.70)),
    "sandstone": ((0.12, 0.22), (0.10, 0.30)),
}
AQUIFERS = ("fine sand", "sand", "gravel", "sandstone")
_FINENESS = 0.75


@dataclass(frozen=True)
class SeededSite:
    ground: LayeredGround
    rocks: tuple[str, ...]

    @property
    def aquifer_top_m(self):
        """Of the first sand, gravel or sandstone: the middle of its transition."""
        return next(layer.top_m for layer, rock in zip(self.ground.layers, self.rocks, strict=True) if rock in AQUIFERS)

    def aquifer_t2_s(self, above_m):
        """The mean of ln T2 over the water of the first aquifer, with any that adjoin it, down to this depth."""
        first = next(at for at, rock in enumerate(self.rocks) if rock in AQUIFERS)
        count = next((at for at, rock in enumerate(self.rocks[first:]) if rock not in AQUIFERS), len(self.rocks))
        layers = self.ground.layers[first:][:count]
        held_m = [layer.water * max(min(layer.bottom_m, above_m) - layer.top_m, 1e-9) for layer in layers]
        return np.exp(np.average(np.log([layer.t2_s for layer in layers]), weights=held_m))

    def water_at(self, depth_m):
        return self._held(depth_m).sum(axis=0)

    def water_above_m(self, depth_m):
        """The height of the column that the water above this depth would make."""
        edges_m = np.linspace(0, BOTTOM_M, 30_001)
        column_m = np.cumsum(self.water_at((edges_m[:-1] + edges_m[1:]) / 2) * np.diff(edges_m))
        return np.interp(depth_m, edges_m, np.r_[0, column_m])

    def t2_s(self, depth_m):
        """The mean of ln T2 over the water at this depth."""
        held = self._held(depth_m)
        return np.exp(np.log([layer.t2_s for layer in self.ground.layers]) @ held / held.sum(axis=0))

    def _held(self, depth_m):
        """Each layer's water fraction there."""

        def below(boundary_m, graded_m):
            if not graded_m:
                return 1.0 * (np.asarray(depth_m) >= boundary_m)
            return np.clip(0.5 + (np.asarray(depth_m) - boundary_m) / graded_m, 0, 1)

        layers = self.ground.layers
        return np.array(
            [
                one.water * (below(one.top_m, one.graded_m) - below(one.bottom_m, lower_grade_m(one, layers)))
                for one in layers
            ]
        )


def seeded_site(seed):
    """Two to six layers under the bench's 50 m square. The first aquifer begins between 2 and 25 m."""
    rng = np.random.default_rng([15, seed])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    count, top_m = int(rng.integers(2, 7)), between(2, 25)
    rocks, tops_m = ["unsaturated"], [0.0]
    if count > 2 and top_m > 6 and rng.random() < 0.6:  # a confined aquifer
        rocks.append(str(rng.choice(["clay", "till"])))
        tops_m.append(top_m * rng.uniform(0.25, 0.6))
    rocks.append(str(rng.choice(AQUIFERS)))
    tops_m.append(top_m)
    while len(rocks) < count:
        tops_m.append(tops_m[-1] + between(4, 20))
        tight = ["clay", "till", *["bedrock"] * 2 * (len(rocks) == count - 1)]
        choices = tight if rng.random() < (0.8 if rocks[-1] in AQUIFERS else 0.25) else AQUIFERS
        rocks.append(str(rng.choice([rock for rock in choices if rock != rocks[-1]])))

    layers, thickness_m = [], np.diff([*tops_m, BOTTOM_M])
    for at, (rock, bottom_m) in enumerate(zip(rocks, [*tops_m[1:], BOTTOM_M], strict=True)):
        water, t2_s = (between(*span) for span in ROCKS[rock])
        dephasing_per_s = between(8, 30) if rng.random() < 0.25 else between(0.3, 4)  # magnetic grains, or few
        graded = at and rng.random() < 0.5
        layer = Aquifer(
            tops_m[at],
            bottom_m,
            water,
            t2star_s=1 / (1 / t2_s + dephasing_per_s),
            t2_s=t2_s,
            t1_s=t2_s * between(1.1, 2.5),
            line="gaussian" if rng.random() < 0.25 else "lorentzian",
            t2_spread=rng.uniform(0.2, 0.6) if rng.random() < 0.3 else 0.0,
            graded_m=float(rng.uniform(0.3, 1) * min(8, *thickness_m[at - 1 : at + 1])) if graded else 0.0,
        )
        layers.append(layer)
    return SeededSite(LayeredGround(tuple(layers), fineness=_FINENESS), tuple(rocks))
