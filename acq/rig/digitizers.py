"""The `[digitizer]` table of a rig file."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, field_validator, model_validator

from drivers.digitizers.apsu.array import ApsuArray
from drivers.digitizers.apsu.box import BoxAddress
from drivers.digitizers.audio import AudioInterface
from drivers.digitizers.ranges import smallest_range_v
from drivers.errors import InstrumentError
from drivers.roles.digitizer import Digitizer
from spinwell.text.typed import Model

_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]+)):(?P<port>\d{1,5})", re.ASCII)
_MONITOR_HEADROOM = 1.2  # so that a current over the limit is still measured
_FASTEST_SCOPE_HZ = 1e6  # of each input, so that eight still fit through USB 2
CLEAR_RATE_HZ = 31_250.0  # nothing below 28 kHz folds onto a Larmor frequency, and so no naval station does


@dataclass(frozen=True)
class Wiring:
    """What a digitizer's driver must know of the channels, by their index."""

    monitor_peaks_v: dict[int, float]  # the most that each current monitor can give
    references: list[int]
    calibrated: bool = False  # a calibration will give every input its scale, and nothing is measured without it


def _volts_or_auto(value: Any) -> Any:
    if value == "auto" or (type(value) in (int, float) and 0 < value < math.inf):
        return value
    raise ValueError(f'{value!r:.40} is not a range; give a number of volts, or "auto"')


Range = Annotated[float | Literal["auto"], BeforeValidator(_volts_or_auto)]


class ScopeConfig(Model):
    """What the tables of all PicoScopes share."""

    family: ClassVar[str]  # Pico's name for its library
    model: str
    sample_rate_hz: float = Field(CLEAR_RATE_HZ, ge=2_000, le=200_000)
    ranges_v: tuple[Range, ...]
    serial: str | None = None
    library: str | None = None
    max_lag_s: float = Field(0.25, ge=0, le=5)

    @property
    def inputs(self) -> int:
        return len(self.ranges_v)

    def _wired_ranges_v(self, wiring: Wiring, choices_v: Sequence[float]) -> list[Range]:
        """A current monitor is silent between pulses, so its "auto" range comes from the most that it can give."""
        ranges_v = list(self.ranges_v)
        for index, peak_v in wiring.monitor_peaks_v.items():
            if ranges_v[index] == "auto":
                ranges_v[index] = smallest_range_v(choices_v, _MONITOR_HEADROOM * peak_v)
        return ranges_v


class PicoScopeConfig(ScopeConfig):
    family = "ps4000"
    model: Literal["picoscope4262"]
    sample_rate_hz: float = Field(20_000.0, ge=2_000, le=200_000)  # rig files in use rely on it
    ranges_v: tuple[Range, Range]

    def driver(self, wiring: Wiring) -> Digitizer:
        from drivers.digitizers.picoscope import RANGES_V, PicoScope4262

        a_v, b_v = self._wired_ranges_v(wiring, RANGES_V)
        return PicoScope4262(self.sample_rate_hz, (a_v, b_v), self.serial, self.library, self.max_lag_s)


class _ScopeAConfig(ScopeConfig):
    resolution_bits: Literal[8, 12, 14, 15, 16] | None = None
    average_of: Literal[1, 2, 4, 8, 16, 32] = 1

    @model_validator(mode="after")
    def _can_stream(self) -> Self:
        if self.average_of * self.sample_rate_hz > _FASTEST_SCOPE_HZ:
            raise ValueError(f"average_of times sample_rate_hz is over {_FASTEST_SCOPE_HZ / 1e6:g} MS/s; lower one")
        return self

    def driver(self, wiring: Wiring) -> Digitizer:
        from drivers.digitizers.picoscope_a import PicoScope4000A, PicoScope5000A

        scope = PicoScope4000A if self.family == PicoScope4000A.family else PicoScope5000A
        ranges_v, finer = self._wired_ranges_v(wiring, scope.common_ranges_v), (self.resolution_bits, self.average_of)
        return scope(self.sample_rate_hz, ranges_v, self.serial, self.library, self.max_lag_s, *finer)


