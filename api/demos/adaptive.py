"""A sounding that chooses its own pulse moments, and stops when the water profile is resolved."""

from api.demos import SOUNDING, Scenario
from hardware_sim.bench import Bench
from hardware_sim.site.site import Site

SCENARIO = Scenario(
    "adaptive",
    lambda seed, speed: Bench(Site(seed), speed),
    {
        "mode": "adaptive",
        "name": "Demo adaptive sounding",
        "settings": {"target_percent": 25, "time_limit_min": 10, "recovery_s": 2.1},
        "site": SOUNDING["site"],
    },
)
