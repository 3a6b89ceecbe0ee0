"""The settings and the sequence of a calibration."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from pydantic import Field

from acq.modes.calibrate.steps import CheckWhole, HearTone, RecordTone, SendTone, StillInjected, strongest_tone_v
from acq.modes.listening.sequences import AwaitOrder
from acq.modes.mode import Context
from acq.rig import Rig
from acq.rig.limits import sendable_band_hz
from acq.steps.basic import Checkpoint, Plan
from acq.steps.ranging import AutoRange
from dsp.calibration.response import FEWEST_TONES
from dsp.calibration.tone import SEARCHED_SHARE
from spinwell.errors import InputError
from spinwell.text.typed import Model

_EARTHS_BAND_HZ = (800.0, 3000.0)
_SENT_TONES, _HAND_SET_TONES = 12, 5
_USUAL_SHARE = 0.5  # of the strongest tone that is safe
_LEAST_STEP_HZ = 5.0
_PUT_BACK = (
    "Wire the generator, the current probe and the loops as they were. "
    "Leave the amplifier off: one more weak tone checks that the divider is gone."
)
_BAND = "Leave both empty for the transmitter's whole band, or 800 to 3000 Hz"


class CalibrateSettings(Model):
    """Measures the receivers' gain and phase, with known tones through a divider. It tells you how to rewire."""

    divider: float = Field(1000.0, ge=1, le=1e7, title="Divider", description="Volts in, per volt at the receivers")
    tone_mv: float | None = Field(
        None,
        gt=0,
        le=1e4,
        title="Tone (mV rms)",
        description="At the divider's input. A rig with a transmitter chooses a safe one if this is empty",
    )
    scale_sd_percent: float = Field(
        1.0, ge=0, le=20, title="Uncertainty of the scale (%)", description="Of the divider, and of an outside source"
    )
    lowest_hz: float | None = Field(None, ge=100, le=2e4, title="Lowest frequency (Hz)", description=_BAND)
    highest_hz: float | None = Field(None, ge=100, le=2e4, title="Highest frequency (Hz)")
    tones: int | None = Field(
        None, ge=FEWEST_TONES, le=100, title="Tones", description="If empty, 12; or 5 where you set each by hand"
    )
    probe_lead_deg: float = Field(
        0.0, ge=-180, le=180, title="Current probe's phase lead (°)", description="From its data sheet"
    )
    probe_delay_us: float = Field(0.0, ge=0, le=1000, title="Current probe's delay (µs)")


def calibrate(settings: CalibrateSettings, context: Context) -> Plan:
    """A run that is continued begins again, since the wiring may have changed."""
    rig, injected = context.rig, []
    steps = list(_tones(settings, rig))
    divided = f"through the {settings.divider:g}:1 divider to each preamplifier, in place of its loop"
    if rig.transmitter:
        yield AwaitOrder(
            "Switch the amplifier off. Wire the generator's output straight to the current monitor's input, "
            f"in place of the probe, and {divided}."
        )
    for step in steps:
        yield Checkpoint()
        if not rig.transmitter:
            wire = f"Wire the source {divided}. " * (step.number == 0)
            yield AwaitOrder(
                f"{wire}Set the source to a sine of {step.frequency_hz:g} Hz and {settings.tone_mv:g} mV rms."
            )
        if step.number == 0:
            yield AutoRange()  # on a range that is too wide, a weak tone is a few counts
        injected.append((yield step))
    yield CheckWhole(tuple(injected))
    if not isinstance(probing := steps[len(steps) // 2], SendTone):
        yield AwaitOrder("Take the divider off, and connect the loops again.")
        return
    yield AwaitOrder(_PUT_BACK)
    while (yield StillInjected(probing, injected[probing.number])):
        yield AwaitOrder(f"The tone still comes through the divider. {_PUT_BACK}")


def _tones(settings: CalibrateSettings, rig: Rig) -> Iterator[RecordTone]:
    if settings.tone_mv:
        peak_v = math.sqrt(2) * 1e-3 * settings.tone_mv
    elif rig.transmitter:
        peak_v = _USUAL_SHARE * strongest_tone_v(rig)
    else:
        raise InputError("the rig has no transmitter to send the tone; give tone_mv, the level of your own source")
    if not rig.transmitter and (settings.probe_lead_deg or settings.probe_delay_us):
        raise InputError("the rig has no transmitter, so no current probe; set probe_lead_deg and probe_delay_us to 0")
    frequencies_hz, step = _frequencies_hz(settings, rig), partial(SendTone.on, rig) if rig.transmitter else HearTone
    return (step(number, len(frequencies_hz), at_hz, peak_v) for number, at_hz in enumerate(frequencies_hz))


def _frequencies_hz(settings: CalibrateSettings, rig: Rig) -> list[float]:
    usual_hz = sendable_band_hz(rig) if rig.transmitter else _EARTHS_BAND_HZ
    lowest_hz, highest_hz = settings.lowest_hz or usual_hz[0], settings.highest_hz or usual_hz[1]
    if lowest_hz >= highest_hz:
        raise InputError(f"the band runs from {lowest_hz:g} to {highest_hz:g} Hz; give a lowest_hz below highest_hz")
    count = settings.tones or (_SENT_TONES if rig.transmitter else _HAND_SET_TONES)
    between_hz = np.linspace(lowest_hz, highest_hz, count)[1:-1].round().tolist()
    frequencies_hz = [lowest_hz, *between_hz, highest_hz]
    # A source that was left at the last frequency must not pass for the next.
    least_hz = _LEAST_STEP_HZ if rig.transmitter else 2 * SEARCHED_SHARE * highest_hz
    if min(high_hz - low_hz for low_hz, high_hz in pairwise(frequencies_hz)) < least_hz:
        raise InputError(f"the tones would be under {least_hz:.0f} Hz apart; ask for fewer tones, or a wider band")
    return frequencies_hz
