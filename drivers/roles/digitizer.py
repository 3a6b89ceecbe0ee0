"""What samples the loops."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Block:
    """Consecutive samples of every channel. The lowest value of the integer type marks a lost sample."""

    first_sample: int  # counted from when the stream first opened; a jump is a gap
    counts: NDArray[np.signedinteger[Any]]  # (channels, samples)
    volts_per_count: tuple[float, ...]  # at each input
    full_scale_count: int  # a sample of this size is clipped
    over_range: tuple[bool, ...]  # the instrument's own flag, for the whole block

    @property
    def stop_sample(self) -> int:
        return self.first_sample + int(self.counts.shape[1])

    def volts(self, inputs: Sequence[int], first: int, stop: int) -> NDArray[np.float64]:
        """The voltage at some inputs between two sample numbers, with NaN for lost and clipped samples."""
        counts = self.counts[list(inputs), first - self.first_sample : stop - self.first_sample]
        unusable = (counts >= self.full_scale_count) | (counts <= -self.full_scale_count)
        return np.where(unusable, np.nan, counts * np.array(self.volts_per_count)[list(inputs), None])


class Digitizer(Protocol):
    """All calls come from one thread. After a `LinkError`, `close` and `open` continue the same sample count."""

    identity: str
    sample_rate_hz: float  # the rate in use, by the instrument's own clock

    def open(self) -> None: ...
    def read(self) -> list[Block]:
        """Whatever has arrived, without waiting."""

    def close(self) -> None: ...
