"""Steady-state trains at a site whose Larmor frequency lies 0.4 Hz from a powerline harmonic."""

from api.demos import Scenario
from hardware_sim.bench import Bench
from hardware_sim.site.ground import PROTON_HZ_PER_NT, EarthField
from hardware_sim.site.site import Site

_FIELD = EarthField(surface_nt=2149.6 / PROTON_HZ_PER_NT, anomaly_nt=3.0)

SCENARIO = Scenario(
    "steady-state",
    lambda seed, speed: Bench(Site(seed, field=_FIELD), speed),
    {
        "mode": "steady_state",
        "name": "Demo steady state",
        "settings": {
            "sequences": [{"polarity": "regular"}, {"polarity": "alternating"}],
            "currents_a": [15, 30, 60, 100, 170],
            "train_s": 40,
            "target_sd_nv": 2.5,
            "noise_s": 6,
        },
    },
)
