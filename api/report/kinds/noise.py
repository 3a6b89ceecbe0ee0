"""A noise check, and what the other noise surveys share with it."""

import math
from collections.abc import Iterator

import numpy as np

from acq.jsonable import Document
from api.report.drawing import BLUE, GREY, ORANGE, legend_above, logarithmic, panels, picture
from api.report.markup import NOTHING, Html, fixed, note, rounded, section, table
from api.report.subject import Subject

TITLE = "Noise check"
LEVELS = {
    "rms_raw": "Raw",
    "rms_harmonics": "Harmonics",
    "spike_amplitude": "Spike peak",
    "rms_residual": "Residual",
    "larmor_density": "Density",
}


def unit_of(unit: str) -> tuple[str, float]:
    """As it is shown, and how many of those one of the document's makes."""
    return {"V": ("nV", 1e9), "nV/m2": ("nV/m²", 1.0)}.get(unit, ("file units", 1.0))


def levels_note(document: Document) -> Html:
    band = f" All are within a band of {document['band_hz']:g} Hz." if document["band_hz"] else ""
    return note(
        f"Levels are rms, but for the spikes' peak. Density is the residual's, per √Hz at {document['larmor_hz']:.1f} "
        f"Hz.{band}"
    )


def headlines(subject: Subject) -> list[tuple[str, str]]:
    document = subject.document
    advice = document["advice"] or {}
    return [
        ("Grade", document["quality"]["grade"].replace("_", " ")),
        (
            f"Stacks for {document['target']['noise_nv']:g} nV",
            f"{advice['stacks']:,}" if advice.get("stacks") else NOTHING,
        ),
        ("Minutes of sounding", f"{math.ceil(advice['minutes']):,}" if advice.get("minutes") else NOTHING),
        ("Larmor frequency (Hz)", fixed(document["larmor_hz"], 1)),
    ]


def sections(subject: Subject) -> Iterator[Html]:
    channels = subject.document["channels"]
    rows = (
        [
            channel["name"],
            unit_of(channel["unit"])[0],
            *(rounded(channel[key], unit_of(channel["unit"])[1]) for key in LEVELS),
            rounded(channel["spikes_per_s"]),
            fixed(channel["mains_hz"], 3),
            ", ".join(channel["flags"]).replace("_", " "),
        ]
        for channel in channels
    )
    headings = ("Channel", "Unit", *LEVELS.values(), "Spikes (1/s)", "Mains (Hz)", "Flags")
    yield section("Noise", spectrum(subject), table(headings, rows, (0, 1, 9)), levels_note(subject.document))


def spectrum(subject: Subject, of: str = "the signal loop") -> Html:
    if not (found := subject.view.get("spectrum")):
        return Html()
    (unit, scale), larmor_hz = unit_of(subject.document["channels"][0]["unit"]), subject.document["larmor_hz"]
    figure, (whole, near) = panels(1, 2, 2.6, sharey=True, width_ratios=(2, 1))
    frequency_hz = found["step_hz"] * np.arange(len(found["raw"]))
    for axes, shown in ((whole, frequency_hz > 0), (near, abs(frequency_hz - larmor_hz) <= 150)):
        for key, colour, label in (("raw", GREY, "Raw"), ("residual", BLUE, "Less harmonics and spikes")):
            density = scale * np.array(found[key], float)
            density[density <= 0] = np.nan
            axes.plot(frequency_hz[shown], density[shown], color=colour, linewidth=0.7, label=label)
        axes.axvline(larmor_hz, color=ORANGE, linestyle="--", label="Larmor frequency")
        axes.set_xlabel("Frequency (Hz)")
    logarithmic(whole, "y")
    whole.set_ylabel(f"Density ({unit}/√Hz)")
    legend_above(figure, whole)
    return picture(figure, f"The spectrum of {of}: whole, and around the Larmor frequency.")
