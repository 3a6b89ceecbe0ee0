"""One inversion for any set of measurements of a site (Grombacher 2022), which ends in grounds that fit them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Complex, Real
from dsp.earth.kernel import Layout
from dsp.inversion.layered.grounds import Grounds
from dsp.inversion.layered.likelihood import Anchor, Fitting
from dsp.inversion.layered.measurement import Measurement
from dsp.inversion.layered.prior import TRAITS, Depths, Material, material
from dsp.inversion.layered.sampler import Sampler
from dsp.inversion.smooth import ERROR_FLOOR, Phase

_TYPICAL_WATERS = 400
_FREE_WATER = Material(*np.array([[0.25], [0.3], [0.45], [0.0], [0.0]]))
_DETECTED_SD = 3.0


@dataclass(frozen=True)
class Effort:
    """A sweep is one of each move for each chain."""

    chains: int
    stages: int
    sweeps_per_stage: int
    burnt_sweeps: int
    kept_sweeps: int
    sweeps_per_draw: int


QUICK = Effort(32, 40, 1, 10, 30, 3)
THOROUGH = Effort(96, 60, 2, 80, 200, 8)


@dataclass(frozen=True)
class Posterior:
    grounds: Grounds  # each from the top down
    depths: Depths
    chi2: float  # of the mean prediction
    predicted_v: list[Complex]  # for each measurement, with the data's own phase
    phases_rad: Real | None  # that each source has over the kernel; None if each pulse moment was given its own
    shifts_hz: Real  # of each source's Larmor frequency, from its first guess
    detected_to_m: float  # the greatest depth at which the data would show 1 m of free water


def sample_posterior(
    layout: Layout,
    measurements: Sequence[Measurement],
    floor: float = ERROR_FLOOR,
    phase: Phase = "auto",
    effort: Effort = THOROUGH,
    seed: int = 0,
) -> Posterior:
    """The same data and seed give the same grounds."""
    random, depths = np.random.default_rng(seed), Depths(layout.transmitter.size_m)
    fitting = Fitting(layout, measurements, floor)
    anchor = _first_anchor(fitting, phase)
    typical = fitting.forward.shapes.of(material(random.standard_normal((_TYPICAL_WATERS, TRAITS))))
    sampler = Sampler(fitting.forward, depths, random, effort.chains)
    sampler.face(likelihood := fitting.likelihood(anchor, typical))
    sampler.anneal(effort.stages, effort.sweeps_per_stage)
    if effort is not QUICK:  # the rough model has done its work, and the grounds now know the phases better
        anchor = fitting.refined(replace(anchor, ground=sampler.in_cells(sampler.grounds)))
        sampler.face(likelihood := fitting.likelihood(anchor, typical))
    sampler.anneal(1, effort.burnt_sweeps)
    draws = []
    for _ in range(effort.kept_sweeps // effort.sweeps_per_draw):
        sampler.wander(effort.sweeps_per_draw)
        draws.append(sampler.grounds.from_the_top())
    grounds = Grounds.joined(draws)
    anchor = fitting.refined(replace(anchor, ground=sampler.in_cells(grounds)))
    predicted_v = fitting.predicted_v(anchor)
    misfit = fitting.weights * (np.concatenate([one.value_v.ravel() for one in measurements]) - predicted_v)
    parts_v = np.split(predicted_v, np.cumsum([one.value_v.size for one in measurements])[:-1])
    return Posterior(
        grounds,
        depths,
        float(np.sum(np.abs(misfit) ** 2)) / likelihood.count,
        [volts.reshape(one.value_v.shape) for volts, one in zip(parts_v, measurements, strict=True)],
        anchor.phases_rad if len(anchor.phases_rad) == len(anchor.shifts_hz) else None,
        anchor.shifts_hz,
        _detected_to_m(fitting, sampler.beta),
    )


def _first_anchor(fitting: Fitting, phase: Phase) -> Anchor:
    """The phases hold information, but only if the kernel explains them: "auto" tests whether it does."""
    common, misfit = fitting.rough_anchor()
    if phase == "common":
        return common
    count, gained, extra = fitting.gained_by_free_phases(common)
    by_chance = extra + 5 * np.sqrt(2 * extra) + 1
    if phase == "auto" and gained <= by_chance / 2:  # fitting the ground afresh could hardly double it
        return common
    forward = fitting.forward
    free, free_misfit = fitting.rough_anchor(common)
    if phase == "free" or misfit - free_misfit > max(1.0, free_misfit / count) * by_chance:
        return free
    return common if fitting.forward is forward else fitting.rough_anchor()[0]


def _detected_to_m(fitting: Fitting, beta: float) -> float:
    """As Legchenko's (2007) figure 12, with all moments and windows together."""
    forward = fitting.forward
    volts = np.tensordot(forward.shapes.of(_FREE_WATER)[0], forward.kernel_v, (0, 1))
    strength = np.sqrt(beta) * np.linalg.norm(fitting.weights * volts, axis=1) / np.diff(forward.edges_m) / _DETECTED_SD
    if not (strength >= 1).any():
        return 0.0
    last, centres_m = np.flatnonzero(strength >= 1)[-1], (forward.edges_m[:-1] + forward.edges_m[1:]) / 2
    return float(np.interp(0.0, -np.log(strength[last : last + 2] + 1e-300), centres_m[last : last + 2]))
