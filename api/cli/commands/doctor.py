"""`spinwell doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli.options import DEFAULT_DATA, AsJson, DataDir


def doctor(
    rig: Annotated[Path | None, typer.Argument(help="A rig file. Without one, only this computer is checked.")] = None,
    data: DataDir = DEFAULT_DATA,
    seconds: Annotated[float, typer.Option(min=0.5, max=60, help="How long to listen to the digitizer.")] = 3.0,
    as_json: AsJson = False,
) -> None:
    """Check the instruments, their libraries, the disk and the clocks. Fires nothing; exits with 1 on a fault."""
    from acq.doctor import examine
    from acq.rig import load_rig
    from api.cli.tables import print_document

    document = examine(load_rig(rig) if rig else None, data, seconds)
    print_document(document, as_json)
    if not document["ok"]:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(doctor)
