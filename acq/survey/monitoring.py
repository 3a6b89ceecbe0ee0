"""Repeated measurements' results as JSON: levels against time, the quiet hours and a waterfall."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from acq.formats.recordings import Channel
from acq.jsonable import Document, plain
from acq.survey.single import flag_warnings, grade, levels_document, plan_for
from acq.survey.terms import Terms, unit_of
from dsp.survey.meter import SPECTRUM_STEP_HZ, Measurement

_WINDOW = timedelta(hours=1)  # about as long as a sounding
_STEADY, _FEWEST_RATIOS = 0.2, 4  # the thesis found 0.12 to 0.16 where the correction served
_ROWS, _LINES_PER_COLUMN = 120, 5
_MOST_FLAGGED = 10


@dataclass(frozen=True)
class Repeat:
    time: datetime
    measurement: Measurement


def _stamp(time: datetime) -> str:
    return time.isoformat(timespec="seconds")


def monitor_document(repeats: Sequence[Repeat], channels: Sequence[Channel], terms: Terms) -> Document:
    document = terms.document("noise_monitor", channels[0])
    series = []
    for index, channel in enumerate(channels):
        rows = [levels_document(channel, repeat.measurement.channels[index], terms) for repeat in repeats]
        columns = {key: [row[key] for row in rows] for key in (rows[0] if rows else ())}
        series.append({"name": channel.name, "unit": unit_of(channel)[0]} | columns)
    plans = [plan_for(channels[0], repeat.measurement.channels[0], terms) for repeat in repeats]
    flagged = [
        warning
        for number, repeat in enumerate(repeats, 1)
        for warning in flag_warnings(f"measurement {number}", channels, repeat.measurement)
    ]
    document["warnings"] += flagged[:_MOST_FLAGGED]
    document["warnings"] += [f"{len(flagged) - _MOST_FLAGGED} more are flagged"] * (len(flagged) > _MOST_FLAGGED)
    ratios = _ratios(series)
    if unsteady := [key for key, ratio in ratios.items() if ratio["sd"] > _STEADY * ratio["mean"]]:
        document["warnings"].append(
            f"more than one source: the two loops do not change together ({', '.join(unsteady)}), "
            "so a map's correction for time would be poor here"
        )
    quiet, loud = _windows(repeats, channels[0], terms)
    if quiet and loud:
        verdict = terms.outlook(channels[0], quiet)
        if quiet["start_utc"] != loud["start_utc"]:
            span = f"{quiet['start_utc'][11:16]} to {quiet['end_utc'][11:16]} UTC"
            verdict = f"It was quietest from {span}. {verdict}"
        document["quality"] = {"grade": grade(quiet), "verdict": verdict}
    elif repeats:
        document["quality"] = {"grade": "unusable", "verdict": "No measurement can be used yet."}
    found = {
        "times_utc": [_stamp(repeat.time) for repeat in repeats],
        "channels": series,
        "stacks": [plan and plan["stacks"] for plan in plans],
        "ratios": ratios,
        "advice": quiet,
        "loudest": loud,
    }
    return dict(plain(document | found))


def _ratios(series: Sequence[Document]) -> Document:
    """Of the first loop to the second, which one source would keep constant (thesis, equation 6.6)."""
    found = {}
    for key in ("rms_raw", "rms_harmonics", "spike_amplitude", "rms_residual") if len(series) > 1 else ():
        columns = (loop.get(name, ()) for name in (key, "usable") for loop in series[:2])
        ratios = [row[0] / row[1] for row in zip(*columns, strict=True) if all(row)]
        if len(ratios) >= _FEWEST_RATIOS:
            found[key] = {"mean": np.mean(ratios), "sd": np.std(ratios, ddof=1)}
    return found


def _windows(repeats: Sequence[Repeat], channel: Channel, terms: Terms) -> tuple[Document | None, Document | None]:
    """The best and the worst hour for a sounding; in a short series, the best and the worst quarter of it."""
    firsts = ((repeat, repeat.measurement.channels[0]) for repeat in repeats)
    usable = [(r, first.levels) for r, first in firsts if first.usable and first.levels and first.levels.density]
    if not usable:
        return None, None
    span = usable[-1][0].time - usable[0][0].time
    size = max(1, round(len(usable) * _WINDOW / max(span, 4 * _WINDOW)))
    weights = np.array([levels.stacking_density for _, levels in usable]) ** -2.0
    densities = np.convolve(weights, np.ones(size) / size, "valid") ** -0.5

    def window(at: int) -> Document | None:
        within = usable[at : at + size]
        coherences = [levels.coherence for _, levels in within if levels.coherence is not None]
        exponent = float(np.median([levels.stacking_exponent for _, levels in within]))
        plan = terms.plan(channel, float(densities[at]), exponent, float(np.mean(coherences)) if coherences else None)
        end = within[-1][0].time + timedelta(seconds=within[-1][0].measurement.duration_s)
        return plan and {"start_utc": _stamp(within[0][0].time), "end_utc": _stamp(end)} | plan

    return window(int(np.argmin(densities))), window(int(np.argmax(densities)))


def waterfall(repeats: Sequence[Repeat], channel: Channel) -> Document:
    """The raw density in dB over one unit per root hertz. Columns are centred on multiples of 25 Hz."""
    found = ((repeat.time, repeat.measurement.channels[0].levels) for repeat in repeats)
    if not (seen := [(time, levels.raw_spectrum) for time, levels in found if levels]):
        return {}
    size, half = math.ceil(len(seen) / _ROWS), _LINES_PER_COLUMN // 2
    power = (unit_of(channel)[1] * np.array([spectrum for _, spectrum in seen], float)[:, half + 1 :]) ** 2
    power = power[:, : power.shape[1] // _LINES_PER_COLUMN * _LINES_PER_COLUMN]
    power = power.reshape(len(seen), -1, _LINES_PER_COLUMN).mean(axis=2)
    rows = np.array([power[first : first + size].mean(axis=0) for first in range(0, len(seen), size)])
    return {
        "waterfall": {
            "times_utc": [_stamp(time) for time, _ in seen[::size]],
            "step_hz": SPECTRUM_STEP_HZ * _LINES_PER_COLUMN,
            "db": np.rint(10 * np.log10(rows + 1e-300)).astype(int).tolist(),
        }
    }
