"""Noise against time."""

import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from api.report.drawing import BLUE, legend_above, logarithmic, panels, picture, series
from api.report.kinds.noise import LEVELS, headlines, levels_note, spectrum, unit_of
from api.report.markup import Html, fixed, note, rounded, section, table
from api.report.subject import Subject

__all__ = ["TITLE", "headlines", "sections"]

TITLE = "Noise against time"
_MOST_ROWS = 48


def sections(subject: Subject) -> Iterator[Html]:
    document, loop = subject.document, subject.document["channels"][0]
    (unit, scale), times = unit_of(loop["unit"]), document["times_utc"]
    yield section("Noise against time", _levels(subject), spectrum(subject, "the last measurement"))
    step = math.ceil(len(times) / _MOST_ROWS)
    rows = (
        [
            times[at][:19].replace("T", " "),
            *(rounded(loop[key][at], scale) for key in LEVELS),
            fixed(document["stacks"][at]),
            ", ".join(loop["flags"][at]).replace("_", " "),
        ]
        for at in range(0, len(times), step)
    )
    yield section(
        f"Levels of {loop['name']} ({unit})",
        table(("Time (UTC)", *LEVELS.values(), "Stacks", "Flags"), rows, (7,)),
        levels_note(document),
        note(f"One measurement in {step} is listed; spinwell survey --csv writes them all.") if step > 1 else "",
    )


def _levels(subject: Subject) -> Html:
    document, loop = subject.document, subject.document["channels"][0]
    (unit, scale), times = unit_of(loop["unit"]), [datetime.fromisoformat(time) for time in document["times_utc"]]
    span_s = (times[-1] - times[0]).total_seconds()
    per_s, name = (3600, "h") if span_s > 7200 else (60, "min")
    elapsed = np.array([(time - times[0]).total_seconds() for time in times]) / per_s
    figure, (levels, stacks) = panels(2, 1, 3.6, sharex=True, height_ratios=(2, 1))
    for number, (key, title) in enumerate(list(LEVELS.items())[:4]):
        values = scale * np.array(loop[key], float)
        levels.plot(elapsed, np.where(values > 0, values, np.nan), label=title, markersize=3, **series(number))
    stacks.plot(elapsed, np.array(document["stacks"], float), "o-", color=BLUE, markersize=3)
    logarithmic(levels, "y")
    levels.set_ylabel(f"Level ({unit})")
    stacks.set(ylabel="Stacks needed", xlabel=f"Time after {times[0]:%Y-%m-%d %H:%M} UTC ({name})", ylim=(0, None))
    legend_above(figure, levels)
    return picture(figure, "The first loop's noise, and the stacks that a sounding would have needed.")
