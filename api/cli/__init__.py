"""The `spinwell` command."""

import functools
import io
import os
import sys
from collections.abc import Callable, Sequence

import typer

from api.cli import commands
from drivers.errors import InstrumentError
from spinwell import __version__
from spinwell.discovery import offered
from spinwell.errors import InputError

BAD_INPUT = 2


def _version(wanted: bool) -> None:
    if wanted:
        print(f"spinwell {__version__}")
        raise typer.Exit


def build() -> typer.Typer:
    # Plain help: rich's takes longer to import than everything else here.
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

    @app.callback(invoke_without_command=True)
    def spinwell(
        context: typer.Context,
        version: bool = typer.Option(False, "--version", help="Print the version.", callback=_version, is_eager=True),
    ) -> None:
        """Real-time acquisition and quality control for surface NMR."""
        if context.invoked_subcommand is None:
            print(context.get_help())

    for register in offered(commands, "register"):
        register(app)
    return app


@functools.cache
def _parser() -> Callable[..., int | None]:
    """Kept for a program that calls `main` again, since making it takes longer than most commands do."""
    return typer.main.get_command(build())


def main(arguments: Sequence[str] | None = None) -> int:
    """Bad input ends in one line on standard error and status 2."""
    # Our matrices are small: starting a pool of BLAS threads costs more than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        # On Windows a pipe or a file has a code page, which a name may lie beyond.
        sys.stdout.reconfigure(errors="replace")
    try:
        return int(_parser()(arguments, prog_name="spinwell", standalone_mode=False) or 0)
    except typer.Abort:
        return 130
    except Exception as error:
        from dsp.arrays import DataError

        if hasattr(error, "format_message"):  # the parser's complaints
            message = f"{error.format_message().rstrip('.')}; see spinwell --help"
        elif isinstance(error, InputError | InstrumentError | DataError):
            message = str(error)
        else:
            raise
        print(f"spinwell: {' '.join(message.split())}", file=sys.stderr)
        return BAD_INPUT
