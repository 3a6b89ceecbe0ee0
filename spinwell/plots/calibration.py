"""Each channel's gain and phase across the band."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from spinwell.documents.calibration_run import ToneRow
from spinwell.plots.style import GREY, column, legend_above, panels, series


def responses(tones: Sequence[ToneRow]) -> Figure:
    figure, (gain, phase) = panels(1, 2, 2.6)
    for number, name in enumerate(dict.fromkeys(tone["channel"] for tone in tones)):
        own = [tone for tone in tones if tone["channel"] == name]
        at_hz, look = column(own, "frequency_hz"), series(number)
        gain.errorbar(at_hz, column(own, "gain_ratio"), column(own, "gain_ratio_sd"), label=name, **look)
        phase.errorbar(at_hz, np.degrees(column(own, "phase_rad")), np.degrees(column(own, "phase_sd_rad")), **look)
    for axes, nominal, label in ((gain, 1.0, "Gain over the rig file's"), (phase, 0.0, "Phase (°)")):
        axes.axhline(nominal, color=GREY, linestyle=":")
        axes.set(xlabel="Frequency (Hz)", ylabel=label)
    legend_above(figure, gain)
    return figure
