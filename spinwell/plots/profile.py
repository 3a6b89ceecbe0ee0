"""A water profile, a kernel, and the advice that rests on kernels."""

import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from dsp.arrays import Complex, Real
from spinwell.documents.profile import DesignDocument, PlacementDocument, ProfileDocument
from spinwell.jsonable import Row
from spinwell.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    column,
    legend_above,
    logarithmic,
    panels,
    series,
)
from spinwell.text.aquifers import CONSTANTS, S_PER_DAY, TIMES, two_figures
from spinwell.text.wording import rounded

_MOST_TICKS, _MOST_PLACES = 12, 7
_TIMES = (("t2star", "T2*", GREEN, "-"), ("t2", "T2", ORANGE, "--"), ("t1", "T1", PURPLE, ":"))


def water_against_depth(profile: ProfileDocument) -> Figure:
    return _bound(profile) if profile["method"] == "upper_bound" else _inverted(profile)


def _against_depth(axes: Axes, profile: Row, label: str) -> None:
    seen_m, bottom_m = profile["investigation_depth_m"], profile["layers"][-1]["bottom_m"]
    shown_m = min(bottom_m, max(1.25 * seen_m, bottom_m / 4))
    axes.set(xlabel=label, ylabel="Depth (m)", ylim=(shown_m, 0), xlim=(0, None))
    if seen_m < shown_m:
        axes.axhspan(seen_m, shown_m, color="white", alpha=0.65, zorder=3)
        axes.axhline(seen_m, color=GREY, linestyle="--", linewidth=0.8, zorder=4)
        beneath = {"xytext": (0, -3), "textcoords": "offset points", "ha": "right", "va": "top"}
        axes.annotate("Too deep to see", (1, seen_m), xycoords=("axes fraction", "data"), zorder=4, **beneath)  # type: ignore[arg-type]


def _inverted(profile: Row) -> Figure:
    layers, aquifers, is_layered = profile["layers"], profile["aquifers"], profile["method"] == "layered"
    figure, (water, times, *third) = panels(1, 2 if is_layered and not aquifers else 3, 3.2)
    depth_m = np.c_[column(layers, "top_m"), column(layers, "bottom_m")].ravel()

    def curve(axes: Axes, keys: tuple[str, ...], scale: float, label: str, colour: str, dashes: str = "-") -> None:
        """With a band between the second and third keys, where the first has a value."""
        value, *ends = (np.repeat(column(layers, key, scale), 2) for key in keys)
        if (known := np.isfinite(value)).any():
            axes.plot(value, depth_m, dashes, color=colour, label=label)
            if ends:
                axes.fill_betweenx(depth_m, ends[0], ends[1], known.tolist(), color=colour, alpha=0.22, lw=0)

    curve(water, ("water_fraction", "water_low", "water_high"), 100, "All water", BLUE)
    curve(water, ("mobile_water_fraction",), 100, "Mobile", "black", "--")
    for time, label, colour, dashes in _TIMES:
        curve(times, (f"{time}_s", f"{time}_low_s", f"{time}_high_s"), 1e3, label, colour, dashes)
    for axes, label in ((water, "Water content (%)"), (times, "Relaxation time (ms)")):
        if axes.lines:
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1, borderaxespad=0)
        _against_depth(axes, profile, label)
    if not is_layered:
        _amplitudes(third[0], profile["moments"])
    elif aquifers:
        _conductivities(third[0], profile)
        for axes, aquifer in itertools.product((water, times, *third), aquifers):
            axes.axhspan(aquifer["top_m"], aquifer["bottom_m"], color=GREY, alpha=0.15, lw=0, zorder=0)
    if profile["provisional"]:
        figure.suptitle("Provisional: values and intervals are rough")
    return figure


