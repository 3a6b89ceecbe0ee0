"""Time and peak memory of live and finished profiles, beside pyGIMLi's block inversion of the same single pulses.

Each row is a process of its own. The single pulses are the real GMR sounding, with its 22 resistivities. The trains are
four sequences of 16 currents on a bench site, already processed. A cold cache is an empty folder.
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import spinwell
from tests.support.paths import SHARED

GMR = SHARED / "data/gmr/FID_40ms.mat"
GMR_SITE = {"loop": "square:100", "turns": 1, "inclination_deg": -43.9}
GMR_SITE |= {"resistivity_ohm_m": str(SHARED / "data/gmr/example_res_profile.txt")}
UPDATES, BLOCKS = 5, 3


def timed(call):
    started_s = time.perf_counter()
    return call(), time.perf_counter() - started_s


def single_pulses(_folder):
    """The results as a run's last updates would find them, the site, and the time that processing took."""
    sounding, processing_s = timed(lambda: spinwell.process(GMR))
    return [sounding] * (UPDATES + 1), GMR_SITE, processing_s


def trains(folder):
    from spinwell.results.trains import TrainsResult

    document, site = json.loads((folder / "trains.json").read_text())
    growing = [document["trains"][: len(document["trains"]) - fewer] for fewer in range(UPDATES, -1, -1)]
    return [TrainsResult(document | {"trains": some}) for some in growing], site, None


def finished(results, site, processing_s):
    profile, seconds = timed(lambda: spinwell.invert(results[-1], **site))
    return {"processing_s": processing_s, "inverting_s": seconds, "chi2": profile.document["chi2"]}


def live(results, site, _processing_s):
    """The slowest update after the first, which loads the libraries and the tables."""
    updates = [timed(lambda one=one: spinwell.invert(one, provisional=True, **site)) for one in results]
    return {"inverting_s": max(seconds for _, seconds in updates[1:]), "chi2": updates[-1][0].document["chi2"]}


def pygimli(folder):
    """It is handed our gated data and our kernel, and gives a best fit with no intervals."""
    import pygimli as pg
    from pygimli.physics import MRS

    def invert():
        mrs = MRS(str(folder / "pygimli.npz"), verbose=False)
        mrs.nlay, mrs.fop = BLOCKS, MRS.createFOP(BLOCKS, mrs.K, mrs.z, mrs.t)
        mrs.setBoundaries()
        inversion = pg.core.RInversion(mrs.data, mrs.fop, False, False)  # MRS.run fails in version 1.6.1
        inversion.setAbsoluteError(mrs.error)
        inversion.setLambda(100)
        inversion.setMarquardtScheme(0.8)
        inversion.run()
        return inversion.chi2()

    chi2, seconds = timed(invert)
    return {"inverting_s": seconds, "chi2": chi2}


CASES = {
    "single": lambda folder: finished(*single_pulses(folder)),
    "single-live": lambda folder: live(*single_pulses(folder)),
    "trains": lambda folder: finished(*trains(folder)),
    "trains-live": lambda folder: live(*trains(folder)),
    "pygimli": pygimli,
}


def show(name, case, folder):
    command, peak = [sys.executable, "-m", "benchmarks.profile_speed", "--case", case, str(folder)], 0
    environment = os.environ | {"SPINWELL_CACHE": str(folder / "cache")}
    started_s = time.perf_counter()
    with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            try:
                peak = max(peak, child.memory_info().rss)
            except psutil.NoSuchProcess:
                break
            time.sleep(0.005)
    assert child.wait() == 0
    whole_s, found = time.perf_counter() - started_s, json.loads((folder / "found.json").read_text())
    processing = f"{found['processing_s']:.2f}" if found.get("processing_s") else "-"
    whole = "-" if case.endswith("live") else f"{whole_s:.2f}"
    print(f"{name:38}{processing:>11}{found['inverting_s']:11.2f}{whole:>15}{peak / 1e6:9.0f}{found['chi2']:8.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs=2, help=argparse.SUPPRESS)
    if case := parser.parse_args().case:
        (Path(case[1]) / "found.json").write_text(json.dumps(CASES[case[0]](Path(case[1]))))
        return
    from tests.support.earth import GatedSite, seeded_ground

    with tempfile.TemporaryDirectory() as name:
        folder, bench = Path(name), GatedSite(seeded_ground(0), 0)
        (folder / "trains.json").write_text(json.dumps([bench.trains().document, bench.ground.description()]))
        print(f"{'Seconds':38}{'processing':>11}{'inverting':>11}{'whole process':>15}{'peak MB':>9}{'chi2':>8}")
        for title, case in (("Single pulses", "single"), ("Trains", "trains")):
            show(f"{title}, finished, cold cache", case, folder)
            show(f"{title}, finished, warm cache", case, folder)
            show(f"{title}, live update", f"{case}-live", folder)
        if importlib.util.find_spec("pygimli"):
            spinwell.export(GMR, to="pygimli", out=folder / "pygimli.npz", **GMR_SITE)
            show(f"Single pulses, pyGIMLi, {BLOCKS} blocks", "pygimli", folder)
            print("pyGIMLi fits magnitudes, and its errors have no floor, so its chi2 is not comparable")
        else:
            print("pyGIMLi is absent; pip install pygimli==1.6.1")


if __name__ == "__main__":
    main()
