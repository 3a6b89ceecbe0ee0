"""Simulated sites, each with a rig and a run to show on it. Each module here offers a `SCENARIO`."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acq.discovery import offered
from acq.errors import InputError
from acq.jsonable import Document
from hardware_sim.bench import BaseBench
from hardware_sim.site.noise import Replay

SOUNDING: Document = {
    "mode": "fid",
    "name": "Demo sounding",
    "settings": {"moments_as": [0.15, 0.3, 0.55, 0.9, 1.4, 2.2, 3.6, 6.0], "stacks": 8, "recovery_s": 2.1},
    "site": {"loop": "square:50", "turns": 1, "inclination_deg": 65, "resistivity_ohm_m": 200},
}


@dataclass(frozen=True)
class Scenario:
    name: str
    bench: Callable[[int, float], BaseBench]  # from a seed and a speed
    request: Document
    operate: Callable[[Any, str], None] | None = None  # plays the crew in a demo, given the bench and the daemon's URL


def find_scenario(name: str) -> Scenario:
    scenarios: dict[str, Scenario] = {found.name: found for found in offered(sys.modules[__name__], "SCENARIO")}
    if name not in scenarios:
        raise InputError(f"there is no scenario {name!r}; choose one of {', '.join(scenarios)}")
    return scenarios[name]


def replayed_noise(path: Path, rms_v: float) -> Replay:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
            rate_hz, frames = wavfile.read(path)
    except Exception as error:  # scipy raises many kinds on a damaged file
        raise InputError(f"{path}: not a readable WAV file ({error}); check the path") from error
    samples = np.atleast_2d(frames.T).astype(float)
    if samples.shape[1] < 16 or not samples.std() > 0:
        raise InputError(f"{path}: empty, silent or not finite; give a recording of noise")
    return Replay(rms_v * (samples - samples.mean(axis=1, keepdims=True)) / samples.std(), rate_hz)
