"""Kills and freezes the daemon's processes, and deletes its open file, during soundings, and counts what was lost.

python -m benchmarks.kills [--kills 200] [--seed 0]

Every case counts towards --kills.
"""

import argparse
import contextlib
import itertools
import random
import statistics
import sys
import tempfile
import time
import zlib
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from acq.engine.oversight import UNSUPERVISED
from benchmarks.served import Served, alive
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.site import Site
from spinwell.documents.journal import FILE_RESTORED
from spinwell.jsonable import plain
from spinwell.kinds.follower import process_run
from spinwell.store.reader import RunReader
from spinwell.store.schema import index_of, log_of
from spinwell.store.verify import verify
from tests.support.rigs import PATIENCE_S, QUICK, wait_for, without_probes

SETTINGS = QUICK | {"stacks": 6, "transmit_frequency_hz": 2126.0}
RECORDS = sorted(itertools.product(range(2), range(6)))
VICTIMS = ("acquisition", "quality_control", "everything", "server", "acquisition", "supervisor", "acquisition")
FROZEN = ("quality_control", "acquisition", "water_profile", "server", "supervisor")
KILLS = tuple(("kill", victim) for victim in VICTIMS)
CASES = (*KILLS, *(("freeze", victim) for victim in FROZEN), ("delete", "file"), ("delete", "file and log"))


@dataclass
class Tally:
    kills: Counter = field(default_factory=Counter)
    hangs: Counter = field(default_factory=Counter)
    deletions: Counter = field(default_factory=Counter)
    noticed_after_s: dict = field(default_factory=lambda: defaultdict(list))  # by the process that hung
    with_output_on: int = 0
    while_starting: int = 0
    off_after_s: list = field(default_factory=list)  # from a kill of the acquisition process with the output on
    runs: int = 0
    continued: int = 0
    records: int = 0
    faults: list = field(default_factory=list)

    @property
    def cases(self):
        return self.kills.total() + self.hangs.total() + self.deletions.total()


