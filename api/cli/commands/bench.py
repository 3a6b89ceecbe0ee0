"""`spinwell demo` and `spinwell sim`."""

import contextlib
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

from api.cli.options import DEFAULT_DATA, DEFAULT_PORT, DataDir, Port, Speed, until_interrupted
from spinwell.errors import InputError

ScenarioName = Annotated[
    str, typer.Option("--scenario", help="Which simulated site and rig; an unknown name lists them.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the site's noise.")]
_BENCH_RIG_MARK = "# Written by spinwell sim, and valid while it runs.\n"


def demo(
    port: Port = DEFAULT_PORT,
    speed: Speed = 1.0,
    data: DataDir = DEFAULT_DATA,
    browser: Annotated[bool, typer.Option(help="Open the dashboard.")] = True,
    scenario: ScenarioName = "sounding",
    seed: Seed = 0,
) -> None:
    """Run a sounding on the simulated bench, with the dashboard."""
    import webbrowser

    import httpx

    from acq.rig import Rig
    from api.daemon import Daemon
    from api.demos import find_scenario

    chosen = find_scenario(scenario)
    with until_interrupted(), chosen.bench(seed, speed) as bench, Daemon(Rig(**bench.rig), data, port) as daemon:
        reply = httpx.post(f"{daemon.url}/api/v1/runs", json=chosen.request, timeout=60, trust_env=False)
        if reply.is_error:
            raise InputError(reply.json()["detail"])
        print(f"Spinwell is at {daemon.url}", flush=True)
        print(f"The run is stored in {data}. Ctrl-C stops the demo.", flush=True)
        if browser:
            webbrowser.open(daemon.url)
        if chosen.operate:
            threading.Thread(target=chosen.operate, args=(bench, daemon.url), daemon=True).start()
        daemon.watch()


def sim(
    rig: Annotated[Path, typer.Option(help="Where to write the bench's rig file.")] = Path("bench-rig.toml"),
    speed: Speed = 1.0,
    scenario: ScenarioName = "sounding",
    seed: Seed = 0,
    fault: Annotated[list[str] | None, typer.Option(help="Start with this named fault. Repeatable.")] = None,
    noise: Annotated[Path | None, typer.Option(help="A WAV file to replay as the site's only noise.")] = None,
    noise_rms_nv: Annotated[float, typer.Option(min=0, help="The level at which to replay it.")] = 1000.0,
) -> None:
    """Start the simulated bench alone, for `spinwell serve` or another program to drive."""
    from api.demos import find_scenario, replayed_noise

    with until_interrupted(), find_scenario(scenario).bench(seed, speed) as bench:
        if noise:
            bench.site.noise = [replayed_noise(noise, 1e-9 * noise_rms_nv)]
        try:
            for name in fault or ():
                bench.faults.start(name)
            if rig.exists() and not rig.read_bytes().startswith(_BENCH_RIG_MARK.strip().encode()):
                raise InputError(f"{rig}: exists and is not a bench's rig file; choose another --rig")
            rig.write_text(_BENCH_RIG_MARK + bench.rig_toml(), encoding="utf-8")
        except ValueError as error:
            raise InputError(str(error)) from error
        except OSError as error:
            raise InputError(f"{rig}: {error.strerror}; choose another --rig") from error
        print(f"The bench is running. In another terminal: spinwell serve {rig}", flush=True)
        print("Type a fault's name to switch it on or off, or an empty line to list them.", flush=True)
        if hasattr(signal, "SIGTTIN"):  # as a background job, reading would stop the whole bench
            signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        with contextlib.suppress(OSError):
            for line in sys.stdin or ():
                print(bench.obey(line), flush=True)
        while True:
            time.sleep(0.5)


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(sim)
