"""The calibration that a run was recorded under. All processing takes its gains and phases from here."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

from dsp.calibration.response import Response, ResponseCurve
from spinwell.documents.calibration import AppliedCalibration, AppliedResponse, Calibration, ChannelResponse
from spinwell.documents.findings import Caution
from spinwell.jsonable import Document

OLD_AFTER_DAYS = 180
COARSE = 0.01  # an error of interpolation, as a share of the response
AGAIN = "calibrate the rig again"
_MARGIN = 0.01  # of the frequency, past the outermost tones: for a dial's error, and the field's drift
_NOMINAL = Response(1.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def curve_of(frequency_hz: Sequence[float], channel: ChannelResponse) -> ResponseCurve:
    gains = channel["gain_ratio"], channel["gain_ratio_sd"]
    return ResponseCurve(frequency_hz, *gains, channel["phase_rad"], channel["phase_sd_rad"])


def spelt_calibration(calibration: Calibration) -> str:
    return f"the calibration of {calibration['measured_utc'][:10]} (run {calibration['run_id']})"


def age_days(calibration: Calibration, on: datetime) -> int:
    return (on - datetime.fromisoformat(calibration["measured_utc"])).days


def missed(calibration: Calibration, frequency_hz: float) -> str | None:
    """Why it does not hold at this frequency."""
    lowest_hz, highest_hz = calibration["frequency_hz"][0], calibration["frequency_hz"][-1]
    if (1 - _MARGIN) * lowest_hz <= frequency_hz <= (1 + _MARGIN) * highest_hz:
        return None
    return f"{spelt_calibration(calibration)} spans {lowest_hz:.0f} to {highest_hz:.0f} Hz, not {frequency_hz:.0f} Hz"


class Responses:
    """Each input's response. It is nominal with no calibration, outside its span, and for the current monitor."""

    def __init__(self, calibration: Calibration | None, channels: Sequence[Document]) -> None:
        self._calibration = calibration
        self._signal = next((index for index, channel in enumerate(channels) if channel["role"] == "signal"), 0)
        self._curves: dict[int, ResponseCurve] = {}
        if calibration:
            tones_hz, names = calibration["frequency_hz"], [channel["name"] for channel in channels]
            self._curves = {names.index(found["name"]): curve_of(tones_hz, found) for found in calibration["channels"]}

    def hold_at(self, frequency_hz: float) -> bool:
        return self._calibration is not None and not missed(self._calibration, frequency_hz)

    def of(self, index: int, frequency_hz: float) -> Response:
        known = index in self._curves and self.hold_at(frequency_hz)
        return self._curves[index].at(frequency_hz) if known else _NOMINAL

    def of_signal(self, frequency_hz: float) -> Response:
        return self.of(self._signal, frequency_hz)

    def applied(self, frequency_hz: float | None) -> AppliedCalibration | None:
        """For a result at this frequency."""
        if (calibration := self._calibration) is None or (frequency_hz and not self.hold_at(frequency_hz)):
            return None
        response = self._stated(calibration, frequency_hz) if frequency_hz else None
        return {"run_id": calibration["run_id"], "measured_utc": calibration["measured_utc"], "response": response}

    def cautions(self, frequency_hz: float | None, recorded: datetime) -> Iterator[Caution]:
        if (calibration := self._calibration) is None or not frequency_hz:
            return
        if why := missed(calibration, frequency_hz):
            text = f"{why}, so the rig file's gains are used"
            yield Caution(
                "calibration_not_applied", "serious", f"{text}; calibrate over a wider band, and measure again"
            )
            return
        name, response = spelt_calibration(calibration), self._stated(calibration, frequency_hz)
        text = f"{name} is applied: {spelt_response(calibration, response)}"
        yield Caution("calibrated", "note", f"{text}; add its uncertainty when you compare rigs")
        if (days := age_days(calibration, recorded)) > OLD_AFTER_DAYS:
            yield Caution("calibration_old", "warning", f"{name} was {days} days old when this was recorded; {AGAIN}")
        if (error := self.of_signal(frequency_hz).interpolation) > COARSE:
            text = f"between the calibration's tones, the response is uncertain by {error:.0%}"
            yield Caution(
                "calibration_coarse", "warning", f"{text}; calibrate with more tones, or over a narrower band"
            )

    def slope_cautions(self, applied_hz: float, water_hz: float) -> Iterator[Caution]:
        """The gain is taken at the pulses' frequency, since the water's is not known until the records are stacked."""
        if not (self.hold_at(applied_hz) and self.hold_at(water_hz)):
            return
        if abs(error := self.of_signal(water_hz).gain / self.of_signal(applied_hz).gain - 1) > COARSE:
            off = f"{abs(error):.1%} too {'high' if error > 0 else 'low'}"
            text = f"the receiver's gain changes between the pulses' frequency and the water's, so amplitudes are {off}"
            yield Caution(
                "calibration_slope", "warning", f"{text}; transmit at {water_hz:.1f} Hz, or retune the receiver"
            )

    def _stated(self, calibration: Calibration, frequency_hz: float) -> AppliedResponse:
        response = self.of_signal(frequency_hz)
        return {
            "frequency_hz": frequency_hz,
            "gain_ratio": response.gain,
            "gain_ratio_sd": math.hypot(response.gain_sd, response.gain * calibration["scale_sd"]),
            "phase_rad": response.phase_rad,
            "phase_sd_rad": response.phase_sd_rad,
            "delay_s": response.delay_s,
        }


def spelt_response(calibration: Calibration, response: AppliedResponse) -> str:
    """With no current to go by, the detection channel's phase is 0 by definition."""
    gain = f"{response['gain_ratio']:.3f} ± {response['gain_ratio_sd']:.3f} of the rig file's"
    phase = f"{math.degrees(response['phase_rad']):z.1f} ± {max(math.degrees(response['phase_sd_rad']), 0.1):.1f}°"
    words = f"at {response['frequency_hz']:.0f} Hz the receiver's gain is {gain}"
    return f"{words}, and its phase {phase}" if calibration["phase_against"] == "current" else words