class Campaign:
    def __init__(self, bench, served, seed):
        self.bench, self.served, self.random, self.tally = bench, served, random.Random(seed), Tally()
        self.acknowledged = {}  # by file: the most records that the daemon has claimed
        self.prints = {}  # by file: a checksum of each record, as it was first seen

    def take_aim(self, victim):
        """Half of the blows fall at a uniform moment, and half wait until the output is on."""
        self.keep_going()
        time.sleep(self.random.uniform(0, 0.5))
        processes = wait_for(lambda: (found := self.served.processes()).keys() >= {victim} - {"everything"} and found)
        self.note(self.served.status()["run"])
        if self.random.random() < 0.5:
            self.await_output(True, 0.5)
        return processes

    def strike(self, victim):
        processes = self.take_aim(victim)
        doomed = list(processes.values()) if victim == "everything" else [processes[victim]]
        was_on, killed_at = self.bench.generator.output_on, time.monotonic()
        self.kill(victim, doomed)
        self.tally.with_output_on += was_on
        if victim in ("acquisition", "supervisor"):
            if victim == "supervisor":
                wait_for(lambda: not alive(processes["acquisition"]), "the orphan to end")
            self.expect(self.await_output(False, 60), f"the output stayed on after a kill of the {victim}")
            if was_on and victim == "acquisition":
                self.tally.off_after_s.append(time.monotonic() - killed_at)
        self.inspect()
        if victim in ("supervisor", "everything"):
            self.served.supervisor.wait()
            self.served.start()
            self.expect(not self.bench.generator.output_on, "the daemon started and left the output on")

    def strike_while_starting(self):
        """The new acquisition process is killed too, perhaps while it tidies up after the last."""
        successor = wait_for(lambda: self.served.processes().get("acquisition"))
        time.sleep(self.random.uniform(0, 1.0))
        self.kill("acquisition", [successor])
        self.tally.while_starting += 1
        self.inspect()

    def freeze(self, victim):
        """The process must be replaced, and the operator told."""
        wait_for(lambda: "process" not in self.alarms(), "every process to be up")
        frozen = self.take_aim(victim)[victim]
        self.tally.with_output_on += self.bench.generator.output_on
        with self.suspended(victim, frozen) as since:
            deadline = since + PATIENCE_S
            while alive(frozen) and time.monotonic() < deadline:
                time.sleep(0.02)
            replaced = self.expect(not alive(frozen), f"a hung {victim} process was not noticed")
        if replaced:
            self.tally.noticed_after_s[victim].append(time.monotonic() - since)
            if victim == "acquisition":
                self.expect(self.await_output(False, 60), "the output stayed on after a hang of the acquisition")
            else:
                wait_for(lambda: "hung" in self.alarms(), f"the alarm about the {victim} process")
                self.served.post("/alarms/hung/acknowledge")
        self.inspect()

    def freeze_supervisor(self):
        """The run must not outlast it. These runs are shorter than its limit, so every other one is paused."""
        supervisor = self.take_aim("supervisor")["supervisor"]
        paused = self.tally.hangs["supervisor"] % 2 == 0 and self.pause_a_run()
        run = self.served.status()["run"]
        with self.suspended("supervisor", supervisor) as since:
            ending = wait_for(lambda: _ending(run["path"]), "the run to end under a hung supervisor")
            if ending["outcome"] != "complete":
                self.tally.noticed_after_s["supervisor"].append(time.monotonic() - since)
            fair = ending["reason"] == UNSUPERVISED or (ending["outcome"] == "complete" and not paused)
            self.expect(fair, f"under a hung supervisor a run ended as {ending}")
            self.expect(not self.bench.generator.output_on, "the output stayed on under a hung supervisor")
        if ending["reason"] == UNSUPERVISED:
            wait_for(lambda: "hung" in self.alarms(), "the alarm about the supervisor")
            self.served.post("/alarms/hung/acknowledge")
        self.inspect()

    def delete(self, what):
        """The run must answer to its id, and its file must come back with every record."""

        def young_run():  # one that ended first would rightly stay deleted
            self.keep_going()
            run = self.served.status()["run"]
            return not run["outcome"] and 0 < run["records_stored"] <= len(RECORDS) // 2 and run

        run = wait_for(young_run, "a run in its first half")
        path, steered = Path(run["path"]), self.random.random() < 0.5
        self.note(run)
        for part in (path, log_of(path), index_of(path)) if what == "file and log" else (path,):
            part.unlink()
        self.tally.deletions[what] += 1
        if steered:
            reply = self.served.http.post(f"/runs/{run['id']}/pause")
            steered = self.expect(reply.is_success, f"a run without its file could not be paused: {reply.text}")
            wait_for(lambda: not steered or self.served.status()["state"] in ("paused", "idle"), "the pause")
            self.served.http.post(f"/runs/{run['id']}/resume")
        wait_for(lambda: FILE_RESTORED in self.alarms(), "word that the file is back")
        self.served.post(f"/alarms/{FILE_RESTORED}/acknowledge")
        self.expect(path.exists(), f"{path.name} did not come back")
        self.inspect()

    def pause_a_run(self):
        def paused():
            self.keep_going()
            status = self.served.status()
            if status["state"] == "running":
                self.served.http.post(f"/runs/{status['run']['id']}/pause")  # it may have just ended
            return status["state"] == "paused"

        return wait_for(paused, "a pause")

    @contextlib.contextmanager
    def suspended(self, victim, process):
        process.suspend()
        self.tally.hangs[victim] += 1
        try:
            yield time.monotonic()
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()

    def alarms(self):
        return [alarm["id"] for alarm in self.served.status()["alarms"]]

    def kill(self, victim, doomed):
        for process in doomed:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        while any(map(alive, doomed)):
            time.sleep(0.001)
        self.tally.kills[victim] += 1

    def await_output(self, on, patience_s):
        deadline = time.monotonic() + patience_s
        while self.bench.generator.output_on != on and time.monotonic() < deadline:
            time.sleep(0.001)
        return self.bench.generator.output_on == on

    def keep_going(self, start_another=True):
        """Continue the run on the disk if it has stopped. If it is complete, check it and start another."""
        status = self.served.status()
        self.note(status["run"])
        if status["state"] != "idle":
            return
        for path in self.served.data.glob("*.spinwell"):
            if verify(path)["outcome"] != "complete":
                self.served.post(f"/runs/{path.stem}/continue")
                self.tally.continued += 1
                return
            self.close_run(path, status["run"])
        if start_another:
            self.served.post("/runs", settings=SETTINGS)

    def note(self, run):
        if run:
            self.acknowledged[run["id"]] = max(self.acknowledged.get(run["id"], 0), run["records_stored"])

    def inspect(self):
        for path in self.served.data.glob("*.spinwell"):
            report = verify(path)
            if not self.expect(report["whole"], f"{path.name} is unreadable: {report['damage']}"):
                continue
            with RunReader(path, untouched=True) as run:
                prints = [self.fingerprint(run, entry) for entry in run.entries("decay")]
            before, claimed = self.prints.get(path, []), self.acknowledged.get(path.stem, 0)
            self.expect(len(prints) >= claimed, f"{path.name} has {len(prints)} of {claimed} acknowledged records")
            self.expect(prints[: len(before)] == before, f"a record of {path.name} changed")
            self.prints[path] = prints

    def fingerprint(self, run, decay):
        first = decay.data["first_sample"]
        samples = run.samples(first, first + decay.data["samples"], run.inputs("signal"))
        self.expect(np.isfinite(samples).mean() > 0.99, f"record {decay.number} of {run.path.name} lacks samples")
        return zlib.crc32(repr(decay).encode() + samples.tobytes())

    def close_run(self, path, shown):
        self.inspect()
        with RunReader(path) as run:
            stored = sorted((entry.data["moment"], entry.data["stack"]) for entry in run.entries("decay"))
        self.expect(stored == RECORDS, f"{path.name} does not hold each record once")
        self.expect(all(gap["cause"] for gap in verify(path)["gaps"]), f"{path.name} has a gap with no cause")
        if shown and shown["id"] == path.stem:
            same = self.served.live_results(shown) == plain(process_run(path))
            self.expect(same, f"the live results of {path.name} differ from its file's")
        self.tally.runs += 1
        self.tally.records += len(stored)
        path.rename(path.with_suffix(".checked"))

    def finish(self):
        def done():
            self.keep_going(start_another=False)
            return not any(self.served.data.glob("*.spinwell"))

        wait_for(done, "the last run")
        pulses = without_probes(self.bench.site.loop.emissions())
        rest_s = min(later.start_s - pulse.end_s for pulse, later in itertools.pairwise(pulses))
        self.expect(rest_s > 0.999 * SETTINGS["recovery_s"], f"two pulses were only {rest_s:.3f} s apart")
        self.expect(not self.bench.generator.ran_away, "the generator ran free")

    def expect(self, holds, fault):
        if not holds:
            self.tally.faults.append(fault)
        return holds


