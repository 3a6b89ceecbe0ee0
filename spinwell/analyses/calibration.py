"""From injected tones to a calibration, or to the reason why there is none.

A source of V volts reaches the current monitor's input as it is, and each receiver divided by D. With R a receiver's
phasor, referred to the loop by the rig file's gain, and P the response of the current probe,

    H = D R / (V P).

V is read in the monitor's input, so neither the generator's error nor its load matters. A rig with no transmitter takes
the size of V as stated, and its phase from the detection channel.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dsp.arrays import Complex, Real
from dsp.calibration.tone import Tone, measure_tone
from spinwell.documents.calibration import CalibratedRig, Calibration, ChannelResponse
from spinwell.documents.findings import Caution
from spinwell.errors import InputError
from spinwell.jsonable import Document, plain
from spinwell.store.calibration import COARSE, curve_of

_LEAST_SNR = 30.0  # of a tone's amplitude over its standard deviation
_MOST_DISTORTION, _OVERTONE_SDS = 0.01, 5.0
_MONITOR_SHARES = (0.8, 1.2)  # of the generator's level
_MOST_GAIN_ERROR = 3.0  # a factor; a wrong divider is out by ten
_INVERTED_RAD = math.radians(150)
_INPUT_KEYS = ("model", "input_numbers", "full_scale_v")
NOT_WIRED = "switch the amplifier off, and wire the generator straight to that input in place of the probe"


class BadTone(InputError):
    """No calibration can be made of it."""


class ToneClipped(BadTone):
    pass


@dataclass(frozen=True)
class Injected:
    """What one tone says of the loops' channels, the detection loop's first."""

    frequency_hz: float
    response: Complex
    gain_sd: Real  # as a share
    phase_sd_rad: Real


def calibrated_rig(rig: Document, digitizer: str) -> CalibratedRig:
    """`rig` is as a run's header holds it, and `digitizer` that instrument's own name."""
    table = rig["digitizer"]
    inputs = {key: table[key] for key in _INPUT_KEYS if table.get(key) is not None}
    if "boxes" in table:
        inputs["boxes"] = [box["inputs"] for box in table["boxes"]]
    return {
        "digitizer": digitizer,
        "inputs": plain(inputs),
        "channels": [{"name": c["name"], "role": c["role"], "gain": c["gain"]} for c in rig["channels"]],
    }


@dataclass(frozen=True)
class Injection:
    """How the tones are fed in. The run judges each with it as it comes, and the analysis again from the file."""

    rig: Document
    settings: Document
    rate_hz: float

    def inputs(self, *roles: str) -> list[int]:
        return [index for role in roles for index, wired in enumerate(self.rig["channels"]) if wired["role"] == role]

    @property
    def loops(self) -> list[int]:
        return self.inputs("signal", "reference")

    @property
    def heard_by(self) -> list[int]:
        """The inputs that have the tone: the loops', and last the monitor's if the generator sends it."""
        return self.loops + (self.inputs("current") if self.rig.get("transmitter") else [])

    def judged(self, samples: Real, asked_hz: float, peak_v: float) -> Injected:
        """`samples` are those of `heard_by`, by the rig file's gains. `peak_v` is what the source was set to."""
        channels, loops = [self.rig["channels"][index] for index in self.heard_by], len(self.loops)
        monitored = len(channels) > loops
        tone = measure_tone(np.nan_to_num(samples), self.rate_hz, asked_hz, -1 if monitored else 0)
        if monitored:
            source_v = complex(tone.phasors[-1] * channels[-1]["gain"])
            _check_monitor(abs(source_v), peak_v)
        else:
            source_v = cmath.rect(peak_v, cmath.phase(tone.phasors[0]))
        for row, wired in enumerate(channels):
            _check_channel(samples[row], tone, row, f"the tone of {asked_hz:.0f} Hz", wired["name"])
        shares = tone.sd / np.abs(tone.phasors)
        response = self.settings["divider"] * tone.phasors[:loops] / source_v
        if monitored:
            sd = np.hypot(shares[:loops], shares[-1])
            return Injected(tone.frequency_hz, response / self._probe(tone.frequency_hz), sd, sd)
        return Injected(tone.frequency_hz, response, shares, np.r_[0.0, np.hypot(shares[1:], shares[0])])

    def responses(self, tones: Sequence[Injected]) -> list[ChannelResponse]:
        return [
            {
                "name": self.rig["channels"][index]["name"],
                "gain_ratio": [float(abs(tone.response[row])) for tone in tones],
                "gain_ratio_sd": [float(abs(tone.response[row]) * tone.gain_sd[row]) for tone in tones],
                "phase_rad": [cmath.phase(tone.response[row]) for tone in tones],
                "phase_sd_rad": [float(tone.phase_sd_rad[row]) for tone in tones],
            }
            for row, index in enumerate(self.loops)
        ]

    def check_whole(self, tones: Sequence[Injected]) -> None:
        """A receiver may fall off towards the band's ends, so it is the peak that must be near the rig file's gain."""
        tones_hz = [tone.frequency_hz for tone in tones]
        if any(high_hz <= low_hz for low_hz, high_hz in pairwise(tones_hz)):
            raise BadTone("the tones did not rise in frequency; set the source to each frequency that is asked for")
        if self.rig["digitizer"]["model"] == "audio" and self.rig["digitizer"]["full_scale_v"] is None:
            return  # its knobs may stand anywhere
        for channel in self.responses(tones):
            curve = curve_of(tones_hz, channel)
            ratio = max(curve.at(at_hz).gain for at_hz in _between(tones_hz, 4))
            if not 1 / _MOST_GAIN_ERROR <= ratio <= _MOST_GAIN_ERROR:
                raise BadTone(
                    f"the gain of {channel['name']} is an implausible {ratio:.3g} times the rig file's; "
                    f"check that the divider is {self.settings['divider']:g}:1, and the channel's gain in the rig file"
                )

    def _probe(self, frequency_hz: float) -> complex:
        late_rad = 2 * math.pi * frequency_hz * 1e-6 * self.settings["probe_delay_us"]
        return cmath.rect(1.0, math.radians(self.settings["probe_lead_deg"]) - late_rad)


