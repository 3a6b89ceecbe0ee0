"""What the amplifier and loop may be asked to do."""

from dataclasses import dataclass

from drivers.errors import LimitError
from drivers.roles.transmitter import Burst


@dataclass(frozen=True)
class Limits:
    amps_per_volt: float  # peak loop current per peak generator volt
    max_current_a: float
    max_duty: float
    max_pulse_s: float
    band_hz: tuple[float, float]
    level_vpp: tuple[float, float] = (0.002, 20.0)  # what the generators give into a high impedance
    accept_unbounded_trains: bool = False
    accept_half_period_trains: bool = False

    def drive_vpp(self, current_a: float) -> float:
        return 2 * current_a / self.amps_per_volt

    def check(self, burst: Burst) -> None:
        """Comparisons are written so that NaN fails them."""
        low_hz, high_hz = self.band_hz
        if not low_hz <= burst.frequency_hz <= high_hz:
            raise LimitError(
                f"{burst.frequency_hz:g} Hz is outside the transmitter's band_hz, {low_hz:g} to {high_hz:g}"
            )
        if not 0 < burst.length_s <= self.max_pulse_s:
            raise LimitError(f"a pulse of {burst.length_s:.4g} s is outside max_pulse_s, {self.max_pulse_s:g} s")
        if not 0 < burst.current_a <= self.max_current_a:
            raise LimitError(
                f"{burst.current_a:.4g} A is outside max_current_a, {self.max_current_a:g} A; "
                "lower the pulse moment or lengthen the pulse"
            )
        if not self.level_vpp[0] <= self.drive_vpp(burst.current_a) <= self.level_vpp[1]:
            raise LimitError(
                f"{burst.current_a:.4g} A needs {self.drive_vpp(burst.current_a):.3g} Vpp, outside the generator's "
                f"{self.level_vpp[0]:g} to {self.level_vpp[1]:g} Vpp; change the amplifier's gain"
            )

    def check_duty(self, pulse_s: float, period_s: float) -> None:
        if not pulse_s <= self.max_duty * period_s:
            raise LimitError(
                f"a {pulse_s:.4g} s pulse every {period_s:.4g} s exceeds max_duty, {self.max_duty:g}; "
                f"allow {pulse_s / self.max_duty:.4g} s from pulse to pulse"
            )
