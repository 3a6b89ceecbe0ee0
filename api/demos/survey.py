"""A noise survey of a field between a powerline, houses and a fence. The crew hurries, and so does the day."""

import contextlib
import time

from api.demos import Scenario
from hardware_sim.site.landscape import Landscape
from hardware_sim.survey_bench import ELECTRONICS_V_PER_RTHZ, SurveyBench, route


def _bench(seed: int, speed: float) -> SurveyBench:
    return SurveyBench(Landscape(seed, day_s=800.0), speed, tour=route(seed), pace_m_per_s=30.0)


def _operate(bench: SurveyBench, url: str) -> None:
    """Walks to each spot and presses the button, until the tour, the run or the daemon ends."""
    import httpx

    def order(what: str, not_before_s: float) -> bool:
        while (run := http.get("/status").json()["run"]) and not run["outcome"]:
            ready = run["prompt"] and bench.clock.now_s() >= not_before_s
            if ready and (not what or http.post(f"/runs/{run['id']}/survey/{what}").is_success):
                return True
            time.sleep(0.2)
        return False

    with (
        contextlib.suppress(httpx.HTTPError, KeyError),
        httpx.Client(base_url=f"{url}/api/v1", trust_env=False) as http,
    ):
        if all(order("", 0.0) and order("points", bench.walk_to(spot)) for spot in bench.tour):
            order("finish", 0.0)


_TARGET = {"loop": "square:50", "electronics_nv_per_rthz": 1e9 * ELECTRONICS_V_PER_RTHZ}
SCENARIO = Scenario(
    "survey",
    _bench,
    {"mode": "noise_map", "name": "Demo survey", "settings": {"duration_s": 6, "larmor_hz": 2125.4, "target": _TARGET}},
    _operate,
)
