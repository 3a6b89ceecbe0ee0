"""Calibrates bench rigs whose receivers are far from nominal, and holds their soundings to the truth at the loop.

python -m benchmarks.calibration [--seeds N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import spinwell
from hardware_sim.apsu_bench import ApsuBench
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.noise import Floor
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Site
from tests.support.calibrating import calibrate
from tests.support.rigs import engine_on, run_to_end

SOUNDING = {"moments_as": [0.3, 0.6, 1.2, 2.4], "stacks": 2, "noise_s": 0.3, "recovery_s": 2.0, "find_larmor": False}
OFF = "receiver_off_nominal"


def quiet(seed):
    return Site(seed, ground=CurveGround(), noise=[Floor(seed, 3e-10)])


CASES = {  # the bench, its faults, and how far the pulses are above the water (Hz)
    "ordinary site": (lambda seed: Bench(Site(seed), 20), [OFF], 0.0),
    "quiet site": (lambda seed: Bench(quiet(seed), 20), [OFF], 0.0),
    "quiet, Q of 10, 3 Hz off": (lambda seed: Bench(quiet(seed), 20), [OFF, "receiver_narrow"], 3.0),
    "quiet, boxes": (lambda seed: ApsuBench(quiet(seed), 8, references=2), [OFF], 0.0),
}


def misses(engine, bench, offset_hz):
    """For each moment: the errors of amplitude and phase in standard deviations, then in percent and degrees."""
    run = run_to_end(engine, SOUNDING | {"transmit_frequency_hz": bench.site.field.larmor_hz(0) + offset_hz})
    assert run.outcome == "complete", run.reason
    pulses, found = bench.site.loop.emissions()[-run.records_stored :], spinwell.process(run.writer.path)
    for moment in found.to_dict()["moments"]:
        pulse = min(pulses, key=lambda pulse: abs(pulse.moment_as - moment["pulse_moment_as"]))
        true_nv = 1e9 * sum(amplitude_v for amplitude_v, _ in bench.site.water.after(pulse, Receiver()))
        error_nv, error_rad = moment["amplitude_nv"] - abs(true_nv), moment["phase_rad"] - np.angle(true_nv)
        in_sds = error_nv / moment["amplitude_sd_nv"], error_rad / moment["phase_sd_rad"]
        yield *in_sds, 100 * error_nv / abs(true_nv), np.degrees(error_rad)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    seeds = range(parser.parse_args().seeds)
    for name, (make, faults, offset_hz) in CASES.items():
        before, after = [], []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder, make(seed) as bench, engine_on(bench, Path(folder)) as engine:
                for fault in faults:
                    bench.faults.start(fault)
                before += misses(engine, bench, offset_hz)
                run = calibrate(engine, bench, {})
                assert run.outcome == "complete", run.reason
                engine.calibration.use(spinwell.process(run.writer.path).to_dict()["measured"])
                after += misses(engine, bench, offset_hz)
        for state, rows in (("uncalibrated", np.array(before)), ("calibrated", np.array(after))):
            rms, mean = np.sqrt((rows[:, :2] ** 2).mean(axis=0)), rows[:, 2:].mean(axis=0)
            print(
                f"{name}, {state}: rms {rms[0]:.2f} and {rms[1]:.2f} sd; mean {mean[0]:+.1f} % and {mean[1]:+.1f} deg"
            )


if __name__ == "__main__":
    main()
