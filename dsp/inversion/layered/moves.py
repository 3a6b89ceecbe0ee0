"""The changes that the sampler proposes to each ground of a population.

Each gives new grounds, the layers whose signal they change, and the logarithm of the prior's ratio times the
proposal's. None says what becomes of the water fractions: `sampler` moves those along with it.
"""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Mask, Real
from dsp.inversion.layered.grounds import Grounds
from dsp.inversion.layered.prior import MATERIAL_TRAITS, MOST_LAYERS, TRAITS, USUAL_BOUNDARIES, Depths

_PLACE_STEPS, _TRAIT_STEPS, _WIDTH_STEPS = (0.004, 0.5), (0.02, 1.5), (0.15, 1.5)  # drawn evenly in their logarithm
_SITE_STEPS, _DIFFERENCE_SHARES = (0.05, 1.0), (0.15, 1.0)
_SPLIT_SDS = np.array([0.5, 1.0, 1.4])  # of the difference between the two materials of a split


@dataclass(frozen=True)
class Proposal:
    grounds: Grounds
    changed: Mask  # (grounds, slots)
    log_ratio: Real


class Moves:
    def __init__(self, random: np.random.Generator, depths: Depths) -> None:
        self._random, self._depths = random, depths

    def shift_boundary(self, grounds: Grounds) -> Proposal:
        """It cannot pass its neighbours. Half the time its width changes instead, or as well."""
        rows, new = _all(grounds)
        slots, exists = self._any_boundary(grounds)
        place = np.where(exists, grounds.place[rows, slots], 1.0)
        above, kind = grounds.slot_at(place), self._random.integers(3, size=len(rows))
        moved = place + (kind > 0) * self._step(_PLACE_STEPS, len(rows))
        new.place[rows, slots] = np.where(exists, moved, np.inf)
        new.traits[rows, slots, -1] += (kind != 1) * self._step(_WIDTH_STEPS, len(rows))
        keeps_order = ((grounds.place < place[:, None]) == (new.place < moved[:, None])).all(axis=1)
        return Proposal(new, _among(slots, above), np.where(exists & keeps_order, _traits_ratio(grounds, new), -np.inf))

    def change_material(self, grounds: Grounds, others: Grounds) -> Proposal:
        """Along one trait; or along the difference between two `others` at that depth, which knows their spread."""
        rows, new = _all(grounds)
        slots = np.argmax(grounds.used * self._random.random(grounds.place.shape), axis=1)
        place = grounds.place[rows, slots]
        middle = (place + self._next_place(grounds, place)) / 2
        one, other = (others.rows(picked) for picked in self._random.integers(len(others), size=(2, len(rows))))
        difference = one.traits[rows, one.slot_at(middle)] - other.traits[rows, other.slot_at(middle)]
        difference *= self._size(_DIFFERENCE_SHARES, len(rows))[:, None]
        along = np.eye(TRAITS)[self._random.integers(MATERIAL_TRAITS, size=len(rows))]
        step = np.where(
            rows[:, None] % 2 == self._random.integers(2),
            difference,
            along * self._step(_TRAIT_STEPS, len(rows))[:, None],
        )
        new.traits[rows, slots, :MATERIAL_TRAITS] += step[:, :MATERIAL_TRAITS]
        return Proposal(new, _among(slots), _traits_ratio(grounds, new))

    def change_site(self, grounds: Grounds) -> Proposal:
        rows, new = _all(grounds)
        new.site_trait += self._step(_SITE_STEPS, len(rows))
        return Proposal(new, new.used, (grounds.site_trait**2 - new.site_trait**2) / 2)

    def split_or_merge(self, grounds: Grounds) -> Proposal:
        """A boundary comes or goes (Green 1995).

        A material m splits into m + s d above and m - (1 - s) d below, and merging undoes that. The share s leaves m
        to the upper layer, to the lower, or as their mean by thickness.
        """
        rows, new = _all(grounds)
        random, boundaries, deepest = self._random, grounds.used.sum(axis=1) - 1, self._depths.deepest_place
        splits = random.random(len(rows)) < 0.5
        free = np.argmax(~grounds.used * random.random(grounds.place.shape), axis=1)
        going, exists = self._any_boundary(grounds)
        slots, is_possible = np.where(splits, free, going), np.where(splits, boundaries < MOST_LAYERS - 1, exists)
        place = np.where(splits | ~exists, random.uniform(0, deepest, len(rows)), grounds.place[rows, slots])
        above = grounds.slot_at(place)
        top, bottom = grounds.place[rows, above], self._next_place(grounds, place)
        share = np.choose(random.integers(4, size=len(rows)), [0.0, 1.0, *[(bottom - place) / (bottom - top)] * 2])[
            :, None
        ]

        material, gone = (grounds.traits[rows, at, :MATERIAL_TRAITS] for at in (above, slots))
        drawn = random.choice(_SPLIT_SDS, (len(rows), 1)) * random.standard_normal(material.shape)
        apart = np.where(splits[:, None], drawn, material - gone)
        whole = np.where(splits[:, None], material, material - share * apart)
        upper, lower = whole + share * apart, whole - (1 - share) * apart
        new.traits[rows, above, :MATERIAL_TRAITS] = np.where(splits[:, None], upper, whole)
        new.traits[rows, slots] = np.c_[lower, random.standard_normal(len(rows))]
        new.place[rows, slots] = np.where(splits & is_possible, place, np.inf)
        new.place[:, 0] = 0.0

        proposed = np.logaddexp.reduce([_log_normal(apart, sd) for sd in _SPLIT_SDS]) - np.log(len(_SPLIT_SDS))
        gain = _log_normal(upper) + _log_normal(lower) - _log_normal(whole) - proposed
        gain += np.log(USUAL_BOUNDARIES / np.maximum(boundaries + splits, 1))
        return Proposal(new, _among(slots, above), np.where(is_possible, np.where(splits, gain, -gain), -np.inf))

    def _next_place(self, grounds: Grounds, place: Real) -> Real:
        deepest = self._depths.deepest_place
        return np.asarray(
            np.minimum(np.where(grounds.place > place[:, None], grounds.place, deepest).min(axis=1), deepest)
        )

    def _any_boundary(self, grounds: Grounds) -> tuple[np.ndarray, np.ndarray]:
        """Its slot, and whether the ground has one."""
        used = grounds.used[:, 1:]
        return 1 + np.argmax(used * self._random.random(used.shape), axis=1), np.asarray(used.any(axis=1))

    def _size(self, between: tuple[float, float], count: int) -> Real:
        return log_uniform(self._random, between, count)

    def _step(self, between: tuple[float, float], count: int) -> Real:
        return self._size(between, count) * self._random.standard_normal(count)


def log_uniform(random: np.random.Generator, between: tuple[float, float], count: int) -> Real:
    return np.asarray(between[0] * (between[1] / between[0]) ** random.random(count))


def _all(grounds: Grounds) -> tuple[np.ndarray, Grounds]:
    rows = np.arange(len(grounds))
    return rows, grounds.rows(rows)


def _among(*slots: np.ndarray) -> Mask:
    return np.asarray((np.array(slots)[..., None] == np.arange(MOST_LAYERS)).any(axis=0))


def _traits_ratio(old: Grounds, new: Grounds) -> Real:
    return np.asarray((old.traits**2 - new.traits**2).sum(axis=(1, 2)) / 2)


def _log_normal(values: Real, sd: float = 1.0) -> Real:
    """Less a constant for each value."""
    return np.asarray(-np.sum((values / sd) ** 2, axis=1) / 2 - values.shape[1] * np.log(sd))
