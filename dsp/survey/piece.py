"""A second or two of a recording, which is as much as is ever in memory."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Mask, Real

_FEWEST_AT_RAIL, _PILED_UP = 4, 3.0


@dataclass(frozen=True)
class Piece:
    start_s: float
    recorded: Real  # (channels, samples), with NaN where lost or within a pulse
    clipped: Mask  # shaped alike

    @property
    def samples(self) -> Real:
        """With NaN where clipped, too: what a fit may use."""
        return np.where(self.clipped, np.nan, self.recorded) if self.clipped.any() else self.recorded


def find_clipping(recorded: Real, rails: tuple[float, float] | None = None) -> Mask:
    """Samples at the format's `rails`, or piled up at an extreme value, as an earlier stage's clipping leaves them."""
    clipped = (recorded <= rails[0]) | (recorded >= rails[1]) if rails else np.zeros(recorded.shape, bool)
    for row, marks in zip(recorded, clipped, strict=True):
        for extreme in (np.fmax, np.fmin):
            at = row == extreme.reduce(row)
            if _FEWEST_AT_RAIL <= (count := np.count_nonzero(at)) < np.count_nonzero(np.isfinite(row)) / 2:
                rest = row[~at]
                if count > _PILED_UP * np.count_nonzero(rest == extreme.reduce(rest)):
                    marks |= at
    return np.asarray(clipped)
