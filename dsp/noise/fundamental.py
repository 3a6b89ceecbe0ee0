"""Find a supply's fundamental from the comb of its harmonics."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dsp.arrays import Mask, Real
from dsp.noise.spectrum import Spectrum

GRID_HZ = (45.0, 65.0)
RAILWAY_HZ = (16.2, 17.2)
_TOP_HZ, _MOST_ORDERS = 5000.0, 150
_LINE = 14.0  # power over the floor; noise alone reaches it about once in a million lines
_SIGNIFICANT, _STILL_THERE = 6.0, 4.5  # standard deviations of the comb's score, for a new and a known supply


class CombSearch:
    def __init__(
        self,
        spectrum: Spectrum,
        record_s: float,
        ignore_hz: tuple[float, float] | None,
        fitted_hz: Sequence[float] = (),
    ) -> None:
        """`ignore_hz` is a band that may hold signal. What is left of the `fitted_hz` supplies is no new comb."""
        self._step_hz, self._record_s, self._first = spectrum.step_hz, record_s, not fitted_hz
        self._prominence = spectrum.prominence()[: int(_TOP_HZ / spectrum.step_hz)]
        if ignore_hz:
            self._prominence[max(0, int(ignore_hz[0] / self._step_hz)) : int(ignore_hz[1] / self._step_hz) + 1] = 1.0
        for fundamental_hz in fitted_hz:
            turns = np.arange(len(self._prominence)) * (self._step_hz / fundamental_hz)
            self._prominence[np.abs(turns - np.rint(turns)) < min(0.15, 2.5 / record_s / fundamental_hz)] = 1.0
        self._power, self._flank = spectrum.power, max(1, round(min(3 / record_s, 25.0) / self._step_hz))

    @cached_property
    def _score(self) -> Real:
        score = np.log1p(self._prominence)  # so that many lines outvote one strong one
        return np.asarray((score - score.mean()) / max(score.std(), 1e-9))

    def _are_lines(self, at: np.ndarray, prominence: float) -> Mask:
        """Peaks, as opposed to the skirt of a strong decay or of a filter."""
        flanks = np.maximum(*(self._power.take(at + side, axis=1, mode="clip") for side in (-self._flank, self._flank)))
        return np.asarray((self._prominence[at] > prominence) & (self._power[:, at] > 3 * flanks).any(axis=0))

    def has_lines(self) -> bool:
        return bool(self._are_lines(np.flatnonzero(self._prominence > _LINE), _LINE).any())

    def near(self, expected_hz: float, reach_hz: float) -> float | None:
        """A known supply's fundamental in this record, if it still shows."""
        frequency_hz, significance = self._best(expected_hz - reach_hz, expected_hz + reach_hz)
        inside = abs(frequency_hz - expected_hz) < 0.7 * reach_hz  # near the edge it may be the flank of a peak beyond
        return frequency_hz if inside and significance > _STILL_THERE else None

    def anywhere(self) -> float | None:
        # Every third harmonic of a railway could be the grid's, so those do not count for it.
        grid, railway = self._best(*GRID_HZ), self._best(*RAILWAY_HZ, skip_every=3)
        frequency_hz, significance = max(grid, railway, key=lambda found: found[1])
        return frequency_hz if significance > _SIGNIFICANT else None

    def _best(self, low_hz: float, high_hz: float, skip_every: int = 0) -> tuple[float, float]:
        count = min(_MOST_ORDERS, int((len(self._score) - 2) * self._step_hz / high_hz))
        if count < 1:
            return low_hz, 0.0
        orders = np.arange(1, count + 1)
        if skip_every:
            orders = orders[orders % skip_every != 0]
        trials_hz = np.arange(low_hz, high_hz, 0.4 / (self._record_s * count))
        lines = (np.outer(orders / self._step_hz, trials_hz) + 0.5).astype(np.intp)
        scores = self._score[lines]
        # Some sites show only their first few harmonics.
        spans = sorted({min(span, len(orders)) for span in (4, 12, 36, len(orders))})
        totals = np.add.reduceat(scores, [0, *spans[:-1]]).cumsum(axis=0) / np.sqrt(spans)[:, None]
        span, trial = np.unravel_index(np.argmax(totals), totals.shape)
        strong = self._are_lines(lines[:, trial], _LINE / 2)
        # A few lines fit some fundamental by chance, unless they are its first.
        alone = self._first and not skip_every and self._are_lines(lines[:1, trial], 10 * _LINE).any()
        if strong.sum() < 6 and strong[:12].sum() < 3 and not alone:
            return low_hz, 0.0
        return _peak(trials_hz, totals[span], int(trial)), float(totals[span, trial])


def _peak(x: Real, y: Real, at: int) -> float:
    """The centroid of the peak's top, which is flat where lines are rounded to the same bins."""
    low, high = max(0, at - 3), min(len(y), at + 4)
    top = np.maximum(y[low:high] - 0.9 * y[at], 1e-12)
    return float(x[low:high] @ top / top.sum())
