"""An Apsu-style box, written from `docs/apsu-protocol.md` alone.

It stores nothing: the site is a function of time, so its buffer is the stretch that it is still willing to render.
"""

import math
import socket
import struct
import zlib
from collections.abc import Sequence
from functools import cache

import numpy as np

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.server import HOST, LoopbackServer
from hardware_sim.faults import Faults
from hardware_sim.site.scene import Grid, Volts, generator
from hardware_sim.site.site import Input, Site, input_volts

GPS_START_NS = 1_460_000_000 * 10**9  # the GPS time of the bench's time 0
_TOP, _LOW_RANGE_V, _RATIO, _RECOVERY = 2**23 - 1, 2.5, 32, 4
_LOW_NOISE_COUNTS, _NOISE_TABLE = 10.0, 100_003
_BATCH_S, _LONGEST_WAIT_S, _BOOT_S = 0.05, 0.2, 2.0
_FAULTS = {
    "dropout": "Box {} is out of radio reach, and goes on recording into its buffer.",
    "mute": "Box {} keeps its connection open and does not answer.",
    "gps_lost": "Box {} has lost GPS lock, and its clock drifts by 0.5 µs each second.",
    "restart": "Once, box {} restarts: it loses its buffer, and has no GPS time for 2 s.",
    "corrupt": "Once, a bit flips in a message from box {}.",
}


@cache
def _converter_noise() -> Volts:
    return _LOW_NOISE_COUNTS * generator("converter").standard_normal(2 * _NOISE_TABLE)


def _frame(kind: int, payload: bytes) -> bytes:
    body = b"SPWB" + struct.pack("<BBHI", 1, kind, 0, len(payload)) + payload
    return body + struct.pack("<I", zlib.crc32(body))