def _conductivities(axes: Axes, profile: Row) -> None:
    """Each aquifer's, with its 68 % and 95 % intervals, and the 68 % intervals of its top and bottom."""
    hydraulics, spans = profile["hydraulics"], []
    for aquifer in profile["aquifers"]:
        ends = {end: S_PER_DAY * value for end, value in aquifer["bounds"]["conductivity_m_per_s"].items()}
        median, top_m, bottom_m = S_PER_DAY * aquifer["conductivity_m_per_s"], aquifer["top_m"], aquifer["bottom_m"]
        for low, high, width in (("low_95", "high_95", 1), ("low", "high", 3.5)):
            axes.hlines((top_m + bottom_m) / 2, ends[low], ends[high], color=BLUE, linewidth=width)
        axes.vlines(median, top_m, bottom_m, color=BLUE)
        for key in ("top_m", "bottom_m")[: 1 + aquifer["bottom_seen"]]:
            doubt_m = [[aquifer[key] - aquifer["bounds"][key]["low"]], [aquifer["bounds"][key]["high"] - aquifer[key]]]
            axes.errorbar(median, aquifer[key], doubt_m, color="black", capsize=3, elinewidth=1)
        spans += [ends["low_95"], ends["high_95"]]
    _against_depth(axes, profile, "Hydraulic conductivity (m/day)")
    axes.set_xlim(min(spans) / 2, 2 * max(spans))
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    constant = f"{two_figures(hydraulics['constant_m_per_s3'])} m/s³"
    axes.set_title(
        f"From {TIMES[hydraulics['relaxation_time']]}, with C = {constant}\n({CONSTANTS[hydraulics['constant_from']]})"
    )


def _amplitudes(fit: Axes, moments: list[Row]) -> None:
    moments = sorted(moments, key=lambda moment: moment["pulse_moment_as"])
    moment_as, measured_nv = column(moments, "pulse_moment_as"), column(moments, "amplitude_nv")
    fit.errorbar(measured_nv, moment_as, xerr=column(moments, "amplitude_sd_nv"), fmt="o", color=BLUE, label="Measured")
    fit.plot(column(moments, "predicted_nv"), moment_as, color=ORANGE, label="Model")
    logarithmic(fit, "y")
    fit.invert_yaxis()
    fit.set(xlabel="Amplitude at mid-pulse (nV)", ylabel="Pulse moment (A s)", xlim=(0, None))
    fit.legend()


def _bound(profile: Row) -> Figure:
    figure, (axes,) = panels(1, 1, 2.6)
    seen_m = profile["investigation_depth_m"]
    layers = [layer for layer in profile["layers"] if layer["top_m"] <= seen_m]  # deeper, the bound soars
    axes.plot(np.r_[0, column(layers, "water_above_max_m")], np.r_[0, column(layers, "bottom_m")], "--", color=ORANGE)
    _against_depth(axes, profile, "Most water above this depth (m)")
    return figure


def sensitivity(moments_as: Real, boundaries_m: Real, kernel_v: Complex) -> Figure:
    """Per metre, or the thicker layers would seem the more sensitive."""
    figure, (axes,) = panels(1, 1, 3.4)
    rising = np.argsort(moments_as)
    per_m_nv = 1e9 * np.abs(kernel_v[rising]) / np.diff(boundaries_m)
    mesh = axes.pcolormesh(np.arange(len(rising) + 1) - 0.5, boundaries_m, per_m_nv.T, rasterized=True)
    ticks = np.arange(0, len(rising), math.ceil(len(rising) / _MOST_TICKS))
    axes.set_xticks(ticks, [rounded(moment_as) for moment_as in moments_as[rising][ticks]])
    axes.set(xlabel="Pulse moment (A s)", ylabel="Depth (m)", ylim=(boundaries_m[-1], 0))
    axes.grid(False)
    figure.colorbar(mesh, ax=axes, label="Signal of 1 m of water (nV)")
    return figure


def uncertainties(design: DesignDocument) -> Figure:
    figure, (axes,) = panels(1, 1, 2.6)
    for number, (scheme, label) in enumerate((("logarithmic", "Logarithmic"), ("resolution", "Resolution-derived"))):
        schedules = [schedule for schedule in design["schedules"] if schedule["scheme"] == scheme]
        counts = [len(schedule["moments_as"]) for schedule in schedules]
        axes.plot(counts, column(schedules, "uncertainty_percent"), label=label, **series(number))
    best = design["recommended"]
    ring = {"markersize": 10.0, "markerfacecolor": "none", "color": "black"}
    axes.plot(len(best["moments_as"]), best["uncertainty_percent"], "o", label="Recommended")[0].set(**ring)
    axes.set(xlabel="Number of pulse moments", ylabel="Uncertainty of the water content (%)")
    legend_above(figure, axes)
    return figure


def reference_gains(placement: PlacementDocument) -> Figure:
    figure, (axes,) = panels(1, 1, 3.0)
    for number, place in enumerate(placement["candidates"][:_MOST_PLACES]):
        label = f"{place['loop']} at {place['east_m']:g} m E, {place['north_m']:g} m N"
        axes.plot(placement["moments_as"], place["gain"], label=label, **series(number))
    axes.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
    logarithmic(axes, "x")
    axes.set(xlabel="Pulse moment (A s)", ylabel="Signal with the reference, over that without")
    axes.legend()
    return figure
