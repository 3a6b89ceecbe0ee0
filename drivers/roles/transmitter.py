"""What drives the loop."""

from dataclasses import dataclass
from typing import Protocol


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
