"""Steady-state trains."""

from collections.abc import Iterator

import numpy as np

from acq.jsonable import Document
from api.report.drawing import BLUE, GREY, column, legend_above, logarithmic, panels, picture, series
from api.report.markup import NOTHING, Html, bullets, fixed, note, rounded, section, table, with_sd
from api.report.subject import Subject

TITLE = "Steady state"


def headlines(subject: Subject) -> list[tuple[str, str]]:
    trains = subject.document["trains"]
    return [
        ("Best signal to noise", f"{subject.document['quality']['snr']:.1f}"),
        ("Trains", str(len(trains))),
        ("Pulses", f"{sum(train['pulses'] for train in trains):,}"),
        ("Larmor frequency given (Hz)", fixed(trains[0]["larmor_hz"], 2)),
    ]


def sections(subject: Subject) -> Iterator[Html]:
    trains = subject.document["trains"]
    yield section("Amplitudes", _amplitudes([train for train in trains if train["windows"]]), _spectrum(subject.view))
    headings = ("Train", "Polarity", "q (A s)", "Transmit (Hz)", "Repetition (ms)", "Pulses", "Window (ms)")
    yield section(
        "Trains",
        table((*headings, "Amplitude (nV)", "Phase (rad)"), (row for train in trains for row in _rows(train))),
        note("Errors are one standard deviation. Windows are timed from the end of the pulse."),
    )
    if plans := subject.document.get("plans"):
        yield section("Plans", bullets(f"From train {plan['train'] + 1}: {plan['reason']}" for plan in plans))


def _amplitudes(trains: list[Document]) -> Html:
    groups: dict[object, list[Document]] = {}
    for train in trains:
        groups.setdefault(train.get("sequence", train["polarity"]), []).append(train)
    figure, (by_moment, by_time) = panels(1, 2, 2.9, sharey=True)
    for number, group in enumerate(groups.values()):
        group.sort(key=lambda train: train["pulse_moment_as"])
        first, firsts = group[0], [train["windows"][0] for train in group]
        label = f"{first['polarity'].capitalize()}, {1e3 * first['pulse_length_s']:.0f} ms"
        label += f" every {1e3 * first['repetition_time_s']:.0f} ms"
        values, errors = column(firsts, "amplitude_nv"), column(firsts, "sd_nv")
        by_moment.errorbar(column(group, "pulse_moment_as"), values, errors, label=label, **series(number))
        for windows in (train["windows"] for train in group):
            middle_ms = column(windows, "start_s", 500) + column(windows, "end_s", 500)
            values, errors = column(windows, "amplitude_nv"), column(windows, "sd_nv")
            by_time.errorbar(middle_ms, values, errors, linewidth=0.8, **series(number))
    logarithmic(by_moment, "x")
    by_moment.set(xlabel="Pulse moment (A s)", ylabel="Amplitude (nV)", ylim=(0, None), title="First window")
    by_time.set(xlabel="Time after the pulse (ms)", title="Every window of each train")
    legend_above(figure, by_moment)
    return picture(figure, "The steady-state signal. Bars are one standard deviation.")


def _spectrum(view: Document) -> Html:
    if "frequency_hz" not in view:
        return Html()
    figure, (axes,) = panels(1, 1, 2.0)
    for key, colour, label in (("raw_nv", GREY, "Raw"), ("cleaned_nv", BLUE, "Cleaned")):
        axes.plot(view["frequency_hz"], np.array(view[key], float), color=colour, linewidth=0.8, label=label)
    logarithmic(axes, "y")
    axes.set(xlabel="Frequency (Hz)", ylabel="Amplitude (nV)")
    legend_above(figure, axes)
    return picture(figure, f"The spectrum of train {view['train'] + 1}, around the signal.")


def _rows(train: Document) -> Iterator[list[str]]:
    heading = [
        str(train["index"] + 1),
        train["polarity"],
        rounded(train["pulse_moment_as"]),
        fixed(train["transmit_frequency_hz"], 3),
        fixed(train["repetition_time_s"], 2, 1e3),
        str(train["pulses"]),
    ]
    for at, window in enumerate(train["windows"]):
        yield [
            *([""] * len(heading) if at else heading),
            f"{1e3 * window['start_s']:.1f} to {1e3 * window['end_s']:.1f}",
            with_sd(window["amplitude_nv"], window["sd_nv"]),
            fixed(window["phase_rad"], 2),
        ]
    if not train["windows"]:
        yield [*heading, *[NOTHING] * 3]
