"""A calibration of a rig's receivers, as its file and the runs that use it hold it. See `docs/calibration.md`."""

from typing import Any, Literal

from typing_extensions import TypedDict


class WiredChannel(TypedDict):
    name: str
    role: str
    gain: float


class CalibratedRig(TypedDict):
    """All that must be the same for a calibration to hold. The rig's name may change."""

    digitizer: str  # as it names itself, with its serial number
    inputs: dict[str, Any]  # the keys of its table that choose the inputs and their scale
    channels: list[WiredChannel]


class ChannelResponse(TypedDict):
    """One value for each tone. The standard deviations are those of the noise alone."""

    name: str
    gain_ratio: list[float]  # the true gain over the rig file's
    gain_ratio_sd: list[float]
    phase_rad: list[float]  # what the channel adds to a signal's phase
    phase_sd_rad: list[float]


class Calibration(TypedDict):
    format: Literal[1]
    run_id: str
    measured_utc: str
    rig_name: str
    rig: CalibratedRig
    phase_against: Literal["current", "signal"]
    scale_sd: float  # of the divider and the tone's level, as a share; the same error in every gain
    frequency_hz: list[float]
    channels: list[ChannelResponse]  # the detection loop, then the references


class AppliedResponse(TypedDict):
    """Of the detection channel. `gain_ratio_sd` includes the calibration's `scale_sd`."""

    frequency_hz: float
    gain_ratio: float
    gain_ratio_sd: float
    phase_rad: float
    phase_sd_rad: float
    delay_s: float


class AppliedCalibration(TypedDict):
    run_id: str
    measured_utc: str
    response: AppliedResponse | None  # null until the run has a frequency


class CalibrationStatus(TypedDict):
    state: Literal["none", "in_use", "refused"]
    summary: str
    run_id: str | None
    path: str
