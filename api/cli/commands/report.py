"""`spinwell report`."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli.options import FileOptions, Overrides, pairs, processing_overrides
from api.cli.site_options import SiteFlags, given_site, with_aquifer_options
from spinwell.errors import InputError


def report(
    file: Annotated[Path, typer.Argument(help="A run, a plain array file or a vendor's sounding.")],
    site: SiteFlags,
    out: Annotated[Path | None, typer.Option(help="The page to write; by default NAME.html, in this folder.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file of that name.")] = False,
    overrides: Overrides = None,
    options: FileOptions = None,
) -> None:
    """Write one printable HTML page about a measurement. The site options replace what the file says."""
    from api.report import render
    from api.report.subject import of_file
    from spinwell.formats.output import check_destination, new_file

    out = out or Path(f"{file.resolve().stem}.html")
    if out.exists() and file.exists() and out.samefile(file):
        raise InputError(f"{out}: is the measurement itself; choose another --out")
    check_destination(out, overwrite=overwrite)
    subject = of_file(file, processing_overrides(overrides), pairs(options, "--option"), given_site(site))
    if site and subject.no_profile:  # whoever gives a site wants the profile
        raise InputError(f"{file}: {subject.no_profile}")
    with new_file(out, overwrite=overwrite) as scratch:
        scratch.write_bytes(render(subject))
    print(f"Wrote {out}")


def register(app: typer.Typer) -> None:
    app.command()(with_aquifer_options(report))
