"""`spinwell noise` and `spinwell survey`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from acq.errors import InputError
from api.cli.options import AsJson

if TYPE_CHECKING:
    from acq.survey.files import Choices
    from acq.survey.places import Place

Larmor = Annotated[float | None, typer.Option("--larmor", metavar="HZ", help="Larmor frequency, if not the file's.")]
Band = Annotated[bool, typer.Option("--band", help="Only 150 Hz around the Larmor frequency, as a NUMIS sees it.")]
Mains = Annotated[float | None, typer.Option("--mains", metavar="HZ", help="Seek the mains only within 1 Hz of this.")]
Scale = Annotated[float | None, typer.Option(help="Volts at the loop for one unit of a WAV file.")]
Area = Annotated[float | None, typer.Option(metavar="M2", help="The measuring loop's area times its turns.")]
Loop = Annotated[str | None, typer.Option(help="The sounding loop to plan for, such as square:100.")]
Turns = Annotated[int | None, typer.Option(help="Its turns.  [default: 1]")]
Noise = Annotated[float | None, typer.Option("--target-nv", help="Noise wanted after stacking.  [default: 20]")]
Moments = Annotated[int | None, typer.Option(help="Pulse moments of the sounding.  [default: 12]")]
Cycle = Annotated[float | None, typer.Option("--cycle", metavar="S", help="Time from pulse to pulse.  [default: 3]")]
Electronics = Annotated[
    float | None, typer.Option("--electronics", metavar="NV", help="The amplifier's own noise, per root hertz.")
]
_LIMITS = {"larmor_hz": (100, 1e5), "mains_hz": (10, 500), "volts_per_unit": (1e-30, 1e6), "area_m2": (1e-6, 1e8)}


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _choices(band: bool, target: dict[str, Any], **numbers: float | None) -> "Choices":
    from acq.survey.files import Choices
    from acq.survey.terms import loop_area_m2
    from dsp.survey.advice import Target

    for name, value in _given(**numbers).items():
        if not _LIMITS[name][0] <= value <= _LIMITS[name][1]:
            raise InputError(f"{name} is {value:g}; it must lie between {_LIMITS[name][0]:g} and {_LIMITS[name][1]:g}")
    if "loop" in target:
        loop_area_m2(target["loop"])
    return Choices(band=band, target=Target(**target), **numbers)


def noise(
    file: Annotated[Path, typer.Argument(help="A WAV file, a run or a plain array file.")],
    as_json: AsJson = False,
    larmor: Larmor = None,
    band: Band = False,
    mains: Mains = None,
    volts_per_unit: Scale = None,
    area: Area = None,
    loop: Loop = None,
    turns: Turns = None,
    target_nv: Noise = None,
    moments: Moments = None,
    cycle: Cycle = None,
    electronics: Electronics = None,
) -> None:
    """Split a recording into mains harmonics, spikes and the rest."""
    from acq.survey.files import file_document
    from api.cli.tables import print_document

    target = _given(
        loop=loop, turns=turns, noise_nv=target_nv, moments=moments, cycle_s=cycle, electronics_nv_per_rthz=electronics
    )
    choices = _choices(band, target, larmor_hz=larmor, mains_hz=mains, volts_per_unit=volts_per_unit, area_m2=area)
    print_document(file_document(file, choices), as_json)


def _line(text: str | None, in_metres: bool) -> "tuple[Place, ...]":
    from acq.survey.places import Place

    if text is None:
        return ()
    try:
        a, b, c, d = map(float, text.split(","))
        if (a, b) == (c, d):
            raise ValueError("the two places are one")
        return tuple(Place(None, None, *pair) if in_metres else Place(*pair) for pair in ((a, b), (c, d)))
    except ValueError as error:
        raise InputError(f"--line {text}: {error}; give two places as four numbers parted by commas") from error


def survey(
    file: Annotated[Path, typer.Argument(help="A survey's run, or a table of recordings and their positions.")],
    as_json: AsJson = False,
    csv: Annotated[Path | None, typer.Option(help="Write the levels here.")] = None,
    geojson: Annotated[Path | None, typer.Option(help="Write the points here.")] = None,
    picture: Annotated[Path | None, typer.Option("--map", help="Draw the four maps here: .png, .pdf or .svg.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    line: Annotated[str | None, typer.Option(metavar="LAT,LON,LAT,LON", help="Two places on a line source.")] = None,
    line_m: Annotated[str | None, typer.Option(metavar="E,N,E,N", help="The same in metres east and north.")] = None,
    larmor: Larmor = None,
    band: Band = False,
    mains: Mains = None,
    volts_per_unit: Scale = None,
    area: Area = None,
    loop: Loop = None,
    turns: Turns = None,
    target_nv: Noise = None,
    moments: Moments = None,
    cycle: Cycle = None,
    electronics: Electronics = None,
) -> None:
    """Map a noise survey, and say where to lay the loop."""
    from acq.formats.output import check_destination, new_file, write_csv
    from acq.jsonable import dumps
    from acq.survey import export
    from acq.survey.files import survey_document
    from api.cli.tables import print_document

    target = _given(
        loop=loop, turns=turns, noise_nv=target_nv, moments=moments, cycle_s=cycle, electronics_nv_per_rthz=electronics
    )
    choices = _choices(band, target, larmor_hz=larmor, mains_hz=mains, volts_per_unit=volts_per_unit, area_m2=area)
    for path in filter(None, (csv, geojson, picture)):
        check_destination(path, overwrite=overwrite)
        if path.resolve() == file.resolve():
            raise InputError(f"{path}: is the survey itself; choose another name")
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{picture}: not a kind of picture that is drawn; end its name with .png, .pdf or .svg")
    document = survey_document(file, choices, target, _line(line, False) or _line(line_m, True))
    if csv:
        write_csv(csv, *export.table(document), overwrite=overwrite)
    if geojson:
        with new_file(geojson, overwrite=overwrite) as scratch:
            scratch.write_text(dumps(export.geojson(document), indent=1), encoding="utf-8")
    if picture:
        from api.survey_picture import save_maps

        with new_file(picture, overwrite=overwrite) as scratch:
            save_maps(document, scratch)
    print_document(document, as_json)


def register(app: typer.Typer) -> None:
    app.command()(noise)
    app.command()(survey)
