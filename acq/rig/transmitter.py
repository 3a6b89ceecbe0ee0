"""The `[transmitter]` table of a rig file."""

from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from drivers.transmitters.dialects import DIALECTS, Dialect
from drivers.transmitters.gate import Gate
from drivers.transmitters.limits import Limits
from spinwell.text.typed import Model

# No rig has more than these, so a larger value is a slip of the unit, and would switch that limit off.
_MOST = {
    "max_pulse_s": (2.0, "seconds"),
    "max_current_a": (2000.0, "amperes"),
    "amps_per_volt": (2000.0, "amperes per volt"),
    "timeout_s": (60.0, "seconds"),
}
_WIDEST_BAND_HZ = (100.0, 20_000.0)
_STRAY_SHARE, _MOST_STRAY_SHARE = 0.01, 0.1  # of max_current_a


class GateConfig(Model):
    """What drives the transmit/receive switch."""

    output: Literal["channel", "sync"]
    lead_s: float = Field(gt=0, le=0.1)
    lag_s: float = Field(gt=0, le=0.1)
    level_v: float = Field(5.0, ge=1, le=10)


class TransmitterConfig(Model):
    dialect: Literal["keysight", "rigol"]
    resource: str
    channel: Literal[1, 2] = 1
    timeout_s: PositiveFloat = 2.0
    command_pause_s: float = Field(0.0, ge=0, le=1)
    amps_per_volt: PositiveFloat
    max_current_a: PositiveFloat
    max_duty: float = Field(gt=0, le=0.5)
    max_pulse_s: PositiveFloat = 0.1
    band_hz: tuple[PositiveFloat, PositiveFloat] = (800.0, 3000.0)
    period_resolution_s: float = Field(1e-7, gt=0, le=1e-4)
    accept_unbounded_trains: bool = False
    accept_half_period_trains: bool = False
    visa_library: str = Field("@py", min_length=1)
    settle_s: float | None = Field(None, ge=0, le=1)
    stray_current_a: PositiveFloat | None = None
    max_loop_v: PositiveFloat | None = None
    gate: GateConfig | None = None

    @model_validator(mode="after")
    def _limits_are_possible(self) -> Self:
        for key, (most, unit) in _MOST.items():
            if (value := getattr(self, key)) > most:
                raise ValueError(f"{key} is {value:g}, but can be {most:g} at most; give it in {unit}")
        (low_hz, high_hz), (lowest_hz, highest_hz) = self.band_hz, _WIDEST_BAND_HZ
        if low_hz > high_hz:
            raise ValueError(f"band_hz runs from {low_hz:g} down to {high_hz:g}; put the lower frequency first")
        if low_hz < lowest_hz or high_hz > highest_hz:
            raise ValueError(f"band_hz must lie within {lowest_hz:g} to {highest_hz:g}; give it in hertz")
        if (self.stray_current_a or 0) > _MOST_STRAY_SHARE * self.max_current_a:
            raise ValueError(f"stray_current_a is over {_MOST_STRAY_SHARE:.0%} of max_current_a; lower it")
        if self.gate and self.gate.output == "sync" and not DIALECTS[self.dialect].waveform_points:
            raise ValueError(f'the sync output of a {self.dialect} cannot lead a pulse; set gate.output = "channel"')
        return self

    @property
    def driven_gate(self) -> Gate | None:
        return Gate(**self.gate.model_dump()) if self.gate else None

    @property
    def spoken_dialect(self) -> Dialect:
        dialect = DIALECTS[self.dialect]
        return dialect if self.settle_s is None else replace(dialect, settle_s=self.settle_s)

    @property
    def idle_current_a(self) -> float:
        """The most that the current monitor may show between pulses."""
        return self.stray_current_a or _STRAY_SHARE * self.max_current_a

    @property
    def limits(self) -> Limits:
        return Limits(
            self.amps_per_volt,
            self.max_current_a,
            self.max_duty,
            self.max_pulse_s,
            self.band_hz,
            accept_unbounded_trains=self.accept_unbounded_trains,
            accept_half_period_trains=self.accept_half_period_trains,
        )
