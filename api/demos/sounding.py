"""A sounding beside a powerline and a fence."""

from api.demos import Scenario
from hardware_sim.bench import Bench
from hardware_sim.site.site import Site

SCENARIO = Scenario(
    "sounding",
    lambda seed, speed: Bench(Site(seed), speed),
    {
        "mode": "fid",
        "name": "Demo sounding",
        "settings": {"moments_as": [0.15, 0.3, 0.55, 0.9, 1.4, 2.2, 3.6, 6.0], "stacks": 8, "recovery_s": 2.1},
    },
)
