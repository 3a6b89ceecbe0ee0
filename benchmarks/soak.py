"""A long day of 12 channels on four boxes, with radio dropouts and ten live feeds, one of which never reads.

The day is a series of soundings, each checked and then deleted: eight hours at 31.25 kS/s are 43 GB.

python -m benchmarks.soak [--hours 8] [--rate 31250] [--seed 0]
"""

import argparse
import contextlib
import math
import random
import socket
import tempfile
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from websockets.sync.client import connect

from benchmarks.served import Served
from hardware_sim.apsu_bench import ApsuBench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.site import Site
from spinwell.store.reader import RunReader
from spinwell.store.verify import verify

LIMIT_MB, FLAT_MB, READERS = 500, 30, 9
_UPGRADE = (
    "GET /api/v1/live HTTP/1.1\r\nHost: {}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)


@dataclass(frozen=True)
class Day:
    stored_s: float
    rate_hz: float = 31_250.0
    run_s: float = 1200.0
    recovery_s: float = 20.0
    buffer_s: float = 20.0
    dropout_every_s: float = 120.0
    long_every: int = 12  # one dropout in this many outlasts the box's buffer


@dataclass
class Tally:
    stored_s: float = 0.0
    runs: int = 0
    records: int = 0
    dropouts: list = field(default_factory=list)  # box, from and to, in the bench's time
    lost_s: float = 0.0  # of one box's samples
    fetched_late: int = 0  # gaps in a dropout shorter than the buffer, which a prompt host never has
    messages: list = field(default_factory=lambda: [0] * READERS)
    memory_mb: dict = field(default_factory=lambda: defaultdict(list))
    faults: list = field(default_factory=list)


def _read_feed(url, tally, index, done):
    with connect(f"{url.replace('http', 'ws')}/api/v1/live", proxy=None, max_size=None, ping_interval=None) as feed:
        while not done.is_set():
            with contextlib.suppress(TimeoutError):
                feed.recv(0.5, decode=False)
                tally.messages[index] += 1


def _stalled_feed(url):
    address, stalled = urlsplit(url), socket.socket()
    stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    stalled.connect((address.hostname, address.port))
    stalled.sendall(_UPGRADE.format(address.netloc).encode())
    assert b" 101 " in stalled.recv(20)
    return stalled


def _check(path, bench, day, tally):
    """Each gap must end at the very oldest sample that its box still held when it was reached again."""
    report = verify(path)
    with RunReader(path) as run:
        ends = np.array([entry.data["pulse"]["end_sample"] for entry in run.entries("decay")]) / day.rate_hz
    true_ends = np.array([pulse.time_zero_s for pulse in bench.site.loop.emissions()])
    # The boxes count true time, so one offset must put every stored pulse on one that the loop really carried.
    misfit_s = [np.abs((ends + offset)[:, None] - true_ends).min(axis=1).max() for offset in true_ends - ends[0]]
    offset_s = true_ends[np.argmin(misfit_s)] - ends[0]
    checks = {
        f"is damaged: {report['damage']}": not report["whole"],
    }
    checks[f"has slipped by {min(misfit_s):.2g} s"] = min(misfit_s) > 1 / day.rate_hz
    box_of = [number for number, box in enumerate(bench.boxes) for _ in box.inputs]
    for gap in report["gaps"]:
        first_s, stop_s = (gap[key] / day.rate_hz + offset_s for key in ("first_sample", "stop_sample"))
        for box in {box_of[index] for index in gap["inputs"]}:
            away = any(b == box and t1 - t0 > day.buffer_s and t0 - 3 < first_s < t1 for b, t0, t1 in tally.dropouts)
            from_oldest = any(abs(oldest_s - stop_s) < 1e-3 for _, oldest_s in bench.boxes[box].overwritten)
            checks[f"lacks {first_s:.3f} to {stop_s:.3f} s, which box {box + 1} held"] = not from_oldest
            tally.fetched_late += not away
            tally.lost_s += stop_s - first_s
        checks[f"has no cause for the gap at {first_s:.3f} s"] = not gap["cause"]
    tally.faults += [f"{path.name} {fault}" for fault, found in checks.items() if found]
    tally.records += report["records"]
    path.unlink()


def _sounding(served, bench, day, tally, chance):
    stacks = max(1, math.ceil(min(day.run_s, day.stored_s - tally.stored_s) / day.recovery_s / 2))
    settings = {"moments_as": [0.5, 2.0], "stacks": stacks, "recovery_s": day.recovery_s, "noise_s": 0.3}
    served.post("/runs", settings=settings | {"record_s": 0.5, "transmit_frequency_hz": 2126.0})
    due_s, measured_at, stored = bench.clock.now_s() + chance.uniform(0, day.dropout_every_s), 0.0, 0
    while (status := served.status())["state"] not in ("idle", "paused"):
        # None begins in the last record: a gap that the run's end cuts short has no end to check.
        if (now_s := bench.clock.now_s()) > due_s and stored < status["run"]["records_stored"] <= 2 * stacks - 2:
            long = len(tally.dropouts) % day.long_every == day.long_every - 1
            box, length_s = chance.randrange(4), day.buffer_s * (1.15 if long else chance.uniform(0.05, 0.6))
            bench.boxes[box].drop_out(length_s)
            tally.dropouts.append((box, now_s, now_s + length_s))
            stored = status["run"]["records_stored"] + 1
            due_s = now_s + length_s + chance.uniform(0.5, 1.5) * day.dropout_every_s
        if time.monotonic() - measured_at > 0.5:
            for name, process in served.processes().items():
                tally.memory_mb[name, process.pid].append(process.memory_info().rss / 1e6)
            measured_at = time.monotonic()
        time.sleep(0.2)
    assert status["run"]["outcome"] == "complete", status
    served.live_results(status["run"])
    with RunReader(path := Path(status["run"]["path"])) as run:
        tally.stored_s += np.ptp(run.span()) / day.rate_hz
    tally.runs += 1
    return path


def campaign(day, seed, folder, progress=lambda tally: None):
    """`progress` is called after each run, and ends the day by returning True."""
    site, tally, done = Site(seed, noise=[], ground=CurveGround()), Tally(), threading.Event()
    chance, checks = random.Random(seed), []
    with (
        ApsuBench(site, 1000, boxes=4, buffer_s=day.buffer_s, sample_rate_hz=day.rate_hz) as bench,
        contextlib.closing(Served(bench, folder)) as served,
        ThreadPoolExecutor(READERS + 1) as threads,
    ):
        readers = [threads.submit(_read_feed, served.url, tally, index, done) for index in range(READERS)]
        try:
            while tally.stored_s < day.stored_s:
                with _stalled_feed(served.url):  # a new one each run, as the server may hang up on it
                    checks.append(
                        threads.submit(_check, _sounding(served, bench, day, tally, chance), bench, day, tally)
                    )
                if progress(tally):
                    break
        finally:
            done.set()
        for task in readers + checks:
            task.result()
    if len({name for name, _ in tally.memory_mb}) < len(tally.memory_mb):
        tally.faults.append("a process was restarted")
    tally.faults += [f"{name} took {max(mb):.0f} MB" for (name, _), mb in tally.memory_mb.items() if max(mb) > LIMIT_MB]
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--rate", type=float, default=31_250.0, help="samples a second on each channel")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no run after this long")
    options, began = parser.parse_args(), time.monotonic()

    def progress(tally):
        now_mb = {name: round(mb[-1]) for (name, _), mb in tally.memory_mb.items()}
        print(
            f"{tally.stored_s / 3600:.2f} h after {time.monotonic() - began:.0f} s, MB: {now_mb}",
            *tally.faults,
            flush=True,
        )
        return time.monotonic() - began > 60 * options.minutes

    with tempfile.TemporaryDirectory() as folder:
        day = Day(3600 * options.hours, options.rate)
        tally = campaign(day, options.seed, Path(folder), progress)
    long = sum(to_s - from_s > day.buffer_s for _, from_s, to_s in tally.dropouts)
    print(f"{tally.stored_s / 3600:.2f} h x 12 at {day.rate_hz:g} S/s: {tally.runs} runs, {tally.records} records")
    print(
        f"{len(tally.dropouts)} dropouts, {long} of them longer than the buffer; {tally.lost_s:.1f} s of one box lost"
    )
    if tally.fetched_late:
        tally.faults.append(f"{tally.fetched_late} gaps fell in dropouts shorter than the buffer")
    print(f"each reading feed got {min(tally.messages)} to {max(tally.messages)} messages")
    for (name, _), mb in tally.memory_mb.items():
        quarters = [float(np.median(part)) for part in np.array_split(mb, 4)]
        print(f"{name}: peak {max(mb):.0f} MB; median of each quarter", *(f"{quarter:.0f}" for quarter in quarters))
        if quarters[3] - quarters[1] > FLAT_MB:
            tally.faults.append(f"{name} grew by over {FLAT_MB} MB")
    print(f"{len(tally.faults)} faults", *tally.faults, sep="\n")
    raise SystemExit(bool(tally.faults))


if __name__ == "__main__":
    main()
