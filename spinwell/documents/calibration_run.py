"""The result of a run that calibrates."""

from typing import Literal

from typing_extensions import TypedDict

from spinwell.documents.calibration import Calibration
from spinwell.documents.findings import Reported


class ToneRow(TypedDict):
    channel: str
    frequency_hz: float
    gain: float  # volts at the input per volt at the loop, to compare with the rig file's
    gain_ratio: float
    gain_ratio_sd: float
    phase_rad: float
    phase_sd_rad: float


class CalibrationQuality(TypedDict):
    verdict: str


class CalibrationDocument(Reported):
    kind: Literal["calibration"]
    spinwell: str
    quality: CalibrationQuality | None
    tones: list[ToneRow]
    measured: Calibration | None  # null unless every tone is in, and sound
