"""A sounding beside a powerline and a fence, in a drifting field, with two reference loops against distant noise."""

from api.demos import SOUNDING, Scenario
from hardware_sim.apsu_bench import ApsuBench
from hardware_sim.site.noise import Broadband
from hardware_sim.site.site import Site
from hardware_sim.site.weather import StormyField


def _bench(seed: int, speed: float) -> ApsuBench:
    site = Site(seed, field=StormyField(drift_nt_per_s=0.02))
    site.noise.append(Broadband(seed))
    bench = ApsuBench(site, speed, references=2)
    bench.add_gps()
    return bench


SCENARIO = Scenario("sounding", _bench, SOUNDING)
