"""`spinwell plan`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import spinwell
from api.cli.options import AsJson, check_picture
from api.cli.site_options import SiteFlags, given_site, with_site_options
from spinwell.errors import InputError

if TYPE_CHECKING:
    from acq.rig.trains import RigSender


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
    from api.cli.tables import print_result
    from spinwell.formats.output import new_file

    check_picture(plot)
    plans = spinwell.plan_steady_state(
        larmor,
        periods=_numbers(periods, "--periods"),
        pulse_length_s=_numbers(pulse, "--pulse"),
        polarity=polarity.value,
        currents_a=_numbers(currents, "--currents") if currents else None,
        dead_time_s=dead_time,
        mains_hz=mains,
        noise=noise,
        sender=_sender(rig) if rig else None,
    )
    if plot:
        with new_file(plot, overwrite=overwrite) as scratch:
            plans.plot().savefig(scratch)
    print_result(plans, as_json)


@with_site_options
def loop(
    site: SiteFlags,
    wire_mm2: Annotated[float, typer.Option("--wire-mm2", metavar="MM2", help="The section of the cable's copper.")],
    larmor: Annotated[
        float | None, typer.Option(metavar="HZ", help="The Larmor frequency; or give --field-nt.")
    ] = None,
    depth: Annotated[float | None, typer.Option(metavar="M", help="The depth to reach.")] = None,
    cable: Annotated[float | None, typer.Option(metavar="M", help="The cable at hand.")] = None,
    shape: Annotated[
        str, typer.Option(help="Of the loop to advise: square, circle, square-eight or eight.")
    ] = "square",
    spacing_mm: Annotated[
        float | None, typer.Option(metavar="MM", help="Between turns; touching unless given.")
    ] = None,
    pulse: Annotated[float, typer.Option(metavar="S", help="Pulse length.")] = 0.04,
    noise_nv: Annotated[float, typer.Option(metavar="NV", help="Left after stacking, in a 50 m square.")] = 5.0,
    rig: Annotated[Path | None, typer.Option(help="Take the limits and the capacitors from this rig file.")] = None,
    max_current: Annotated[float | None, typer.Option(metavar="A", help="Limit on the peak current.")] = None,
    max_loop_v: Annotated[float | None, typer.Option(metavar="V", help="Limit on the loop's peak voltage.")] = None,
    max_capacitor_v: Annotated[float | None, typer.Option(metavar="V", help="The same for the capacitors.")] = None,
    max_drive_v: Annotated[float | None, typer.Option(metavar="V", help="The most that the amplifier gives.")] = None,
    bank_uf: Annotated[str | None, typer.Option(metavar="UF,...", help="Capacitors to put in parallel.")] = None,
    as_json: AsJson = False,
) -> None:
    """Tune a --loop and find how deep it reaches, or be advised one for a --depth and a length of --cable."""
    from api.cli.tables import print_result

    asked = {
        "larmor_hz": larmor,
        "wire_mm2": wire_mm2,
        "depth_m": depth,
        "cable_m": cable,
        "shape": shape,
        "spacing_mm": spacing_mm,
        "pulse_length_s": pulse,
        "noise_nv": noise_nv,
        "max_current_a": max_current,
        "max_loop_v": max_loop_v,
        "max_capacitor_v": max_capacitor_v,
        "max_drive_v": max_drive_v,
        "bank_uf": None if bank_uf is None else _numbers(bank_uf, "--bank-uf"),
    }
    keywords: dict[str, Any] = asked | given_site(site)
    if rig:
        from acq.rig import load_rig
        from acq.rig.loop_plan import within_rig

        keywords = within_rig(keywords, load_rig(rig))
    print_result(spinwell.plan_loop(**keywords), as_json)


def _sender(rig: Path) -> "RigSender":
    from acq.rig import load_rig
    from acq.rig.trains import RigSender

    if (transmitter := load_rig(rig).transmitter) is None:
        raise InputError(f"{rig}: the rig has no transmitter; add a [transmitter] table")
    return RigSender(transmitter)


def _numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} {text}: write numbers with a decimal point, separated by commas") from None


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Plan a measurement.", rich_markup_mode=None)
    group.command("loop")(loop)
    group.command("steady-state")(steady_state)
    app.add_typer(group, name="plan")
