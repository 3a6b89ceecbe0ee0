"""A run's loops as a stream of short pieces, so that its length does not set the memory needed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsp.survey.piece import Piece
from spinwell.store.reader import RunReader

PIECE_S = 2.0
_MOST_PIECE_VALUES = 1 << 21


@dataclass(frozen=True)
class Channel:
    name: str
    volts_per_unit: float | None = None  # at the loop; None where the file does not say
    area_m2: float | None = None  # of all turns together
    low_pass: tuple[float, int] | None = None  # the analogue Butterworth filter's corner (Hz) and order

    def low_pass_loss(self, frequency_hz: float) -> float:
        """The factor by which that filter weakens this frequency."""
        corner_hz, order = self.low_pass or (math.inf, 1)
        return math.sqrt(1 + (frequency_hz / corner_hz) ** (2 * order))


def cuts(first: int, stop: int, rate_hz: float, channels: int, piece_s: float = PIECE_S) -> Iterator[tuple[int, int]]:
    """Pieces of `piece_s`. A remainder of under half a piece joins the last."""
    size = max(16, min(round(piece_s * rate_hz), _MOST_PIECE_VALUES // channels))
    while first < stop:
        end = stop if stop - first < 1.5 * size else first + size
        yield first, end
        first = end


def run_channels(run: RunReader, at_hz: float | None = None) -> tuple[Channel, ...]:
    """With a frequency, their scale is that of the run's calibration there."""

    def described(index: int) -> Channel:
        wired = run.channels[index]
        area_m2, corner_hz = wired.get("area_m2"), wired.get("low_pass_hz")
        low_pass = (corner_hz, wired["low_pass_order"]) if corner_hz else None
        channel = Channel(wired["name"], 1.0, area_m2 and area_m2 * wired["turns"], low_pass)
        if not (at_hz and run.responses.hold_at(at_hz)):
            return channel
        # The measured gain includes the low-pass, which the densities undo for themselves.
        return replace(channel, volts_per_unit=1 / (run.responses.of(index, at_hz).gain * channel.low_pass_loss(at_hz)))

    return tuple(described(index) for index in run.inputs("signal", "reference"))


def run_pieces(run: RunReader, first: int, stop: int, piece_s: float = PIECE_S) -> Iterator[Piece]:
    """The loops between two sample numbers, in volts."""
    loops = run.inputs("signal", "reference")
    for low, high in cuts(first, stop, run.sample_rate_hz, len(loops), piece_s):
        volts = run.samples(low, high, loops)
        clipped = np.zeros(volts.shape, bool)
        for block in run.blocks(low, high) if np.isnan(volts).any() else ():
            start = max(low, block.first_sample)
            counts = block.counts[loops, start - block.first_sample : high - block.first_sample]
            rows, columns = np.nonzero(np.abs(counts.astype(float)) == block.full_scale_count)
            scales = np.array([block.volts_per_count[index] / run.channels[index]["gain"] for index in loops])
            volts[rows, columns + start - low] = counts[rows, columns] * scales[rows]
            clipped[rows, columns + start - low] = True
        yield Piece(low / run.sample_rate_hz, volts, clipped)
