"""`spinwell replay`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from api.cli.options import DEFAULT_PORT, FileOptions, Overrides, Port, pairs, processing_overrides, until_interrupted
from api.cli.site_options import SiteFlags, given_site, with_aquifer_options
from spinwell.errors import InputError

if TYPE_CHECKING:
    from api.replay.playback import Playback


def replay(
    file: Annotated[Path, typer.Argument(help="A sounding in any format, or a steady-state run.")],
    site: SiteFlags,
    speed: Annotated[float, typer.Option(min=0.1, max=1e6, help="How many times faster than in the field.")] = 10,
    port: Port = DEFAULT_PORT,
    browser: Annotated[bool, typer.Option(help="Open the dashboard.")] = True,
    overrides: Overrides = None,
    options: FileOptions = None,
) -> None:
    """Play a recorded sounding through the live dashboard. The site options add a water profile."""
    import webbrowser

    from api.cli.tables import print_document
    from api.replay import replaying

    with until_interrupted():
        player, played = _player(file, pairs(options, "--option"), processing_overrides(overrides), site, speed)
        with replaying(player, port) as url:
            print(f"Spinwell is at {url}", flush=True)
            print(f"Replaying {played}. Ctrl-C stops it.", flush=True)
            if browser:
                webbrowser.open(url)
            while player.outcome not in ("complete", "failed"):
                time.sleep(0.2)
            if player.outcome == "failed":
                raise InputError(player.reason)
            print_document(player.results["document"], as_json=False)
            print("The replay is complete. The dashboard stays up until Ctrl-C.", flush=True)
            while True:
                time.sleep(0.5)


def _player(
    file: Path, options: dict[str, str], overrides: dict[str, Any], site: SiteFlags, speed: float
) -> tuple["Playback", str]:
    """Also what it will play."""
    from api.replay.player import Player
    from api.replay.trains import TrainPlayer
    from spinwell.formats.opening import open_decays, open_source
    from spinwell.formats.readers.run_file import RunFile
    from spinwell.formats.sources import NoDecays
    from spinwell.store.reader import RunReader

    try:
        player = Player(file, open_decays(file, options), overrides, given_site(site), speed)
        return player, f"{player.total} records"
    except NoDecays as error:
        if isinstance(open_source(file, options), RunFile):
            with RunReader(file) as run:
                mode = run.header["mode"]
            if mode == TrainPlayer.mode:
                trains = TrainPlayer(file, overrides, given_site(site), speed)
                return trains, f"{trains.trains} train{'s' * (trains.trains > 1)}"
        raise NoDecays(f"{error}, or a steady-state run") from error


def register(app: typer.Typer) -> None:
    app.command()(with_aquifer_options(replay))