class PicoScope4000AConfig(_ScopeAConfig):
    family = "ps4000a"
    model: Literal["picoscope4000a"]
    ranges_v: tuple[Range, ...] = Field(min_length=1, max_length=8)


class PicoScope5000AConfig(_ScopeAConfig):
    family = "ps5000a"
    model: Literal["picoscope5000a"]
    ranges_v: tuple[Range, ...] = Field(min_length=1, max_length=4)


class AudioConfig(Model):
    model: Literal["audio"]
    device: str
    input_numbers: tuple[Annotated[int, Field(ge=1, le=64)], ...] = Field(min_length=1)
    full_scale_v: tuple[Annotated[float, Field(ge=1e-4, le=100)], ...] | None = None
    sample_rate_hz: float = Field(48_000.0, ge=32_000, le=192_000)
    max_lag_s: float = Field(0.25, ge=0, le=5)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not self.device.strip():
            raise ValueError("device is empty; give the interface's name, or a word of it")
        if len(set(self.input_numbers)) < self.inputs:
            raise ValueError("input_numbers lists an input twice; remove one")
        if self.full_scale_v is not None and len(self.full_scale_v) != self.inputs:
            raise ValueError(f"full_scale_v needs one voltage for each of the {self.inputs} input_numbers")
        return self

    @property
    def inputs(self) -> int:
        return len(self.input_numbers)

    def measured_scale_v(self) -> tuple[float, ...]:
        """The scale depends on gain knobs that no program can read, so there is no default."""
        if self.full_scale_v is None:
            raise InstrumentError(
                "the audio interface is not calibrated, so its samples have no scale in volts; "
                'set digitizer.full_scale_v, or begin the rig file with calibration = "rig.json" and calibrate'
            )
        return self.full_scale_v

    def driver(self, wiring: Wiring) -> Digitizer:
        scale_v = (1.0,) * self.inputs if wiring.calibrated and self.full_scale_v is None else self.measured_scale_v()
        return AudioInterface(self.device, self.input_numbers, scale_v, self.sample_rate_hz, self.max_lag_s)


class BoxConfig(Model):
    address: str
    inputs: tuple[Literal[1, 2, 3], ...] = (1, 2, 3)

    @field_validator("address")
    @classmethod
    def _is_address(cls, address: str) -> str:
        if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match["port"]) < 65536:
            raise ValueError(f'{address!r:.60} is not an address; write it as "host:port"')
        return address

    @model_validator(mode="after")
    def _has_inputs(self) -> Self:
        if not self.inputs or len(set(self.inputs)) < len(self.inputs):
            raise ValueError("inputs must list at least one input, and none twice")
        return self


class ApsuConfig(Model):
    model: Literal["apsu"]
    boxes: tuple[BoxConfig, ...] = Field(min_length=1, max_length=32)
    sample_rate_hz: float = Field(31_250.0, ge=2_000, le=200_000)
    timeout_s: float = Field(3.0, ge=0.5, le=60)
    max_time_error_s: PositiveFloat = 5e-6
    give_up_s: PositiveFloat | None = None

    @property
    def inputs(self) -> int:
        return sum(len(box.inputs) for box in self.boxes)

    def driver(self, wiring: Wiring) -> Digitizer:
        """Only a box of references is dispensable: no pulse may be fired with nothing to measure it."""
        addresses, indices = [], itertools.count()
        for box in self.boxes:
            host, _, port = box.address.rpartition(":")
            dispensable = {next(indices) for _ in box.inputs} <= set(wiring.references)
            addresses.append(BoxAddress(host.strip("[]"), int(port), box.inputs, dispensable))
        return ApsuArray(addresses, self.sample_rate_hz, self.timeout_s, self.max_time_error_s, self.give_up_s)


DigitizerConfig = PicoScopeConfig | ApsuConfig | PicoScope4000AConfig | PicoScope5000AConfig | AudioConfig