class ApsuBoxEmulator:
    def __init__(
        self,
        site: Site,
        clock: BenchClock,
        faults: Faults,
        number: int,
        inputs: Sequence[Input],
        buffer_s: float = 60.0,
        sample_rate_hz: float = 31_250.0,
    ) -> None:
        """`inputs` are wired from input 1 on, and the rest are shorted."""
        self.inputs, self.holdover_drift = list(inputs), 5e-7
        self.overwritten: list[tuple[float, float]] = []  # times that were asked for after it had ceased to hold them
        self._site, self._clock, self._faults, self._name = site, clock, faults, f"box{number}"
        self._period_ns, self._capacity = round(1e9 / sample_rate_hz), round(buffer_s * sample_rate_hz)
        self._step_s = 1e-9 * self._period_ns
        self._boot, self._booted, self._away_until_s = 1, 0, 0.0
        errors = generator(site.seed, "converters", number).uniform([0.002, 200], [0.006, 600], (3, 2))
        self._low_gain, self._low_offset = 1 + errors[:, :1], errors[:, 1:]  # what its stated scales leave out
        faults.declare({f"{self._name}_{name}": text.format(number) for name, text in _FAULTS.items()})
        self._server = LoopbackServer(self._talk)
        self.address = f"{HOST}:{self._server.port}"

    def drop_out(self, duration_s: float) -> None:
        """A dropout timed by the bench's clock, which a fast bench does not wait out at the host's pace."""
        now_s = self._clock.now_s()
        self._away_until_s = now_s + duration_s
        self._clock.release(now_s + min(duration_s, 0.6 * self._capacity * self._step_s))

    def close(self) -> None:
        self._server.close()

    def _has(self, fault: str) -> bool:
        return f"{self._name}_{fault}" in self._faults

    def _strikes(self, fault: str) -> bool:
        return self._faults.stop(f"{self._name}_{fault}")

    def _talk(self, connection: socket.socket) -> None:
        with connection.makefile("rb") as requests:
            while len(header := requests.read(12)) == 12:
                version, kind, _, length = struct.unpack("<BBHI", header[4:])
                if header[:4] != b"SPWB" or length > 256:
                    return
                payload, checksum = requests.read(length), requests.read(4)
                if checksum != struct.pack("<I", zlib.crc32(header + payload)):
                    return
                if self._strikes("restart"):
                    self._boot, self._booted = self._boot + 1, int((self._clock.now_s() + _BOOT_S) / self._step_s)
                    return
                if self._has("dropout") or self._clock.now_s() < self._away_until_s:
                    return
                if not self._has("mute"):
                    reply = self._answer(version, kind, payload)
                    if self._strikes("corrupt"):
                        reply = reply[:-9] + bytes([reply[-9] ^ 0x40]) + reply[-8:]
                    connection.sendall(reply)

    def _answer(self, version: int, kind: int, payload: bytes) -> bytes:
        if version == 1 and kind == 0x01:
            name, low_v = f"BENCH-{self._name}".encode(), _LOW_RANGE_V / _TOP
            head = struct.pack("<16sIIHB5x", name, self._period_ns, self._capacity, _RECOVERY, 3)
            return _frame(0x81, head + 3 * struct.pack("<dd", low_v / _RATIO, low_v))
        if version == 1 and kind == 0x02 and len(payload) >= 12:
            from_ns, most = struct.unpack_from("<QI", payload)
            return _frame(0x82, self._data(-((GPS_START_NS - from_ns) // self._period_ns), min(most, 32_768)))
        return _frame(0xFF, b"unknown request")

    def _data(self, wanted: int, most: int) -> bytes:
        newest = self._await(wanted + min(most, round(_BATCH_S / self._step_s)) if most else 0)
        if newest < self._booted:
            return struct.pack("<IB3x4QII", self._boot, 0, 0, 0, 0, 0, 0, 0)
        oldest = max(self._booted, newest - self._capacity)
        if most and wanted < oldest:
            self.overwritten.append((wanted * self._step_s, oldest * self._step_s))
        first, stop, unlocked_s, skipped = self._run(max(wanted, oldest) if most else newest, newest)
        count = max(0, min(most, stop - first))
        if most or wanted <= 0:  # a fast bench waits for this box from its first question on
            self._clock.fetched(self, (first + count) * self._step_s)
        late_s = 0.0 if unlocked_s is None else self.holdover_drift * ((first + count / 2) * self._step_s - unlocked_s)
        times_ns = (GPS_START_NS + sample * self._period_ns for sample in (oldest, newest, first))
        flags, error_ns = 3 if unlocked_s is None else 1, 20 + round(2e9 * abs(late_s))
        head = struct.pack("<IB3x4QII", self._boot, flags, *times_ns, first - skipped, count, error_ns)
        return head + (self._convert(first, count, late_s) if count else b"")

    def _await(self, sample: int) -> int:
        """One past the newest sample, after waiting a little for this one."""
        waited_s = 0.0
        while (newest := int(self._clock.now_s() / self._step_s)) < sample and waited_s < _LONGEST_WAIT_S:
            pause_s = min(max((sample - newest) * self._step_s / self._clock.speed, 0.005), _BATCH_S)
            self._server.stopping.wait(pause_s)
            waited_s += pause_s
        return newest

    def _run(self, first: int, stop: int) -> tuple[int, int, float | None, int]:
        """The first unbroken run in one state of lock; when lock was lost, if it is; and samples skipped before."""
        skipped = self._booted
        for on_s, off_s in self._faults.spans(f"{self._name}_gps_lost"):
            if first < (lost := math.ceil(on_s / self._step_s)):
                return first, min(stop, lost), None, skipped
            if off_s == math.inf:
                return first, stop, on_s, skipped
            if first < (regained := math.ceil(off_s / self._step_s)):
                return first, min(stop, regained), on_s, skipped
            step = math.ceil(self.holdover_drift * (off_s - on_s) / self._step_s)  # a slow clock jumps forward
            first, skipped = max(first, regained + step), skipped + step * (regained >= self._booted)
        return first, stop, None, skipped

    def _convert(self, first: int, count: int, late_s: float) -> bytes:
        lead, wired = min(first, _RECOVERY), len(self.inputs)
        grid = Grid(self._step_s, first - lead, count + lead, late_s)
        ideal = input_volts(self._site, grid, self.inputs) * (_RATIO * _TOP / _LOW_RANGE_V)
        low = ideal[:, lead:] * (self._low_gain[:wired] / _RATIO)
        low += self._low_offset[:wired]
        low += _converter_noise()[first % _NOISE_TABLE :][:count]
        if max(ideal.max(), -ideal.min()) >= _TOP:
            overloaded = np.abs(ideal) >= _TOP
            for lag in range(1, _RECOVERY + 1):  # the amplifier comes out of saturation slowly
                ideal[:, lag:] += overloaded[:, :-lag] * (0.1 * _TOP / lag)
            ideal[overloaded] *= 2
            ideal, low = ideal.clip(-_TOP - 1, _TOP), low.clip(-_TOP - 1, _TOP)
        counts = np.zeros((3, 2, count), "<i4")
        counts[:wired, 0], counts[:wired, 1] = np.rint(ideal[:, lead:]), np.rint(low)
        wide, packed = counts.view(np.uint8).reshape(-1, 4), np.empty((6 * count, 3), np.uint8)
        for byte in range(3):
            packed[:, byte] = wide[:, byte]
        return packed.tobytes()
