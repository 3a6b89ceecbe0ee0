"""The demo sounding on the smallest rig: one loop and a PicoScope that chooses its own ranges."""

from api.demos import SOUNDING, Scenario
from hardware_sim.bench import Bench
from hardware_sim.site.site import Site


def _bench(seed: int, speed: float) -> Bench:
    bench = Bench(Site(seed), speed)
    bench.rig["digitizer"]["ranges_v"] = ["auto", "auto"]
    return bench


SCENARIO = Scenario("picoscope", _bench, SOUNDING)
