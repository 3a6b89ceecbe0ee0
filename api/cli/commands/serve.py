"""`spinwell serve`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from api.cli.options import DEFAULT_DATA, DEFAULT_PORT, DataDir, Port, until_interrupted


def serve(
    rig: Annotated[Path, typer.Argument(help="The rig file, in TOML.")],
    port: Port = DEFAULT_PORT,
    data: DataDir = DEFAULT_DATA,
    host: Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 lets tablets in.")] = "127.0.0.1",
    name: Annotated[list[str] | None, typer.Option(help="A host name to answer to. Repeatable.")] = None,
) -> None:
    """Run the daemon and its dashboard on a rig."""
    from acq.rig import load_rig
    from api.access import choose_access
    from api.daemon import Daemon

    loaded, access = load_rig(rig), choose_access(host, name or (), data)
    with until_interrupted(), Daemon(loaded, data, port, access, log_dir=data / "logs") as daemon:
        print(f"Spinwell is at {daemon.url}  (Ctrl-C stops it)", flush=True)
        if access.token:
            print(access.invitation(int(daemon.url.rpartition(":")[2]), sys.stdout.isatty()), flush=True)
        daemon.watch()


def register(app: typer.Typer) -> None:
    app.command()(serve)
