"""The water profile of a sounding."""

import numpy as np
from matplotlib.axes import Axes

from acq.jsonable import Document
from api.report.drawing import BLUE, GREEN, GREY, ORANGE, column, logarithmic, panels, picture
from api.report.markup import Html, bullets, fixed, note, section, sentence, table, with_sd
from api.report.subject import Subject
from dsp.arrays import Real

TITLE = "Water profile"


def profile_section(subject: Subject) -> Html:
    if not (profile := subject.profile):
        return section(TITLE, note(f"There is none. {sentence(subject.no_profile or 'nothing could be inverted')}"))
    doubts = bullets(map(sentence, profile["doubts"]), class_="cautions")
    return section(TITLE, _bound(profile) if profile["method"] == "upper_bound" else _inverted(profile), doubts)


def layers_section(subject: Subject) -> Html:
    profile = subject.profile
    if not profile or profile["method"] == "upper_bound":
        return Html()

    def interval(layer: Document, low: str, high: str, decimals: int, scale: float) -> str:
        return f"{fixed(layer[low], decimals, scale)} to {fixed(layer[high], decimals, scale)}"

    rows = (
        (
            f"{layer['top_m']:.1f} to {layer['bottom_m']:.1f}",
            fixed(layer["water_fraction"], 1, 100),
            interval(layer, "water_low", "water_high", 1, 100),
            fixed(layer["t2star_s"], 0, 1e3),
            interval(layer, "t2star_low_s", "t2star_high_s", 0, 1e3),
            with_sd(layer["water_above_m"], layer["water_above_sd_m"]),
        )
        for layer in profile["layers"]
        if layer["top_m"] < profile["investigation_depth_m"]
    )
    headings = ("Depth (m)", "Water (%)", "68 % interval", "T2* (ms)", "68 % interval", "Water down to here (m)")
    return section("Layers", table(headings, rows), note("Down to the depth of investigation."))


def _against_depth(axes: Axes, profile: Document, label: str) -> None:
    seen_m, bottom_m = profile["investigation_depth_m"], profile["layers"][-1]["bottom_m"]
    shown_m = min(bottom_m, max(1.25 * seen_m, bottom_m / 4))
    axes.set(xlabel=label, ylabel="Depth (m)", ylim=(shown_m, 0), xlim=(0, None))
    if seen_m < shown_m:
        axes.axhspan(seen_m, shown_m, color="white", alpha=0.65, zorder=3)
        axes.axhline(seen_m, color=GREY, linestyle="--", linewidth=0.8, zorder=4)
        beneath = {"xytext": (0, -3), "textcoords": "offset points", "ha": "right", "va": "top"}
        axes.annotate("Too deep to see", (1, seen_m), xycoords=("axes fraction", "data"), zorder=4, **beneath)  # type: ignore[arg-type]


def _inverted(profile: Document) -> Html:
    layers, moments = profile["layers"], profile["moments"]
    figure, (water, t2star, fit) = panels(1, 3, 2.7)
    depth_m = np.c_[column(layers, "top_m"), column(layers, "bottom_m")].ravel()

    def steps(key: str, scale: float) -> Real:
        return np.repeat(column(layers, key, scale), 2)

    for axes, keys, scale, colour, label in (
        (water, ("water_fraction", "water_low", "water_high"), 100, BLUE, "Water content (%)"),
        (t2star, ("t2star_s", "t2star_low_s", "t2star_high_s"), 1e3, GREEN, "T2* (ms)"),
    ):
        axes.fill_betweenx(depth_m, steps(keys[1], scale), steps(keys[2], scale), color=colour, alpha=0.22, lw=0)
        axes.plot(steps(keys[0], scale), depth_m, color=colour)
        _against_depth(axes, profile, label)
    moments = sorted(moments, key=lambda moment: moment["pulse_moment_as"])
    moment_as, measured_nv = column(moments, "pulse_moment_as"), column(moments, "amplitude_nv")
    fit.errorbar(measured_nv, moment_as, xerr=column(moments, "amplitude_sd_nv"), fmt="o", color=BLUE, label="Measured")
    fit.plot(column(moments, "predicted_nv"), moment_as, color=ORANGE, label="Model")
    logarithmic(fit, "y")
    fit.invert_yaxis()
    fit.set(xlabel="Amplitude at mid-pulse (nV)", ylabel="Pulse moment (A s)", xlim=(0, None))
    fit.legend()
    return picture(
        figure,
        f"Water content and T2* against depth. The bands are 68 % intervals of a {profile['method']} model, whose "
        f"misfit χ² is {profile['chi2']:.2f}; 1 is a fit within the noise. The measured amplitudes take each decay "
        "as one exponential, so the model exceeds them where some water decays fast.",
    )


def _bound(profile: Document) -> Html:
    figure, (axes,) = panels(1, 1, 2.6)
    seen_m = profile["investigation_depth_m"]
    layers = [layer for layer in profile["layers"] if layer["top_m"] <= seen_m]  # deeper, the bound soars
    axes.plot(np.r_[0, column(layers, "water_above_max_m")], np.r_[0, column(layers, "bottom_m")], "--", color=ORANGE)
    _against_depth(axes, profile, "Most water above this depth (m)")
    return picture(figure, "An upper bound on the water. More than this would have shown above the noise.")
