"""From a record's last sample to Chromium, at real time; and the demo's time to its first envelope.

python -m benchmarks.latency [--records N]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hardware_sim.bench import Bench
from tests.support.browser import chromium
from tests.support.rigs import daemon_on, wait_for, without_probes

SETTINGS = {"moments_as": list(np.geomspace(0.2, 6, 10)), "record_s": 1.0, "noise_s": 0.1, "recovery_s": 1.15}
# Notes when results with each count of records arrive, and when the frame after the page's own drawing begins.
WATCH = """
window.seen = {};
window.WebSocket = class extends WebSocket {
  constructor(...args) {
    super(...args);
    this.addEventListener("message", (event) => {
      const arrived = Date.now(), { topic, data } = JSON.parse(event.data);
      const count = topic === "results" && data.document?.moments.reduce((sum, moment) => sum + moment.stacks, 0);
      if (!count || seen[count]) return;
      seen[count] = [arrived];
      requestAnimationFrame(() => requestAnimationFrame(() => seen[count].push(Date.now())));
    });
  }
};
"""


def first_envelope_s(page, folder):
    began = time.monotonic()
    command = [sys.executable, "-m", "api.cli", "demo", "--port=0", "--no-browser", f"--data={folder}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            page.goto(demo.stdout.readline().split()[-1])
            page.wait_for_selector("#envelope .scatterlayer .trace", state="attached", timeout=60_000)
            return time.monotonic() - began
        finally:
            demo.terminate()


def latencies_s(page, folder, records):
    page.add_init_script(WATCH)
    with Bench() as bench, daemon_on(bench, folder) as (daemon, http):
        page.goto(daemon.url)
        page.wait_for_selector("#trace .scatterlayer .trace", state="attached")
        http.post(
            "/runs", json={"settings": SETTINGS | {"stacks": records // 10, "find_larmor": False}}
        ).raise_for_status()
        while not http.get("/status").json()["run"]["outcome"]:
            page.wait_for_timeout(1000)
        wait_for(lambda: page.evaluate(f"seen[{records}]?.length === 2"))
        bench_began = time.time() - bench.clock.now_s()
        last_samples = [
            bench_began + pulse.time_zero_s + 0.01 + SETTINGS["record_s"]
            for pulse in without_probes(bench.site.loop.emissions())
        ]
    seen = {int(count): times_ms for count, times_ms in page.evaluate("seen").items()}
    # A record that was never shown alone reached the browser with the next one that was.
    shown_ms = [seen[min(count for count in seen if count > index)] for index in range(records)]
    return np.array(shown_ms) / 1e3 - np.array(last_samples)[:, None]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=200, help="a multiple of 10")
    records = parser.parse_args().records
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        print(f"spinwell demo shows its first envelope after {first_envelope_s(page, folder):.1f} s", flush=True)
        for name, times_s in zip(("received", "drawn"), latencies_s(page, Path(folder), records).T, strict=True):
            median, p99, worst = 1e3 * np.percentile(times_s, [50, 99, 100])
            print(f"{name} by the browser: median {median:.0f} ms, 99th percentile {p99:.0f} ms, worst {worst:.0f} ms")


if __name__ == "__main__":
    main()
