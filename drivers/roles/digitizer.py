"""What samples the loops."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Event = tuple[str, dict[str, Any]]  # the kind and data of a journal entry
REMEMBERED_GAPS = 64


@dataclass(frozen=True)
class Block:
    """Consecutive samples of every channel. The lowest value of the integer type marks a lost sample."""

    first_sample: int  # counted from when the stream first opened; a jump is a gap
    counts: NDArray[np.signedinteger[Any]]  # (channels, samples)
    volts_per_count: tuple[float, ...]  # at each input
    full_scale_count: int  # a sample of this size is clipped
    over_range: tuple[bool, ...]  # the instrument's own flag, for the whole block
    events: tuple[Event, ...] = ()  # what befell the stream up to here; journalled, not stored with the samples

    @property
    def stop_sample(self) -> int:
        return self.first_sample + int(self.counts.shape[1])

    def volts(self, inputs: Sequence[int], first: int, stop: int) -> NDArray[np.float64]:
        """The voltage at some inputs between two sample numbers, with NaN for lost and clipped samples."""
        counts = self.counts[list(inputs), first - self.first_sample : stop - self.first_sample]
        unusable = (counts >= self.full_scale_count) | (counts <= -self.full_scale_count)
        return np.where(unusable, np.nan, counts * np.array(self.volts_per_count)[list(inputs), None])


@dataclass(frozen=True)
class Gap:
    """Samples that some inputs lack."""

    first_sample: int
    stop_sample: int
    inputs: tuple[int, ...]
    exact: bool  # else its length is the host clock's estimate, and phase does not carry across it
    cause: str

    @property
    def event(self) -> Event:
        return "gap", dict(vars(self))


@dataclass(frozen=True)
class Condition:
    """How one part of a digitizer is doing. A fault's detail gives the cause, then what to do."""

    role: str
    identity: str
    ok: bool
    detail: str


class Digitizer(Protocol):
    """All calls come from one thread, though any may read the attributes.

    After a `LinkError`, `close` and `open` continue the same sample count.
    """

    identity: str
    sample_rate_hz: float  # the rate in use, by the instrument's own clock
    unready: str | None  # why no pulse should be fired now
    gaps: deque[Gap]  # the latest, each listed before any sample that follows it is returned

    def open(self) -> None: ...
    def read(self) -> list[Block]:
        """Whatever has arrived, without waiting."""

    def conditions(self) -> list[Condition]: ...
    def close(self) -> None: ...


@runtime_checkable
class Ranging(Protocol):
    """A digitizer that can choose its own ranges. Any thread may call these. A change costs a short gap."""

    def allow_ranging(self, allowed: bool) -> None:
        """While allowed, the ranges follow the input. Never allow it while pulses are fired."""

    def fit_ranges(self, volts: NDArray[np.float64]) -> None:
        """Change any range that does not suit these samples of every input, in which NaN is a clipped one."""

    def ranges_settled(self) -> bool:
        """No change is pending, and if ranging is allowed, the input has been seen to fit."""
