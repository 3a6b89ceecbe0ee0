"""Peak memory while a large raw GMR sounding is processed and exported. Needs Linux or macOS."""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

LIMIT_MB = 500
MOMENTS = 25
RECORD_BYTES = {"binary": 1.6e6, "text": 5.95e6}  # one second of four receivers at 50 kS/s


def write(folder: Path, layout: str, stacks: int) -> None:
    from tests.support.vendor_files import made_up, write_gmr

    moments_as = [0.2 * (index + 1) for index in range(MOMENTS)]
    sounding = made_up(moments_as, stacks, noise_v=5e-7, shared_noise_v=2e-6, channels=4)
    write_gmr(folder, sounding, 2.5 if layout == "binary" else 2.08, references=3)


def measure(label: str, *arguments: object) -> tuple[bytes, float]:
    """What `spinwell` prints, and its peak resident memory in MB."""
    command = [sys.executable, "-m", "api.cli", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{label} failed")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"{label}: peak {peak_mb:.0f} MB, {usage.ru_utime + usage.ru_stime:.0f} s of CPU", flush=True)
    return printed, peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2.0)
    parser.add_argument("--layout", choices=RECORD_BYTES, default="binary")
    parser.add_argument("--export", nargs="*", default=[], metavar="FORMAT", help="also export, to npz or hdf5")
    given = parser.parse_args()
    stacks = max(1, round(1e9 * given.gigabytes / RECORD_BYTES[given.layout] / MOMENTS))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "sounding"
        # Elsewhere, because a child's peak starts from the size of the process that launches it.
        writer = multiprocessing.get_context("spawn").Process(target=write, args=(folder, given.layout, stacks))
        writer.start()
        writer.join()
        size_gb = sum(path.stat().st_size for path in folder.iterdir()) / 1e9
        print(f"{size_gb:.2f} GB of {given.layout} data: {MOMENTS} moments of {stacks} stacks, with 3 references")
        printed, peak_mb = measure("process", "process", folder, "--json")
        moments = json.loads(printed)["moments"]
        read = sum(moment["stacks"] for moment in moments)
        worst = max(
            abs(each["amplitude_nv"] - 400 * each["pulse_moment_as"]) / each["amplitude_sd_nv"] for each in moments
        )
        print(f"{read} records read; the worst amplitude is {worst:.1f} standard deviations from the truth")
        for to in given.export:
            out = Path(scratch) / "exported"
            peak_mb = max(peak_mb, measure(f"export to {to}", "export", folder, "--to", to, "--out", out)[1])
            out.unlink()
    if peak_mb >= LIMIT_MB or read != MOMENTS * stacks:
        sys.exit(f"short of the target: every record in under {LIMIT_MB} MB")


if __name__ == "__main__":
    main()
