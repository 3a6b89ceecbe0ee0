"""`spinwell plan`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from acq.errors import InputError
from api.cli.options import AsJson

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


class Polarity(StrEnum):
    REGULAR = "regular"
    ALTERNATING = "alternating"
    BOTH = "both"


def steady_state(
    larmor: Annotated[float, typer.Option(metavar="HZ", help="The Larmor frequency.")],
    periods: Annotated[str, typer.Option(metavar="N,...", help="Carrier periods from pulse to pulse.")] = "200",
    pulse: Annotated[str, typer.Option(metavar="S,...", help="Pulse length: one, or one per --periods.")] = "0.01",
    polarity: Annotated[Polarity, typer.Option(help="Whether every second pulse is inverted.")] = Polarity.REGULAR,
    currents: Annotated[str | None, typer.Option(metavar="A,...", help="Peak currents of a suite.")] = None,
    mains: Annotated[
        float | None, typer.Option(metavar="HZ", min=10, max=500, help="Mains frequency; 50, or found in --noise.")
    ] = None,
    noise: Annotated[Path | None, typer.Option(help="A recording of the site's noise: WAV, run or arrays.")] = None,
    dead_time: Annotated[float, typer.Option(metavar="S", help="Blanked after each pulse.")] = 0.01,
    rig: Annotated[Path | None, typer.Option(help="Take the transmitter's limits from this rig file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the gate over the noise, as PNG, PDF or SVG.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the plot if it exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Choose transmit frequencies and repetition times that keep clear of the mains."""
    from acq.formats.output import new_file
    from acq.results.train_plans import bounds_of, noise_in, suite_document
    from api.cli.tables import print_document
    from dsp.steady.noise import assumed_noise
    from dsp.steady.planner import Bounds, Sequence, check

    counts, pulses_s = _numbers(periods, "--periods"), _numbers(pulse, "--pulse")
    if not all(count.is_integer() for count in counts):
        raise InputError(f"--periods {periods}: a repetition is a whole number of periods; round it")
    if len(pulses_s) not in (1, len(counts)):
        raise InputError(f"--pulse {pulse}: give one length, or one for each of the {len(counts)} --periods")
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"{plot}: not a kind of picture; end its name in {', '.join(_PLOT_SUFFIXES)}")
    kinds = (False, True) if polarity is Polarity.BOTH else (polarity is Polarity.ALTERNATING,)
    pairs = zip(counts, pulses_s * len(counts), strict=False)
    sequences = [Sequence(int(count), pulse_s, kind, dead_time) for count, pulse_s in pairs for kind in kinds]
    transmitter = None
    if rig:
        from acq.rig import load_rig

        if (transmitter := load_rig(rig).transmitter) is None:
            raise InputError(f"{rig}: the rig has no transmitter; add a [transmitter] table")
    bounds = bounds_of(transmitter) if transmitter else Bounds()
    for sequence in sequences:
        check(larmor, sequence, bounds)
    heard = noise_in(noise, larmor, mains) if noise else assumed_noise(larmor, mains or 50.0)
    currents_a = _numbers(currents, "--currents") if currents else []
    suite = suite_document(larmor, sequences, currents_a, heard, bounds, transmitter)
    if plot:
        from api.plan_plot import draw_plans

        with new_file(plot, overwrite=overwrite) as scratch:
            draw_plans(suite["sequences"], scratch)
    print_document(suite if currents_a or len(sequences) > 1 else suite["sequences"][0], as_json)


def _numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} {text}: write numbers with a decimal point, separated by commas") from None


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Plan a measurement.", rich_markup_mode=None)
    group.command("steady-state")(steady_state)
    app.add_typer(group, name="plan")
