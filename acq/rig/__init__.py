"""The rig file: which instruments there are, how they are wired, and their limits."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from acq.rig.transmitter import TransmitterConfig
from acq.typed import Model, read_toml, validate

Role = Literal["signal", "reference", "current"]


class Channel(Model):
    """One digitizer input. They are listed in the digitizer's order."""

    name: str
    role: Role
    gain: float  # input volts per loop volt, or per ampere for the current monitor; negative if wired in reverse

    @model_validator(mode="after")
    def _has_gain(self) -> Self:
        if self.gain == 0:
            raise ValueError("gain must not be 0")
        return self


class PicoScopeConfig(Model):
    model: Literal["picoscope4262"]
    sample_rate_hz: float = Field(20_000.0, ge=2_000, le=200_000)
    ranges_v: tuple[PositiveFloat, PositiveFloat]
    serial: str | None = None
    library: str | None = None

    @property
    def inputs(self) -> int:
        return 2


class Gsm19Config(Model):
    model: Literal["gsm19"]
    port: str
    baud: int = Field(115_200, gt=0)


class Rig(Model):
    name: str = "Rig"
    digitizer: PicoScopeConfig
    channels: tuple[Channel, ...]
    transmitter: TransmitterConfig | None = None
    magnetometer: Gsm19Config | None = None

    @model_validator(mode="after")
    def _is_wired(self) -> Self:
        if len(self.channels) != self.digitizer.inputs:
            raise ValueError(f"list one [[channels]] for each of the digitizer's {self.digitizer.inputs} inputs")
        if len(self.inputs("signal")) != 1:
            raise ValueError('exactly one of the channels must have role = "signal"')
        if self.transmitter and len(self.inputs("current")) != 1:
            raise ValueError('a transmitter needs exactly one channel with role = "current", to measure its pulses')
        return self

    def inputs(self, role: Role) -> list[int]:
        return [index for index, channel in enumerate(self.channels) if channel.role == role]


def load_rig(path: Path) -> Rig:
    return validate(Rig, read_toml(path), str(path))
