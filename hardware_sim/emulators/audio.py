"""An audio interface under the real PortAudio: a private PulseAudio server, into whose null sink the site is played."""

import contextlib
import ctypes.util
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hardware_sim.site.scene import Grid
from hardware_sim.site.site import Input, Site, input_volts

DEVICE = "bench_interface"
FULL_SCALE_V = (0.21, 0.34, 0.27, 0.16)  # each gain knob stands somewhere else
_BITS = 24
_CHANNEL_MAP = "front-left,front-right,rear-left,rear-right"  # ALSA's order, so that PulseAudio mixes nothing
_AHEAD_S = 4.0  # held by the server, so that a busy host leaves no silence in the sound
_CHUNK_S, _PIPED_S = 0.1, 0.5
_START_S = 120.0
_PULSE_PLUGIN = "alsa-lib/libasound_module_pcm_pulse.so"
_ALSA_CONFIG = """
pcm.{device} {{ type pulse; server "{server}"; device "bench.monitor" }}
# PortAudio 19.6 aborts unless it finds at least one device that will not open.
pcm.unusable {{ type pulse; server "{server}-absent" }}
"""


def missing_software() -> str | None:
    """The Debian packages that this emulator needs and lacks."""
    present = {
        "pulseaudio": shutil.which("pulseaudio"),
        "pulseaudio-utils": shutil.which("pacat"),
        "libportaudio2": ctypes.util.find_library("portaudio"),
        "libasound2-plugins": any(any(Path("/usr").glob(f"{folder}/{_PULSE_PLUGIN}")) for folder in ("lib*", "lib/*")),
    }
    return ", ".join(package for package, found in present.items() if not found) or None


def converted(site: Site, grid: Grid, inputs: Sequence[Input]) -> NDArray[np.int32]:
    """Frames of all four inputs, with the converter's bits at the top of 32. Those past `inputs` are silent."""
    volts, top = np.zeros((len(FULL_SCALE_V), grid.count)), 2 ** (_BITS - 1)
    volts[: len(inputs)] = input_volts(site, grid, inputs)
    codes = np.rint(top * volts.T / FULL_SCALE_V).clip(-top, top - 1)
    return np.asarray(codes * 2 ** (32 - _BITS), "<i4", order="C")


class AudioEmulator:
    """A process with `environment` finds this interface, and none of the computer's own.

    The sound is made seconds ahead, in real time, so it can hold noise but no answer to a pulse. Record all four
    inputs: PulseAudio mixes those that are left out into the others.
    """

    def __init__(self, site: Site, inputs: Sequence[Input], sample_rate_hz: int = 48_000) -> None:
        if missing := missing_software():
            raise OSError(f"the bench's audio interface needs {missing}; install them")
        self._site, self._inputs, self._rate_hz = site, inputs, sample_rate_hz
        self._sent_s = 0.0
        with contextlib.ExitStack() as started:
            folder = Path(started.enter_context(tempfile.TemporaryDirectory(prefix="bench-audio-")))
            server = f"unix:{folder}/socket"
            (folder / "alsa.conf").write_text(_ALSA_CONFIG.format(device=DEVICE, server=server))
            (folder / "client.conf").write_text("autospawn = no\n")
            self.environment = {
                "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
                "PULSE_SERVER": server,
                "PULSE_CLIENTCONFIG": str(folder / "client.conf"),
                "PULSE_COOKIE": str(folder / "cookie"),
                "JACK_DEFAULT_SERVER": folder.name,  # there is none of this name
            }
            self._server = self._launch(started, folder, self._server_command(folder))
            self._wait_for(lambda: (folder / "socket").exists(), self._server, folder)
            self._player = self._launch(started, folder, self._player_command())
            playing = threading.Thread(target=self._play, daemon=True)
            playing.start()
            started.callback(playing.join)
            started.callback(self._player.kill)
            self._wait_for(lambda: self._sent_s > _AHEAD_S + _PIPED_S, self._player, folder)
            self._started = started.pop_all()

    def unplug(self) -> None:
        self._server.kill()
        self._server.wait()

    def close(self) -> None:
        self._started.close()

    def _server_command(self, folder: Path) -> list[str]:
        sink = f"sink_name=bench format=s32le rate={self._rate_hz} channels=4 channel_map={_CHANNEL_MAP} norewinds=1"
        return [
            *("pulseaudio", "-n", "--daemonize=no", "--use-pid-file=no", "--realtime=no", "--high-priority=no"),
            f"--exit-idle-time={_START_S:.0f}",  # should the bench be killed
            f"--load=module-null-sink {sink}",
            f"--load=module-native-protocol-unix socket={folder}/socket auth-anonymous=1",  # the folder is ours alone
        ]

    def _player_command(self) -> list[str]:
        sound = ("--format=s32le", f"--rate={self._rate_hz}", "--channels=4", f"--channel-map={_CHANNEL_MAP}")
        return ["pacat", "--device=bench", *sound, f"--latency-msec={1e3 * _AHEAD_S:.0f}"]

    def _launch(self, started: contextlib.ExitStack, folder: Path, command: list[str]) -> subprocess.Popen[bytes]:
        private = {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder), "DBUS_SESSION_BUS_ADDRESS": "disabled:"}
        environment = {"PATH": os.environ["PATH"], **self.environment, **private}
        with (folder / "log").open("ab") as log:
            process = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stderr=log, env=environment)
        started.enter_context(process)
        started.callback(process.kill)
        return process

    @staticmethod
    def _wait_for(ready: Callable[[], bool], process: subprocess.Popen[bytes], folder: Path) -> None:
        deadline = time.monotonic() + _START_S
        while not ready():
            if process.poll() is not None or time.monotonic() > deadline:
                raise OSError(f"PulseAudio did not start: {' '.join((folder / 'log').read_text().split())}")
            time.sleep(0.02)

    def _play(self) -> None:
        assert self._player.stdin
        first, count = 0, round(_CHUNK_S * self._rate_hz)
        with contextlib.suppress(OSError):  # the player has ended
            while True:  # each write waits for room, which sets the pace
                sound = converted(self._site, Grid(1 / self._rate_hz, first, count), self._inputs).tobytes()
                while sound:
                    sound = sound[self._player.stdin.write(sound) :]
                first += count
                self._sent_s = first / self._rate_hz
