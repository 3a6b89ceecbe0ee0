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
    drive_v: float | None = None  # the generator's peak volts that give this current; by default, as the rig says

    @property
    def length_s(self) -> float:
        return self.cycles / self.frequency_hz


@dataclass(frozen=True)
class Train:
    """Equal pulses, timed by the instrument. An alternating train inverts every second one."""

    burst: Burst
    periods: int  # of the carrier, from the start of one pulse to the start of the next
    pulses: int
    alternating: bool = False

    @property
    def repetition_s(self) -> float:
        return self.periods / self.burst.frequency_hz


class Transmitter(Protocol):
    identity: str

    def open(self) -> None:
        """Connect, and switch the output off before anything else."""

    def configure(self, pulses: Burst | Train) -> None:
        """Set it up for these with the output off, and read everything back."""

    def arm(self, burst: Burst) -> None:
        """Configure, then switch the output on. Returns once its relay has closed."""

    def arm_train(self, train: Train) -> None:
        """As `arm`; `fire` then starts the whole train."""

    def fire(self) -> None: ...
    def make_safe(self) -> None:
        """Switch the output off and confirm it, or raise. Any thread may call it, even while another arms."""

    def distrust(self) -> None:
        """The loop carried what was not asked for. Turn the level right down, and set up afresh next time."""

    def close(self) -> None: ...
