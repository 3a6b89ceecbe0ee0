"""Tuning capacitors. Those of a bank are switched in parallel, so their capacitances add."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_FINEST_F = 1e-10  # sums that are closer than this count as the same


@dataclass(frozen=True)
class Combination:
    capacitors_f: tuple[float, ...]  # the largest first

    @property
    def capacitance_f(self) -> float:
        return math.fsum(self.capacitors_f)


def resonance_hz(inductance_h: float, capacitance_f: float) -> float:
    """f0 = 1 / (2 pi sqrt(L C))."""
    return 1 / (2 * math.pi * math.sqrt(inductance_h * capacitance_f))


def tuning_capacitance_f(inductance_h: float, frequency_hz: float) -> float:
    """C = 1 / (omega^2 L)."""
    return 1 / ((2 * math.pi * frequency_hz) ** 2 * inductance_h)


def nearest(bank_f: Sequence[float], wanted_f: float) -> Combination:
    """The capacitors whose sum is nearest to `wanted_f`, and of equal sums the fewest. At least one is used."""
    fewest: dict[int, tuple[float, ...]] = {0: ()}  # by their sum, in steps of _FINEST_F
    for capacitor_f in sorted(bank_f, reverse=True):
        for total, used in list(fewest.items()):
            if total * _FINEST_F >= wanted_f:  # more would only be further off
                continue
            grown = total + max(1, round(capacitor_f / _FINEST_F))
            if grown not in fewest or len(used) + 1 < len(fewest[grown]):
                fewest[grown] = (*used, capacitor_f)
    del fewest[0]
    return Combination(fewest[min(fewest, key=lambda total: abs(total * _FINEST_F - wanted_f))])
