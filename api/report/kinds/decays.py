"""A sounding of free-induction decays."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from acq.jsonable import Document
from api.report.drawing import BLUE, GREY, ORANGE, column, legend_above, logarithmic, panels, picture
from api.report.markup import NOTHING, Html, bullets, facts, fixed, note, rounded, section, table, tag, with_sd
from api.report.profile import layers_section, profile_section
from api.report.subject import Subject

TITLE = "Sounding"
_MOST_STACKS, _PER_FIGURE, _COLUMNS = 40, 10, 5
_FITTED = (  # title, key of the value, key of its standard deviation, scale
    ("Amplitude (nV)", "amplitude_nv", "amplitude_sd_nv", 1.0),
    ("T2* (ms)", "t2star_s", "t2star_sd_s", 1e3),
    ("Frequency (Hz)", "frequency_hz", "frequency_sd_hz", 1.0),
    ("Phase (rad)", "phase_rad", "phase_sd_rad", 1.0),
)
_STOPS = {"resolved": "the profile was resolved", "no_water": "there was no water", "time_limit": "time ran out"}


def headlines(subject: Subject) -> list[tuple[str, str]]:
    document, moments = subject.document, subject.document["moments"]
    return [
        ("Signal to noise", f"{document['quality']['snr']:.1f}"),
        ("External to instrument noise", f"{document['quality']['en_in']:.1f}"),
        ("Moments with a signal", f"{sum(moment['detected'] for moment in moments)} of {len(moments)}"),
        ("Larmor frequency (Hz)", with_sd(document["larmor_hz"], document["larmor_sd_hz"])),
    ]


def sections(subject: Subject) -> Iterator[Html]:
    document = subject.document
    moments = sorted(document["moments"], key=lambda moment: moment["pulse_moment_as"])
    yield profile_section(subject)
    yield section("Sounding curves", _curves(moments), facts(_timing(document)))
    yield section("Stacked decays", *_decays(subject, moments))
    yield section(
        "Fits",
        table(("q (A s)", "Stacks", *(title for title, *_ in _FITTED), "Noise (nV)", "S/N"), map(_row, moments)),
        note(
            "Errors are one standard deviation. Amplitudes are at the end of the pulse."
            + " * Two exponentials fit better than one." * any(moment["two_exponentials"] for moment in moments)
        ),
    )
    yield layers_section(subject)
    steps = (tag("span", tag("b", f"{step['step'].capitalize()}: "), step["reason"]) for step in document["steps"])
    yield section("Noise removal", bullets(steps), _budget(moments))


def _timing(document: Document) -> Iterator[tuple[str, str | None]]:
    yield "Transmit frequency (Hz)", fixed(document["transmit_frequency_hz"], 2)
    yield "Pulse length (ms)", fixed(document["pulse_length_s"], 1, 1e3)
    yield "Dead time (ms)", fixed(document["dead_time_s"], 1, 1e3)
    if (target := document["target"]) and target["records_left"]:
        yield f"Stacks for S/N {target['snr']:g}", f"about {target['stacks']:,}"
    if (adaptive := document.get("adaptive")) and adaptive["rounds"]:
        reached = fixed(adaptive["rounds"][-1]["uncertainty_percent"])
        yield "Profile's uncertainty (%)", f"{reached}, for a target of {adaptive['target_percent']:g}"
        yield "Stopped because", _STOPS.get(adaptive["stop"])


def _curves(moments: list[Document]) -> Html:
    figure, grid = panels(2, 2, 2.8, sharex=True)
    found, unseen = ([moment for moment in moments if moment["detected"] is wanted] for wanted in (True, False))
    for axes, (title, key, sd_key, scale) in zip(grid, _FITTED, strict=True):
        values, errors = column(found, key, scale), column(found, sd_key, scale)
        axes.errorbar(column(found, "pulse_moment_as"), values, errors, fmt="o", color=BLUE, elinewidth=0.9)
        axes.set_ylabel(title)
        if not found and axes is not grid[0]:
            axes.set_yticks([])
            axes.text(0.5, 0.5, "No signal", transform=axes.transAxes, ha="center", color=GREY)
    grid[0].plot(column(unseen, "pulse_moment_as"), column(unseen, "noise_nv"), "v", color=GREY)
    for axes in grid[:2]:
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    logarithmic(grid[0], "x")
    for axes in grid[2:]:
        axes.set_xlabel("Pulse moment (A s)")
    triangles = " A triangle marks the noise where no signal is detected." * bool(unseen)
    return picture(figure, f"The fitted decays against pulse moment. Bars are one standard deviation.{triangles}")


def _decays(subject: Subject, moments: list[Document]) -> Iterator[Html]:
    """In several figures on one scale, so that a page can break between them."""
    drawn = [moment for moment in moments if moment["index"] in subject.stacks]
    chosen = [drawn[round(at)] for at in np.linspace(0, len(drawn) - 1, min(len(drawn), _MOST_STACKS))]
    stacks = [(moment["pulse_moment_as"], subject.stacks[moment["index"]]) for moment in chosen]
    values_nv = np.array([[curves["in_phase_nv"], curves["quadrature_nv"]] for _, curves in stacks], float)
    limits_nv = 1.05 * np.nanmin(values_nv, initial=0), 1.05 * np.nanmax(values_nv, initial=1e-3)
    some = f" {len(chosen)} of {len(drawn)} moments are shown." * (len(chosen) < len(drawn))
    for first in range(0, len(stacks), _PER_FIGURE):
        figure = _envelopes(stacks[first : first + _PER_FIGURE], _columns(len(stacks)), limits_nv)
        which = f"Stacks {first + 1} to {min(first + _PER_FIGURE, len(stacks))}" if len(stacks) > 1 else "The stack"
        yield picture(figure, f"{which}, turned so that the signal is in phase.{some}")


def _columns(stacks: int) -> int:
    return stacks if stacks <= _COLUMNS else min(math.ceil(stacks / 2), _COLUMNS)


def _envelopes(stacks: list[tuple[float, Document]], columns: int, limits_nv: tuple[float, float]) -> Figure:
    rows = math.ceil(len(stacks) / columns)
    figure, grid = panels(rows, columns, 0.6 + 1.05 * rows, sharey=True)
    for axes, (moment_as, curves) in zip(grid, stacks, strict=False):
        t_ms = 1e3 * np.array(curves["t_s"])
        fit_nv = np.array(curves["fit_nv"] or np.full(len(t_ms), np.nan), float)
        axes.plot(t_ms, fit_nv, color=ORANGE, linewidth=2.6, alpha=0.7, label="Fit")
        axes.plot(t_ms, np.array(curves["quadrature_nv"], float), color="#aaa", linewidth=0.6, label="Quadrature")
        axes.plot(t_ms, np.array(curves["in_phase_nv"], float), color=BLUE, linewidth=0.7, label="In phase")
        axes.text(0.97, 0.95, f"{rounded(moment_as)} A s", transform=axes.transAxes, ha="right", va="top")
        axes.locator_params(nbins=3)
    for axes in grid[len(stacks) :]:
        axes.set_visible(False)
    grid[0].set_ylim(limits_nv)
    figure.supxlabel("Time after the pulse (ms)", fontsize="medium")
    figure.supylabel("Envelope (nV)", fontsize="medium")
    legend_above(figure, grid[0])
    return figure


def _row(moment: Document) -> list[str]:
    used, read = moment["stacks_used"], moment["stacks"]
    fitted = [with_sd(moment[key], moment[sd_key], scale) for _, key, sd_key, scale in _FITTED]
    return [
        rounded(moment["pulse_moment_as"]) + " *" * bool(moment["two_exponentials"]),
        str(read) if used == read else f"{used} of {read}",
        *(fitted if moment["detected"] else ["not detected", *[NOTHING] * 3]),
        rounded(moment["noise_nv"]),
        fixed(moment["snr"], 1),
    ]


def _budget(moments: list[Document]) -> Html:
    budgets = [moment["latest_record"] for moment in moments if moment["latest_record"]]
    keys = ("raw_nv", "after_spikes_nv", "after_harmonics_nv", "after_references_nv")
    stacked = [moment["stacked_noise"][-1]["noise_nv"] for moment in moments if moment["stacked_noise"]]
    medians = [*(np.median(column(budgets, key)) for key in keys), np.median(np.array(stacked, float))]
    return tag(
        "div",
        table(
            ("", "Raw", "Less spikes", "Less harmonics", "Less references", "Stacked"),
            [["Noise (nV)", *(rounded(float(median)) for median in medians)]],
            words=(0,),
        ),
        note("The median over the moments, of each one's last record and of its stack."),
    )
