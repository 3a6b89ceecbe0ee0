"""Known decays added to each real recording, against plain stacking.

python -m benchmarks.real_noise [--trials N]
"""

import argparse

import numpy as np

from tests.support.decays import rms
from tests.support.field_noise import real_trial
from tests.support.paths import SHARED


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    seeds = range(1000, 1000 + parser.parse_args().trials)
    print("recording  channels  Larmor frequency   RMS error  of plain stack  error / sigma  within 2 sigma")
    for name, channels in [("arrabal", 1), ("ppm", 1), ("phoenix", 1), ("phoenix", 4)]:
        for beside in (False, True):
            trials = [real_trial(SHARED, name, seed, beside, channels) for seed in seeds]
            ours, plain, sigmas = np.array(trials).swapaxes(0, 1)
            where = "beside a harmonic" if beside else "0.8 to 3 kHz"
            print(
                f"{name:10} {channels:8}  {where:17} {rms(ours):9.1%} {rms(plain):15.1%} {rms(sigmas):14.2f} "
                f"{np.mean(np.abs(sigmas) < 2):15.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
