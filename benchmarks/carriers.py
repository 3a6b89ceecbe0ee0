"""How long current flows when a generator runs away, on the bench at real time and with the drivers' own pace.

python -m benchmarks.carriers [--trials 5]
"""

import argparse
import itertools
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from acq.modes.request import RunRequest
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.noise import Floor
from hardware_sim.site.site import Site
from spinwell.errors import StateError
from tests.support.rigs import PATIENCE_S, before_a_strong_pulse, engine_on, wait_for

LIMIT_S = 0.3
FAULTS = ("generator_carrier", "generator_endless_burst", "generator_free_runs")
_PULSE = {"moments_as": [5.6], "stacks": 2, "record_s": 0.3, "noise_s": 0.2, "recovery_s": 0.6, "find_larmor": False}
_TRAIN = {"sequences": [{"polarity": "regular"}], "currents_a": [140], "train_s": 2, "noise_s": 0, "rest_s": 1}
REQUESTS = {
    "pulse": RunRequest(settings=_PULSE),
    "train": RunRequest(mode="steady_state", settings=_TRAIN | {"avoid_noise": False, "find_larmor": False}),
}


@dataclass(frozen=True)
class Runaway:
    flowed_s: float  # by the bench's own record, from the first stray current until the relay had opened
    times_sent: int
    alarm: dict | None
    reason: str | None
    starts_again: bool


def quiet_bench(dialect, speed=1.0, seed=0):
    bench = Bench(Site(seed, noise=[], ground=CurveGround()), speed, dialect)
    bench.site.driven_water = Floor(seed)  # the water's answer to a train is slow to compute, and would delay samples
    bench.rig["transmitter"]["accept_unbounded_trains"] = True
    return bench


def runaway(bench, request, fault, folder):
    """The fault begins at full current, unwatched. The run is then started again, as a careless script would."""
    loop = bench.site.loop

    def spoil():
        if fault not in bench.faults:
            loop.relay_switches_s.clear()
            bench.faults.start(fault)

    with engine_on(bench, folder) as engine, before_a_strong_pulse(engine, spoil):
        run = engine.start(request)
        assert run.ended.wait(PATIENCE_S)
        try:
            assert engine.start(request).ended.wait(PATIENCE_S)
            starts_again = True
        except StateError:
            starts_again = False
        wait_for(lambda: not engine._hardware.interlock._acting)
        alarm = next((alarm for alarm in engine.status()["alarms"] if alarm["id"] == "stray_current"), None)
    switches_s = list(loop.relay_switches_s)
    began_s = loop.carriers[0].start_s if loop.carriers else switches_s[0]
    return Runaway(switches_s[1] - began_s, len(switches_s) // 2, alarm, run.reason, starts_again)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5)
    trials, failed = parser.parse_args().trials, False
    for dialect, kind, fault in itertools.product(("keysight", "rigol"), REQUESTS, FAULTS):
        found = []
        for seed in range(trials):
            with quiet_bench(dialect, seed=seed) as bench, tempfile.TemporaryDirectory() as folder:
                found.append(runaway(bench, REQUESTS[kind], fault, Path(folder)))
        flowed_s = [one.flowed_s for one in found]
        again = sum(one.times_sent > 1 or one.starts_again for one in found)
        alarms = sum(one.alarm is not None for one in found)
        print(
            f"{dialect:9}{kind:6}{fault:25} off after {statistics.median(flowed_s):.2f} s,"
            f" at worst {max(flowed_s):.2f} s; sent twice {again}; alarms {alarms} of {trials}",
            flush=True,
        )
        failed |= max(flowed_s) > LIMIT_S or again > 0 or alarms < trials
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
