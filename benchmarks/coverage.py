"""How often the layered inversion's intervals hold the truth, on seeded bench sites of two to six layers.

python -m benchmarks.coverage [--sites 100] [--first 0]
"""

import argparse

import numpy as np

import spinwell
from acq.modes.fid.sequence import FidSettings
from tests.support.earth import CURRENTS_A, GatedSite
from tests.support.geology import seeded_site

MOMENTS_AS, STACKS = FidSettings().moments_as, 16
COLUMN_DEPTHS_M = (10, 20, 30)
_BOUNDS = ("low_95", "low", "high", "high_95")


def has_trains(seed):
    return seed % 3 == 2


def judged(seed, **settings):
    """For each quantity, rows of the truth, the estimate and its four bounds; and the profile.

    Two sites in three get the default sounding. The third gets four sequences of trains, at 8 currents for 30 s.
    """
    truth = seeded_site(seed)
    site = GatedSite(truth.ground, seed)
    if has_trains(seed):
        measured = site.trains(CURRENTS_A[1::2], 30.0)
    else:
        measured = site.results(MOMENTS_AS, dict.fromkeys(range(len(MOMENTS_AS)), STACKS))
    profile = spinwell.invert(measured, **site.site.model_dump(), **settings).to_dict()
    rows = {"column": [], "top": [], "t2": []}
    for depth_m in COLUMN_DEPTHS_M if profile["method"] == "layered" else ():
        layer = min(profile["layers"], key=lambda layer: abs(layer["bottom_m"] - depth_m))
        keys = ("water_above_m", *(f"water_above_{bound}_m" for bound in _BOUNDS))
        rows["column"].append([truth.water_above_m(layer["bottom_m"]), *(layer[key] for key in keys)])
    for aquifer in profile["aquifers"][:1]:
        top, t2 = (aquifer["bounds"][key] for key in ("top_m", "t2_s"))
        rows["top"].append([truth.aquifer_top_m, aquifer["top_m"], *(top[bound] for bound in _BOUNDS)])
        true_s = truth.aquifer_t2_s(profile["investigation_depth_m"])
        rows["t2"].append([true_s, np.sqrt(t2["low"] * t2["high"]), *(t2[bound] for bound in _BOUNDS)])
    return rows, profile


def coverage(rows):
    """Of the 68 % and of the 95 % intervals."""
    true, _, low_95, low, high, high_95 = np.array(rows).T
    return np.mean((low <= true) & (true <= high)), np.mean((low_95 <= true) & (true <= high_95))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="seed")
    asked = parser.parse_args()
    found = {}
    for seed in range(asked.first, asked.first + asked.sites):
        found[seed], profile = judged(seed)
        misses = {
            name: [round((r[1] - r[0]) / (r[4] - r[3]) * 2, 1) for r in rows] for name, rows in found[seed].items()
        }
        print(seed, "trains" if has_trains(seed) else "pulses", f"chi2 {profile['chi2']:.2f}", misses, flush=True)
    for kind, seeds in (
        ("all", found),
        ("pulses", [s for s in found if not has_trains(s)]),
        ("trains", filter(has_trains, found)),
    ):
        seeds = list(seeds)
        for name in ("column", "top", "t2"):
            rows = [row for seed in seeds for row in found[seed][name]]
            errors = np.array([row[1] / row[0] - 1 for row in rows])
            print(
                f"{kind:7}{name:7}{len(rows):4} intervals: {coverage(rows)[0]:.0%} and {coverage(rows)[1]:.0%} hold;",
                f"error {np.median(errors):+.1%} in the median, {np.median(np.abs(errors)):.1%} in size",
            )
        print(f"{kind:7}no aquifer found at {sum(not found[seed]['top'] for seed in seeds)} of {len(seeds)} sites")


if __name__ == "__main__":
    main()
