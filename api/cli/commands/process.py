"""`spinwell process`."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli.options import AsJson, FileOptions, Overrides, pairs, processing_overrides


def process(
    file: Annotated[Path, typer.Argument(help="A run, a plain array file or a vendor's sounding.")],
    as_json: AsJson = False,
    overrides: Overrides = None,
    options: FileOptions = None,
) -> None:
    """Clean, stack and fit a recorded measurement."""
    from acq.formats.sources import process_file
    from api.cli.tables import print_document

    print_document(process_file(file, processing_overrides(overrides), pairs(options, "--option")), as_json)


def register(app: typer.Typer) -> None:
    app.command()(process)
