"""What measured noise means for a sounding: stacks, minutes and the nearest harmonic (thesis, section 6.5)."""

import math
from dataclasses import dataclass

from dsp.arrays import DataError
from dsp.fid.quality import noise_magnitude_v

REFERENCE_HELPS = 0.3  # coherence; less saves too few stacks to pay for laying a loop


@dataclass(frozen=True)
class Target:
    """The sounding that is planned. `noise_nv` is the figure of that name in a sounding's results."""

    loop: str | None = None  # None for the loop that measured the noise
    turns: int = 1
    noise_nv: float = 20.0
    moments: int = 12
    cycle_s: float = 3.0  # from pulse to pulse
    electronics_nv_per_rthz: float = 0.0  # the amplifier's own noise, which does not grow with the loop

    def __post_init__(self) -> None:
        for name, low, high in (
            ("turns", 1, 1000),
            ("noise_nv", 0.01, 1e6),
            ("moments", 1, 1000),
            ("cycle_s", 0.01, 1000),
            ("electronics_nv_per_rthz", 0, 1e4),
        ):
            if not low <= getattr(self, name) <= high:
                raise DataError(f"{name} is {getattr(self, name):g}; it must lie between {low:g} and {high:g}")

    def record_noise_v(self, density_v_per_rthz: float, area_ratio: float, coherence: float = 0.0) -> float:
        """One record's noise in a loop `area_ratio` times the size, after a reference of this coherence.

        The field is taken to be even over the larger loop. An envelope has twice the density of its carrier.
        """
        total, own = density_v_per_rthz**2, (1e-9 * self.electronics_nv_per_rthz) ** 2
        own = min(own, total)
        return noise_magnitude_v(2 * (area_ratio**2 * max(0.0, (1 - coherence) * total - own) + own))

    def stacks(self, record_noise_v: float, exponent: float = 0.5) -> int:
        """Per pulse moment, where noise falls as stacks to the minus `exponent`."""
        return max(1, math.ceil(min(1e9 * record_noise_v / self.noise_nv, 1e15**exponent) ** (1 / exponent)))

    def minutes(self, stacks: int) -> float:
        return stacks * self.moments * self.cycle_s / 60


def nearest_harmonic(larmor_hz: float, mains_hz: float) -> tuple[int, float]:
    """Its order, and how far above the Larmor frequency it lies, in Hz."""
    order = max(1, round(larmor_hz / mains_hz))
    return order, order * mains_hz - larmor_hz
