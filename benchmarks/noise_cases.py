"""The shared scorecard's ten kinds of noise, across seeds and Larmor frequencies.

python -m benchmarks.noise_cases [--larmor HZ ...] [--cases NAME ...]
"""

import argparse
import dataclasses
import importlib.util
import shlex
import sys
import tempfile
from pathlib import Path

from tests.support.paths import SHARED

SPINWELL = f"{shlex.quote(sys.executable)} -m api.cli"


def load_scorecard():
    spec = importlib.util.spec_from_file_location("scorecard", SHARED / "scorecard.py")
    module = sys.modules["scorecard"] = importlib.util.module_from_spec(spec)
    sys.dont_write_bytecode = True  # the folder is not ours
    spec.loader.exec_module(module)
    return module


def moved(case, larmor_hz):
    """By whole harmonics, so that the case keeps its distance from the nearest."""
    spacing_hz = case.supplies[0].fundamental if case.supplies else 1.0
    return dataclasses.replace(case, larmor=case.larmor + spacing_hz * round((larmor_hz - case.larmor) / spacing_hz))


def main():
    scorecard, parser = load_scorecard(), argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--larmor", nargs="+", type=float, default=[820, 1400, 2130, 2550, 2980])
    parser.add_argument("--cases", nargs="+", default=list(scorecard.CASES))
    args, short = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder:
        for larmor_hz in args.larmor:
            print(f"Larmor frequency near {larmor_hz:g} Hz, seed {round(larmor_hz)}")
            for name in args.cases:
                case = moved(scorecard.CASES[name], larmor_hz)
                short += not scorecard.score(name, case, round(larmor_hz), SPINWELL, Path(folder))
    print(f"{short} of {len(args.larmor) * len(args.cases)} fall short")
    return bool(short)


if __name__ == "__main__":
    sys.exit(main())
