"""The resonance of a transmitter loop."""

from matplotlib.figure import Figure

from spinwell.documents.loop_tuning import TuningDocument
from spinwell.plots.style import BLUE, GREEN, ORANGE, column, legend_above, panels


def resonance_curve(tuning: TuningDocument) -> Figure:
    figure, (axes,) = panels(1, 1, 2.4)
    points, curve = tuning["points"], tuning["curve"]
    axes.plot(curve["frequency_hz"], curve["amps_per_volt"], color=BLUE, label="Fit")
    axes.plot(column(points, "frequency_hz"), column(points, "amps_per_volt"), "o", color=ORANGE, label="Pulses")
    if target_hz := tuning["target_hz"]:
        axes.axvline(target_hz, color=GREEN, linestyle="--", label="Wanted")
    axes.set(xlabel="Frequency (Hz)", ylabel="Current (A/V)", ylim=(0, None))
    legend_above(figure, axes)
    return figure
