"""Steady-state trains at a site whose Larmor frequency lies 0.4 Hz from a powerline harmonic."""

from dataclasses import replace

from api.demos import SOUNDING, Scenario
from hardware_sim.bench import Bench
from hardware_sim.site.ground import PROTON_HZ_PER_NT, Aquifer, EarthField, LayeredGround
from hardware_sim.site.site import Site

_FIELD = EarthField(surface_nt=2149.6 / PROTON_HZ_PER_NT, anomaly_nt=3.0)
_LAYERS = (  # damp soil, a sand whose water table has a capillary fringe, and till
    Aquifer(0, 6, 0.04, t2star_s=0.06, t2_s=0.07, t1_s=0.1),
    Aquifer(6, 18, 0.28, t2star_s=0.18, t2_s=0.3, t1_s=0.45, graded_m=1.5),
    Aquifer(18, 100, 0.05, t2star_s=0.05, t2_s=0.06, t1_s=0.09),
)


def _bench(seed: int, speed: float) -> Bench:
    earth = replace(LayeredGround.earth, field_nt=_FIELD.surface_nt + _FIELD.anomaly_nt)
    return Bench(Site(seed, field=_FIELD, ground=LayeredGround(_LAYERS, earth=earth)), speed)


SCENARIO = Scenario(
    "steady-state",
    _bench,
    {
        "mode": "steady_state",
        "name": "Demo steady state",
        "settings": {
            "sequences": [
                {"polarity": "alternating"},
                {"polarity": "regular"},
                {"polarity": "alternating", "periods": 400, "pulse_length_s": 0.02},  # reaches deeper
            ],
            "currents_a": [70, 170, 25, 8, 110, 45],  # the first four span the range, and give the first profile
            "train_s": 15,
            "target_sd_nv": 2.5,
            "noise_s": 6,
        },
        "site": SOUNDING["site"],
    },
)
