"""Chooses an input range for a signal."""

import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.roles.digitizer import Block

_SPIKE_FRACTION = 0.005  # spikes may clip: processing cuts them out anyway, and they would set the range hunting
_HEADROOM, _CROWDED, _JUMP = 4.0, 0.6, 10.0
_WINDOW_S = 1.0


def smallest_range_v(ranges_v: Sequence[float], peak_v: float) -> float:
    """The smallest that holds this peak, or else the largest."""
    return next((range_v for range_v in ranges_v if range_v >= peak_v), ranges_v[-1])


def suited_range_v(ranges_v: Sequence[float], present_v: float, volts: NDArray[np.float64]) -> float:
    """The range for these samples, in which NaN is a clipped one. A band of levels keeps the present range."""
    sizes_v = np.nan_to_num(np.abs(volts), nan=present_v)
    level_v = float(np.quantile(sizes_v, 1 - _SPIKE_FRACTION))
    if level_v >= present_v:  # by how much is unknown
        return smallest_range_v(ranges_v, _JUMP * present_v)
    if level_v > _CROWDED * present_v:
        return smallest_range_v(ranges_v, _HEADROOM * level_v)
    return min(present_v, smallest_range_v(ranges_v, _HEADROOM * level_v))


class AutoRanges:
    """The ranges that a digitizer has, and those that it should have. Safe to share between threads."""

    def __init__(self, choices_v: Sequence[float], fixed_v: Sequence[float | None]) -> None:
        """An input with no fixed range starts at the largest, where nothing clips."""
        self._choices_v, self._automatic = choices_v, [range_v is None for range_v in fixed_v]
        self.present_v = self.wanted_v = tuple(range_v or choices_v[-1] for range_v in fixed_v)
        self._allowed, self._fits = any(self._automatic), False
        self._seen: list[NDArray[np.float64]] = []
        self._lock = threading.RLock()

    def limit_to(self, choices_v: Sequence[float]) -> None:
        """To the ranges of the model that was found. Those that are fixed must be among them."""
        with self._lock:
            self._choices_v = choices_v
            self.present_v = tuple(smallest_range_v(choices_v, range_v) for range_v in self.present_v)
            self.wanted_v = tuple(smallest_range_v(choices_v, range_v) for range_v in self.wanted_v)

    def allow(self, allowed: bool) -> None:
        with self._lock:
            self._allowed, self._fits, self._seen = allowed and any(self._automatic), False, []

    def settled(self) -> bool:
        with self._lock:
            return self.wanted_v == self.present_v and (self._fits or not self._allowed)

    def fit(self, volts: NDArray[np.float64]) -> None:
        with self._lock:
            self.wanted_v = tuple(
                suited_range_v(self._choices_v, present_v, row) if automatic else present_v
                for present_v, automatic, row in zip(self.present_v, self._automatic, volts, strict=True)
            )

    def watch(self, block: Block, sample_rate_hz: float) -> None:
        with self._lock:
            if not self._allowed or any(kind == "gap" and data["exact"] for kind, data in block.events):
                return  # samples marked as lost would pass for clipped ones
            self._seen.append(block.volts(range(len(self.present_v)), block.first_sample, block.stop_sample))
            if sum(volts.shape[1] for volts in self._seen) >= _WINDOW_S * sample_rate_hz:
                self.fit(np.hstack(self._seen))
                self._fits, self._seen = self.wanted_v == self.present_v, []

    def applied(self, ranges_v: tuple[float, ...]) -> None:
        with self._lock:
            self.present_v, self._seen = ranges_v, []