def _ending(path):
    with RunReader(Path(path), untouched=True) as run:
        return run.ending()


def campaign(kills, seed, folder, progress=lambda tally: None, cases=KILLS):
    with Bench(Site(seed, ground=CurveGround()), 4) as bench, contextlib.closing(Served(bench, folder)) as served:
        run = Campaign(bench, served, seed)
        for blow, victim in itertools.cycle(cases):
            if run.tally.cases >= kills:
                break
            if blow == "kill":
                run.strike(victim)
                if victim == "acquisition" and run.tally.cases < kills and run.random.random() < 0.25:
                    run.strike_while_starting()
            elif blow == "delete":
                run.delete(victim)
            elif victim == "supervisor":
                run.freeze_supervisor()
            else:
                run.freeze(victim)
            progress(run.tally)
        run.finish()
    return run.tally


def _show_progress(tally):
    print(f"{tally.cases} cases, {len(tally.faults)} faults", end="\r", file=sys.stderr, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        tally = campaign(options.kills, options.seed, Path(folder), _show_progress, CASES)
    print(f"{tally.kills.total()} kills: {dict(tally.kills)}")
    print(f"{tally.hangs.total()} hangs: {dict(tally.hangs)}")
    print(f"{tally.deletions.total()} deletions: {dict(tally.deletions)}")
    for victim, times_s in tally.noticed_after_s.items():
        print(f"a hung {victim} process was noticed after {min(times_s):.1f} to {max(times_s):.1f} s")
    print(f"{tally.with_output_on} with the output on, {tally.while_starting} during a restart")
    print(f"{tally.runs} runs of {tally.records} records in all, continued {tally.continued} times")
    if times_s := tally.off_after_s:
        print(
            f"output off {1e3 * statistics.median(times_s):.0f} ms (median) and {1e3 * max(times_s):.0f} ms (worst) "
            f"after {len(times_s)} kills of the acquisition process"
        )
    print(f"{len(tally.faults)} faults", *tally.faults, sep="\n")
    raise SystemExit(bool(tally.faults))


if __name__ == "__main__":
    main()
