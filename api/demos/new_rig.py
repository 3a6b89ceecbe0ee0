"""A rig that has yet to be commissioned. The demo tunes its loop."""

from api.demos import SOUNDING, Scenario
from hardware_sim.new_rig_bench import NewRigBench
from hardware_sim.site.site import Site

_TUNE = {
    "mode": "tune",
    "name": "Demo tuning",
    "settings": {"capacitors_uf": [10, 2.2, 0.47]},
    "site": SOUNDING["site"],
}

SCENARIO = Scenario("new-rig", lambda seed, speed: NewRigBench(Site(seed), speed), _TUNE)
