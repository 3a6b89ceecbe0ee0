"""One protocol per role. The daemon knows instruments only through these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

PROTON_HZ_PER_T = 42.57638543e6  # CODATA, shielded proton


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


@dataclass(frozen=True)
class Burst:
    """One pulse of a whole number of carrier cycles."""

    frequency_hz: float
    cycles: int
    current_a: float  # peak
    inverted: bool = False

    @property
    def length_s(self) -> float:
        return self.cycles / self.frequency_hz


class Transmitter(Protocol):
    identity: str

    def open(self) -> None:
        """Connect, and switch the output off before anything else."""

    def arm(self, burst: Burst) -> None:
        """Configure with the output off, read everything back, then switch the output on."""

    def fire(self) -> None: ...
    def make_safe(self) -> None:
        """Switch the output off and confirm it, or raise."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class FieldReading:
    field_t: float | None  # None where the line held no number to trust
    fault: str | None  # why the reading must not be used
    line: str

    @property
    def larmor_hz(self) -> float | None:
        return None if self.fault or self.field_t is None else PROTON_HZ_PER_T * self.field_t


class Magnetometer(Protocol):
    identity: str

    def open(self) -> None: ...
    def read(self) -> list[FieldReading]:
        """The readings that arrive within a fraction of a second."""

    def close(self) -> None: ...
