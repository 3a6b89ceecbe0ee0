"""What limits a profile, by whichever method it was found."""

from collections.abc import Iterator, Mapping
from typing import Any

from dsp.earth.layout import Loop
from spinwell.documents.findings import Caution

RELIABLE_DEPTH = 1.5  # times the root of the loop's area (Legchenko 2007)
POOR_CHI2 = 2.0
_LOW_SNR = 2.0
REFERENCES_LEFT_OUT = Caution(
    "references_not_modelled",
    "warning",
    "the site's references are not in the kernel; process with references=nearby to include them",
)


def reliable_depth_m(transmitter: Loop) -> float:
    return float(RELIABLE_DEPTH * transmitter.lobe_area_m2**0.5)


def fit_doubts(chi2: float, phases_set_aside: bool) -> Iterator[Caution]:
    if chi2 > POOR_CHI2:
        text = f"the model does not fit the data (chi2 {chi2:.1f}); check the loop, turns and resistivity"
        yield Caution("poor_fit", "serious", text)
    if phases_set_aside:
        text = "the phases do not follow the kernel, so only magnitudes are fitted; the resistivity may be wrong"
        yield Caution("phase_misfit", "warning", text, "check the resistivity")


def low_snr(quality: Mapping[str, Any] | None) -> Iterator[Caution]:
    if quality and quality["snr"] < _LOW_SNR:
        text = f"S/N is under {_LOW_SNR:g} on average, so read the profile with its uncertainty"
        yield Caution("low_snr", "warning", text, "stack more, or lay reference loops")
