"""`spinwell serve`."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli.options import DEFAULT_DATA, DEFAULT_PORT, DataDir, Port, until_interrupted


def serve(
    rig: Annotated[Path, typer.Argument(help="The rig file, in TOML.")],
    port: Port = DEFAULT_PORT,
    data: DataDir = DEFAULT_DATA,
) -> None:
    """Run the daemon and its dashboard on a rig."""
    from acq.rig import load_rig
    from api.daemon import Daemon

    with until_interrupted(), Daemon(load_rig(rig), data, port) as daemon:
        print(f"Spinwell is at {daemon.url}  (Ctrl-C stops it)", flush=True)
        daemon.watch()


def register(app: typer.Typer) -> None:
    app.command()(serve)
