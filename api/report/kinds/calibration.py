"""A run that calibrates."""

import math
from collections.abc import Iterator

from api.report.drawing import picture
from api.report.markup import Html, section, table, with_sd
from api.report.subject import Subject
from spinwell.documents.calibration_run import ToneRow
from spinwell.plots.calibration import responses
from spinwell.text.wording import fixed, rounded

TITLE = "Calibration"
_HEADINGS = ("Channel", "Frequency (Hz)", "Gain", "Over the rig file's", "Phase (°)")
_CAPTION = "Each receiver's response to the injected tones. The dotted lines are what the rig file states."


def headlines(subject: Subject) -> list[tuple[str, str]]:
    if not (measured := subject.document["measured"]):
        return []
    return [
        ("Band (Hz)", f"{measured['frequency_hz'][0]:.0f} to {measured['frequency_hz'][-1]:.0f}"),
        ("Phase is against the input", measured["phase_against"]),
        ("Uncertainty of the scale (%)", f"{100 * measured['scale_sd']:g}"),
    ]


def sections(subject: Subject) -> Iterator[Html]:
    if tones := subject.document["tones"]:
        yield section("Response", picture(responses(tones), _CAPTION), table(_HEADINGS, map(_row, tones), words=(0,)))


def _row(tone: ToneRow) -> list[str]:
    return [
        tone["channel"],
        fixed(tone["frequency_hz"], 1),
        rounded(tone["gain"]),
        with_sd(tone["gain_ratio"], tone["gain_ratio_sd"]),
        with_sd(math.degrees(tone["phase_rad"]), math.degrees(tone["phase_sd_rad"])),
    ]
