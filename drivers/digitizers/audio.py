"""A multichannel audio interface, through sounddevice and PortAudio."""

import atexit
import importlib
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from drivers.digitizers.uncounted import Counts, Slice, UncountedDigitizer
from drivers.errors import InstrumentError, LinkError
from drivers.roles.digitizer import Block

_FULL_SCALE_COUNT = 2**31
# A converter's bits fill the top of the 32, so one of 16 bits clips here, and a finer one within 0.003 % of it.
_CLIPPED_COUNT = 32767 << 16
_CLOSING_THREAD, _CLOSING_S = "closing PortAudio", 3.0
_CALLBACK_S = 0.02
_BUFFER_S = 0.5  # the callback needs Python's lock, so leave room for it to wait
# These resample, mix inputs or apply the desktop's volume, and cannot be told not to.
_CONVERTING_HOSTS = ("MME", "Windows DirectSound", "PulseAudio")
_CONVERTING_DEVICES = ("default", "sysdefault", "pulse", "pipewire")


def load_sounddevice() -> Any:
    """PortAudio lists the devices only as it starts, so it is started afresh, to find one that was plugged in since."""
    if any(thread.name == _CLOSING_THREAD for thread in threading.enumerate()):
        raise LinkError("PortAudio has hung, as it may when an interface vanishes; plug it in, and restart Spinwell")
    try:
        if (sounddevice := sys.modules.get("sounddevice")) is None:
            return importlib.import_module("sounddevice")
        if sounddevice._initialized:
            sounddevice._terminate()
        sounddevice._initialize()
    except (ImportError, OSError) as error:
        remedy = "install it (on Debian, the package libportaudio2)"
        raise InstrumentError(f"an audio interface needs PortAudio, which did not load ({error}); {remedy}") from error
    except Exception as error:  # the class of its own errors is lost with an import that fails
        raise LinkError(f"PortAudio did not start ({error}); check the computer's sound system") from error
    return sounddevice


class AudioInterface(UncountedDigitizer):
    def __init__(
        self,
        device: str,
        input_numbers: Sequence[int],
        full_scale_v: Sequence[float],
        sample_rate_hz: float,
        max_lag_s: float = 0.25,
    ) -> None:
        """`input_numbers` count from 1, and `full_scale_v` is the peak voltage at which each of them clips."""
        super().__init__("audio interface", len(input_numbers), sample_rate_hz, max_lag_s)
        self._device, self._columns = device, [number - 1 for number in input_numbers]
        self._volts_per_count = tuple(volts / _FULL_SCALE_COUNT for volts in full_scale_v)
        self._stream: Any = None
        self._arrived: deque[tuple[Counts, bool]] = deque()  # from PortAudio's thread: frames, and if some were lost
        self._overflowing = False

    def open(self) -> None:
        sounddevice = load_sounddevice()
        try:
            device, host = self._find(sounddevice)
            self._stream = sounddevice.InputStream(
                device=device["index"],
                channels=max(self._columns) + 1,
                samplerate=self.sample_rate_hz,
                dtype="int32",
                blocksize=round(_CALLBACK_S * self.sample_rate_hz),
                latency=_BUFFER_S,
                dither_off=True,
                extra_settings=_unconverted(sounddevice, host),
                callback=self._on_frames,
            )
            self._stream.start()
        except sounddevice.PortAudioError as error:
            self.close()
            cause = f"cannot record from {self._device!r} at {self.sample_rate_hz:g} S/s ({error})"
            raise LinkError(f"{cause}; close any program that uses it, and check digitizer.sample_rate_hz") from error
        self.identity, self.sample_rate_hz = f"{device['name']}, {host}", float(self._stream.samplerate)
        self._restart(self._break_cause)

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is None:
            return
        # PortAudio may never return from closing a device that has vanished.
        closing = threading.Thread(target=stream.close, name=_CLOSING_THREAD, daemon=True)
        closing.start()
        closing.join(_CLOSING_S)
        if closing.is_alive():
            atexit.unregister(sys.modules["sounddevice"]._exit_handler)  # it would free what that thread still uses

    def _find(self, sounddevice: Any) -> tuple[dict[str, Any], str]:
        """The one device that has every word of `device` in its name or its host's, or else just that name."""
        present = [
            (device, sounddevice.query_hostapis(device["hostapi"])["name"]) for device in sounddevice.query_devices()
        ]
        usable = [
            (f"{device['name']}, {host}", device, host)
            for device, host in present
            if device["max_input_channels"]
            and host not in _CONVERTING_HOSTS
            and device["name"] not in _CONVERTING_DEVICES
        ]
        wanted = self._device.casefold()
        found = [option for option in usable if wanted in (option[0].casefold(), option[1]["name"].casefold())]
        found = found or [option for option in usable if all(word in option[0].casefold() for word in wanted.split())]
        listed = ", ".join(repr(name) for name, _, _ in found or usable)
        if wanted in _CONVERTING_DEVICES:
            cause = f"{self._device!r} is the system's mixer, which alters the samples"
            raise InstrumentError(f"{cause}; set digitizer.device to the interface's own name")
        if not found:
            others = f", or set digitizer.device to one of {listed}" if usable else ""
            raise LinkError(
                f"no audio input is called {self._device!r}; plug it in and close any program that uses it{others}"
            )
        if len(found) > 1:
            raise InstrumentError(
                f"several audio inputs match {self._device!r}; set digitizer.device to one of {listed}"
            )
        name, device, host = found[0]
        if (inputs := device["max_input_channels"]) <= max(self._columns):
            raise InstrumentError(f"{name!r} has no input above {inputs}; correct digitizer.input_numbers")
        return device, host

    def _on_frames(self, frames: Counts, _count: int, _times: object, status: Any) -> None:
        self._arrived.append((frames.copy(), bool(status.input_overflow or status.input_underflow)))

    def _fetch(self) -> list[Slice]:
        """An overflow's flag says neither how many samples went nor just where, so those around it go too."""
        if not (arrived := [self._arrived.popleft() for _ in range(len(self._arrived))]):
            if not self._stream.active:
                raise LinkError("the audio interface has stopped; check its USB cable")
            return []
        if any(overflowed for _, overflowed in arrived):
            self._overflowing, self._lost_at = True, time.monotonic()
            return []
        if self._overflowing:
            self._restart("the audio interface's buffer overflowed")
            return []
        frames = np.vstack([frames for frames, _ in arrived])
        counts = frames.T[self._columns].clip(-_CLIPPED_COUNT, _CLIPPED_COUNT)  # the lowest count would read as lost
        clipped = np.flatnonzero((np.abs(counts) == _CLIPPED_COUNT).any(axis=1))
        return [(counts, sum(1 << int(index) for index in clipped))]

    def _restart(self, cause: str) -> None:
        self._arrived.clear()
        self._overflowing = False
        self._resume(cause)

    def _block(self, counts: Counts, overflow: int) -> Block:
        return self._numbered(counts, self._volts_per_count, _CLIPPED_COUNT, overflow)


def _unconverted(sounddevice: Any, host: str) -> Any:
    """Asks for the converter's own samples, past the system's mixer."""
    if host == "Windows WASAPI":
        return sounddevice.WasapiSettings(exclusive=True)
    if host == "Core Audio":
        return sounddevice.CoreAudioSettings(change_device_parameters=True, fail_if_conversion_required=True)
    return None
