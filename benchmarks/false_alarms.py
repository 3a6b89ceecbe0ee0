"""How often noise alone is called water, and how weak a signal is found.

python -m benchmarks.false_alarms [--moments N]
"""

import argparse

import numpy as np

from hardware_sim.site.noise import Fence, Floor, Mains
from tests.support.decays import Truth, sounding_of, times
from tests.support.field_noise import bench_noise

SHAPE, T_S = (20, 4, 1, 10_000), times()


def tone(seed):
    rng = np.random.default_rng(seed)
    return 3e-7 * np.cos(2 * np.pi * (rng.normal(2150, 0.5, (*SHAPE[:3], 1)) * T_S + rng.random((*SHAPE[:3], 1))))


CASES = {
    "dry ground": ([], lambda seed: 0),
    "4 uV harmonic on the transmit frequency, and a fence": ([Mains(0, harmonic_v=4e-6), Fence(0)], lambda seed: 0),
    "the same from a steady grid": ([Mains(0, harmonic_v=4e-6, wander=0.02)], lambda seed: 0),
    "10 nV harmonics, too faint to model": ([Mains(0, harmonic_v=1e-8)], lambda seed: 0),
    "a lone wandering 300 nV line": ([], tone),
    "a real 50 nV decay (should be found)": ([], lambda seed: Truth(5e-8, frequency_hz=2149.0).wave(T_S)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moments", type=int, default=400)
    seeds = range(parser.parse_args().moments // SHAPE[0])
    for name, (sources, extra) in CASES.items():
        soundings = (
            sounding_of(bench_noise([Floor(seed), *sources], SHAPE, seed=seed) + extra(seed), 10_000.0, 2150.0)
            for seed in seeds
        )
        detected = [moment.decay.detected for sounding in soundings for moment in sounding.moments]
        print(f"{name:55} {sum(detected):4} of {len(detected)} moments detected", flush=True)


if __name__ == "__main__":
    main()