def calibration_cautions(calibration: Calibration) -> Iterator[Caution]:
    tones_hz = calibration["frequency_hz"]
    for channel in calibration["channels"]:
        curve, name = curve_of(tones_hz, channel), channel["name"]
        between = [curve.at(at_hz) for at_hz in _between(tones_hz, 2)]
        if (error := max(response.interpolation for response in between)) > COARSE:
            text = f"between the tones, the response of {name} is uncertain by up to {error:.0%}"
            yield Caution(
                "calibration_coarse", "warning", f"{text}; calibrate with more tones, or over a narrower band"
            )
        if abs(max(between, key=lambda response: response.gain).phase_rad) > _INVERTED_RAD:
            remedy = "check that the divider is connected the same way round as the loop"
            yield Caution("calibration_inverted", "warning", f"{name} turns the tone upside down; {remedy}")


def _between(tones_hz: Sequence[float], steps: int) -> list[float]:
    """The tones, with each interval cut into so many steps."""
    at = np.arange(steps * (len(tones_hz) - 1) + 1) / steps
    return list(np.interp(at, np.arange(len(tones_hz)), tones_hz).tolist())


def _check_monitor(shown_v: float, sent_v: float) -> None:
    if not _MONITOR_SHARES[0] <= shown_v / sent_v <= _MONITOR_SHARES[1]:
        shown = f"the current monitor's input shows {1e3 * shown_v:.3g} mV where the generator sent {1e3 * sent_v:.3g}"
        raise BadTone(f"{shown} mV; {NOT_WIRED}")


def _check_channel(samples: Real, tone: Tone, row: int, named: str, channel: str) -> None:
    amplitude, weaker = abs(tone.phasors[row]), "use a larger divider or a weaker tone"
    if np.isnan(samples).any():
        raise ToneClipped(f"{named} is clipped in {channel}; check that the amplifier is off, then {weaker}")
    if not amplitude > _LEAST_SNR * tone.sd[row]:
        remedy = "check the source and that channel's cable, or use a stronger tone"
        raise BadTone(f"{named} is absent from {channel}, unsteady or lost in noise; {remedy}")
    if tone.overtones[row] > _MOST_DISTORTION * amplitude + _OVERTONE_SDS * tone.sd[row]:
        raise BadTone(f"{named} is distorted by {tone.overtones[row] / amplitude:.0%} in {channel}; {weaker}")
