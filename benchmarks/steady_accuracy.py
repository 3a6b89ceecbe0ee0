"""Steady-state windows against the truth, beside a harmonic 40 times the signal that wanders as a real grid did."""

import argparse

import numpy as np

from dsp.steady.noise import assumed_noise
from dsp.steady.planner import Bounds, Sequence, plan_train
from tests.support.paths import SHARED
from tests.support.trains import Synthetic, comb, recorded_mains

LARMOR_HZ, HARMONIC_V = 2149.6, 4e-6
CASES = {  # periods, pulse (s), alternating, harmonics, spikes per second
    "200 regular, lone harmonic": (200, 0.01, False, {43: HARMONIC_V}, 0),
    "200 alternating, lone harmonic": (200, 0.01, True, {43: HARMONIC_V}, 0),
    "200 regular, comb, spikes": (200, 0.01, False, comb(HARMONIC_V), 1),
    "200 alternating, comb, spikes": (200, 0.01, True, comb(HARMONIC_V), 1),
    "400 regular, comb, spikes": (400, 0.01, False, comb(HARMONIC_V), 1),
    "800 regular, comb, spikes": (800, 0.04, False, comb(HARMONIC_V), 1),
    "400 regular, lone harmonic": (400, 0.01, False, {43: HARMONIC_V}, 0),
    "800 regular, lone harmonic": (800, 0.04, False, {43: HARMONIC_V}, 0),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trains", type=int, default=14, help="of 60 s, per case")
    trains, grids = parser.parse_args().trains, sorted((SHARED / "data" / "mains").glob("*.wav"))
    grids = [recorded_mains(path) for path in grids]
    print(f"{'':32}{'worst window':>14}{'median':>8}{'rms z':>7}{'within 2 sd':>13}")
    for name, (periods, pulse_s, alternating, harmonics, spikes) in CASES.items():
        plan = plan_train(LARMOR_HZ, Sequence(periods, pulse_s, alternating), assumed_noise(LARMOR_HZ, 50), Bounds())
        shares, scores = [], []
        for seed in range(trains):
            train = Synthetic(
                plan.frequency_hz,
                LARMOR_HZ,
                periods,
                plan.cycles,
                alternating,
                seconds=60,
                rate_hz=20_000,
                harmonics=harmonics,
                mains=grids[seed % 2],
                mains_from_s=60 * (seed // 2 % 7),
                spikes_per_s=spikes,
                seed=seed,
            )
            share, score = train.errors(train.process())
            shares.append(share)
            scores.append(score)
        rms, covered = np.sqrt(np.mean(np.square(scores))), np.mean(np.abs(scores) < 2)
        print(f"{name:32}{np.max(shares):14.1%}{np.median(shares):8.1%}{rms:7.2f}{covered:13.0%}")


if __name__ == "__main__":
    main()
