"""Split a record into harmonics, spikes and the rest.

Spikes bias the harmonic fit, and small ones show only once the harmonics are gone, so the two steps take turns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Mask, Real
from dsp.noise.fundamental import CombSearch
from dsp.noise.harmonics import Supply
from dsp.noise.spectrum import Spectrum
from dsp.noise.spikes import Ensemble, SpikeFinder

MOST_SUPPLIES = 3
_DRIFT_HZ = 0.35  # how far a known supply is sought from where it was in the last record
_SIGNAL_CLEARANCE_HZ = 35.0
_MOST_STEPS, _MOST_ROUNDS = 12, 5
_ECHO = 6.0  # a spike echoes at 1 / cycles of its size; this allows for several spikes, and for the bent track
_CONVERGED = 0.03  # a step that gains under this share of the residual's chi-square leaves far less to gain
_SEARCH_EVERY = 6
_SHORTEST_S = 0.06  # three mains cycles
_TYPICAL_BAND_HZ = 2000.0


@dataclass(frozen=True)
class Separation:
    residual: Real  # (channels, samples), less the harmonics. Spikes are still in it; lost samples are meaningless.
    good: Mask  # neither lost, clipped nor within a spike, in any channel
    spikes: Mask
    supplies: tuple[Supply, ...]
    energy: Real | None  # of the last search for spikes, to add to an `Ensemble`


class Separator:
    """For records of up to a few seconds; cut a longer recording into such pieces.

    It remembers the supplies from one record to the next, which saves searching for them.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        signal_hz: float | None = None,
        *,
        harmonics: bool = True,
        spikes: bool = True,
        mains_hz: float | None = None,
    ) -> None:
        """`signal_hz` is where a signal may lie. With `mains_hz`, only one supply is sought, within 1 Hz of it."""
        self._rate_hz, self._harmonics, self._mains_hz = sample_rate_hz, harmonics, mains_hz
        self._ignore_hz = (signal_hz - _SIGNAL_CLEARANCE_HZ, signal_hz + _SIGNAL_CLEARANCE_HZ) if signal_hz else None
        self.finder = SpikeFinder(sample_rate_hz, signal_hz or _TYPICAL_BAND_HZ) if spikes else None
        self._known_hz: list[float] = []
        self._searched_power, self._unsearched = 0.0, 0

    def separate(
        self,
        samples: Real,
        ensemble: Ensemble | None = None,
        signal: Callable[[Real, Mask], Real | None] | None = None,
    ) -> Separation:
        """`samples` is (channels, samples), with NaN where lost, clipped or to be ignored.

        `signal` estimates the wanted signal in a residual, so that a strong one is not taken for a spike.
        """
        present = np.asarray(np.isfinite(samples).all(axis=0))
        residual = samples.astype(float) if present.all() else np.where(present, samples, 0.0)
        spikes: Mask = np.zeros(len(present), bool)
        supplies, energy = [], None
        if np.count_nonzero(present) < 16:
            return Separation(residual, present, spikes, (), None)
        residual -= residual.sum(axis=1, keepdims=True) / np.count_nonzero(present)
        if self.finder:
            spikes = self.finder.giants(residual, present)
        good = present & ~spikes
        modelling = self._harmonics and np.count_nonzero(good) >= _SHORTEST_S * self._rate_hz
        if modelling:
            supplies = self._fit_known(residual, good)
        for round_ in range(_MOST_ROUNDS):
            if modelling and round_ < 2 and not self._as_quiet_as_before(residual, good, supplies):
                self._fit_new(residual, good, supplies)  # again once spikes are out, for they can hide a faint supply
                self._searched_power, self._unsearched = float(np.vdot(residual, residual * good)), 0
            if self.finder is None:
                break
            wanted = signal(residual, good) if signal else None
            cycles = min((supply.fundamental_hz for supply in supplies), default=0) * len(good) / self._rate_hz
            echoes = (good, min(0.3, (_ECHO / cycles) ** 2)) if supplies else None
            found, energy = self.finder.find(residual, present, ensemble, wanted, echoes)
            if np.array_equal(found, spikes):
                break
            spikes, good = found, present & ~found
            self._refit(residual, good, supplies)
        self._known_hz = [supply.fundamental_hz for supply in supplies] or self._known_hz
        return Separation(residual, good, spikes, tuple(supplies), energy)

    def _search(
        self, residual: Real, good: Mask, padding: int, fitted: Sequence[Supply] = ()
    ) -> tuple[Spectrum, CombSearch]:
        spectrum = Spectrum.of(residual, good, self._rate_hz, padding)
        fitted_hz = [supply.fundamental_hz for supply in fitted]
        return spectrum, CombSearch(spectrum, len(good) / self._rate_hz, self._ignore_hz, fitted_hz)

    def _as_quiet_as_before(self, residual: Real, good: Mask, supplies: list[Supply]) -> bool:
        """Whether the known supplies leave what they left when last no other was found, a few records ago."""
        self._unsearched += 1
        if not supplies or len(supplies) < len(self._known_hz) or self._unsearched >= _SEARCH_EVERY:
            return False
        return bool(0.94 * self._searched_power < np.vdot(residual, residual * good) < 1.06 * self._searched_power)

    def _fit_known(self, residual: Real, good: Mask) -> list[Supply]:
        supplies: list[Supply] = []
        for known_hz in [self._mains_hz] if self._mains_hz else self._known_hz:
            spectrum, search = self._search(residual, good, 2, supplies)
            self._add(search.near(known_hz, 1.5 if self._mains_hz else _DRIFT_HZ), spectrum, residual, good, supplies)
        self._converge(residual, good, supplies)
        if len(supplies) > 1:
            self._refit(residual, good, supplies)
        return supplies

    def _fit_new(self, residual: Real, good: Mask, supplies: list[Supply]) -> None:
        while not self._mains_hz and len(supplies) < MOST_SUPPLIES:
            if not self._search(residual, good, 1, supplies)[1].has_lines():
                return
            spectrum, search = self._search(residual, good, 2, supplies)
            if not self._add(search.anywhere(), spectrum, residual, good, supplies):
                return
            self._converge(residual, good, supplies)
            self._refit(residual, good, supplies)

    def _add(
        self, fundamental_hz: float | None, spectrum: Spectrum, residual: Real, good: Mask, supplies: list[Supply]
    ) -> bool:
        # What an imperfect fit leaves of one supply looks like another at the same frequency.
        apart_hz = 0.1 * self._rate_hz / len(good)
        if fundamental_hz is None or any(abs(fundamental_hz - other.fundamental_hz) < apart_hz for other in supplies):
            return False
        supplies.append(Supply(fundamental_hz, residual.shape, self._rate_hz, spectrum, self._ignore_hz))
        supplies[-1].improve(residual, good, track=False)
        return True

    def _refit(self, residual: Real, good: Mask, supplies: list[Supply]) -> None:
        """With a spike or another supply out of the way the floor is lower, and shows more of each track."""
        if supplies and good.any():
            spectrum = Spectrum.of(residual, good, self._rate_hz)
            for supply in supplies:
                supply.measure_noise(spectrum)
            self._converge(residual, good, supplies)

    def _converge(self, residual: Real, good: Mask, supplies: list[Supply]) -> None:
        for _ in range(_MOST_STEPS):
            if sum(supply.improve(residual, good, track=True) for supply in supplies) < _CONVERGED * residual.size:
                return
