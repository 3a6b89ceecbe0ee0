"""A profile's data, model and residuals as images."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from spinwell.documents.profile import MeasurementFit
from spinwell.plots.style import panels
from spinwell.text.aquifers import two_figures

_RESIDUAL_SD = 4  # the end of the colours; noise alone passes it once in 16,000 windows
_TICKS = 4, 7  # the most, across and down


def data_and_model(fits: Sequence[MeasurementFit]) -> Figure:
    """A row for each sequence. Every window and pulse moment has a cell of the same size; one without data is grey."""
    heights_in = [min(1.2 + 0.15 * len(fit["pulse_moment_as"]), 2.3) for fit in fits]
    figure, (unused,) = panels(1, 1, sum(heights_in))
    unused.remove()
    rows = figure.subfigures(len(fits), squeeze=False, height_ratios=heights_in).ravel()
    for row, fit in zip(rows, fits, strict=True):
        data, model, along, across = row.subplots(1, 4, sharey=True)
        data_nv, model_nv = np.array(fit["data_nv"], float), np.array(fit["model_nv"], float)
        volts = ScalarMappable(Normalize(0, max(np.nanmax(data_nv), model_nv.max())), "viridis")
        errors = ScalarMappable(Normalize(-_RESIDUAL_SD, _RESIDUAL_SD), "RdBu_r")
        for axes, title, values, colours in (
            (data, "Data (nV)", data_nv, volts),
            (model, "Model (nV)", model_nv, volts),
            (along, "In-phase residual (sd)", np.array(fit["residual_sd"], float), errors),
            (across, "In quadrature (sd)", np.array(fit["quadrature_residual_sd"], float), errors),
        ):
            axes.imshow(values, colours.cmap, colours.norm, aspect="auto", interpolation="nearest")
            axes.set(title=title, xlabel="Time (ms)", facecolor="#bbb")
            _label(axes, fit)
        data.set_ylabel("Moment (A s)")
        row.colorbar(volts, ax=model)
        row.colorbar(errors, ax=across, extend="both")
        title = f"{fit['label']}: mean square residual {fit['chi2']:.2f}"
        row.suptitle(title, fontsize="medium", weight="bold", wrap=True, parse_math=False)
    return figure


def _label(axes: Axes, fit: MeasurementFit) -> None:
    middles_ms = 1e3 * (np.array(fit["start_s"]) + np.array(fit["end_s"])) / 2
    for axis, values, most in zip((axes.xaxis, axes.yaxis), (middles_ms, fit["pulse_moment_as"]), _TICKS, strict=True):
        ticks = range(0, len(values), math.ceil(len(values) / most))
        axis.set_ticks(ticks, [two_figures(values[at]) for at in ticks])
    axes.grid(False)
