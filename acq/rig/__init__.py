"""The rig file: which instruments there are, how they are wired, and their limits."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from acq.rig.capacitors import CapacitorsConfig
from acq.rig.digitizers import DigitizerConfig
from acq.rig.serial_instruments import MagnetometerConfig, NmeaConfig
from acq.rig.suspend import SuspendLimits
from acq.rig.transmitter import TransmitterConfig
from dsp.fid.settings import Settings
from spinwell.text.typed import Model, read_toml, validate

Role = Literal["signal", "reference", "current"]


def _by_model(union: Any) -> BeforeValidator:
    """Checks a table against the class that its `model` names. Pydantic's own way puts that name into every key."""
    classes = {get_args(option.model_fields["model"].annotation)[0]: option for option in get_args(union)}

    def choose(table: Any) -> Any:
        if isinstance(table, union):
            return table
        if not isinstance(table, dict) or (model := str(table.get("model"))) not in classes:
            raise ValueError(f"give it a model, one of {', '.join(classes)}")
        return classes[model].model_validate(table)

    return BeforeValidator(choose)


class Channel(Model):
    """One digitizer input. They are listed in the digitizer's order."""

    name: str
    role: Role
    gain: float  # input volts per loop volt, or per ampere for the current monitor; negative if wired in reverse
    nearby: bool = False  # a reference close enough to the transmitter loop to hear the water
    area_m2: PositiveFloat | None = None  # of one turn
    turns: int = Field(1, ge=1)
    low_pass_hz: PositiveFloat | None = None  # an analogue Butterworth filter before the converter
    low_pass_order: int = Field(4, ge=1, le=12)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.gain == 0:
            raise ValueError("gain must not be 0")
        if self.nearby and self.role != "reference":
            raise ValueError('only a channel with role = "reference" can be nearby; remove the key')
        return self


class Rig(Model):
    name: str = "Rig"
    calibration: str | None = None  # a file's path
    digitizer: Annotated[DigitizerConfig, _by_model(DigitizerConfig)]
    channels: tuple[Channel, ...]
    transmitter: TransmitterConfig | None = None
    capacitors: CapacitorsConfig = CapacitorsConfig.model_validate({})
    magnetometer: Annotated[MagnetometerConfig, _by_model(MagnetometerConfig)] | None = None
    position: NmeaConfig | None = None
    suspend: SuspendLimits = SuspendLimits.model_validate({})

    @model_validator(mode="after")
    def _is_wired(self) -> Self:
        if len(self.channels) != self.digitizer.inputs:
            raise ValueError(f"list one [[channels]] for each of the digitizer's {self.digitizer.inputs} inputs")
        if len({channel.name for channel in self.channels}) < len(self.channels):
            raise ValueError("two channels have the same name; give each its own")
        if len(self.inputs("signal")) != 1:
            raise ValueError('exactly one of the channels must have role = "signal"')
        if self.transmitter and len(self.inputs("current")) != 1:
            raise ValueError('a transmitter needs exactly one channel with role = "current", to measure its pulses')
        if self.calibration is not None and not (
            self.calibration.isprintable() and self.calibration.lower().endswith(".json")
        ):
            raise ValueError('calibration must name a .json file, as in "calibration.json"')
        if self.magnetometer and self.position and self.magnetometer.port == self.position.port:
            raise ValueError("the magnetometer and the GPS have the same port; give each its own")
        return self

    def inputs(self, role: Role) -> list[int]:
        return [index for index, channel in enumerate(self.channels) if channel.role == role]

    @property
    def has_nearby_reference(self) -> bool:
        return any(channel.nearby for channel in self.channels)

    def processing(self, asked: Settings) -> Settings:
        """The settings to use on this rig: the usual noise cancelling would take a nearby loop's signal for noise."""
        return (
            replace(asked, references="nearby") if self.has_nearby_reference and asked.references == "auto" else asked
        )


def load_rig(path: Path) -> Rig:
    """A calibration's path is taken from the rig file's folder."""
    rig = validate(Rig, read_toml(path), str(path))
    if rig.calibration is None:
        return rig
    return rig.model_copy(update={"calibration": str(path.parent.absolute() / rig.calibration)})
