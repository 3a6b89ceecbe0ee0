"""Steady-state trains."""

from collections.abc import Iterator

from api.report.drawing import picture
from api.report.markup import Html, bullets, note, section, table, with_sd
from api.report.profile import layers_section, profile_section
from api.report.subject import Subject
from spinwell.jsonable import Document
from spinwell.plots.trains import train_amplitudes, train_spectrum
from spinwell.text.trains import SEARCH_HEADINGS, search_row
from spinwell.text.wording import NOTHING, fixed, rounded

TITLE = "Steady state"


def headlines(subject: Subject) -> list[tuple[str, str]]:
    trains = subject.document["trains"]
    return [
        ("Best signal to noise", f"{subject.document['quality']['snr']:.1f}"),
        ("Grade", subject.document["quality"]["grade"].replace("_", " ")),
        ("Trains with water", f"{sum(train['detected'] for train in trains)} of {len(trains)}"),
        ("Pulses", f"{sum(train['pulses'] for train in trains):,}"),
        ("Larmor frequency given (Hz)", fixed(trains[0]["larmor_hz"], 2)),
    ]


def sections(subject: Subject) -> Iterator[Html]:
    trains = subject.document["trains"]
    yield profile_section(subject)
    amplitudes = picture(train_amplitudes(trains), "The steady-state signal. Bars are one standard deviation.")
    yield section("Amplitudes", amplitudes, _spectrum(subject.view))
    headings = ("Train", "Polarity", "q (A s)", "Transmit (Hz)", "Repetition (ms)", "Pulses", "Window (ms)")
    yield section(
        "Trains",
        table((*headings, "Amplitude (nV)", "Phase (rad)"), (row for train in trains for row in _rows(train))),
        note("Errors are one standard deviation. Windows are timed from the end of the pulse."),
    )
    yield section(
        "Search for water",
        table(SEARCH_HEADINGS, map(search_row, trains)),
        note("Noise alone passes the threshold in one train of 1000. The limit is the least water that would."),
    )
    yield layers_section(subject)
    if plans := subject.document.get("plans"):
        yield section("Plans", bullets(f"From train {plan['train'] + 1}: {plan['reason']}" for plan in plans))


def _spectrum(view: Document) -> Html:
    if "frequency_hz" not in view:
        return Html()
    return picture(train_spectrum(view), f"The spectrum of train {view['train'] + 1}, around the signal.")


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
