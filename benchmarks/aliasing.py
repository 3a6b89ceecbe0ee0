"""How often the doctor's search finds a folded station, and how often it finds one that is not there.

python -m benchmarks.aliasing
"""

from dataclasses import replace

import numpy as np

from dsp.aliasing import LEAST_S, Spectra, find_aliases
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.noise import Broadband
from hardware_sim.site.radio import NavalStation
from hardware_sim.site.scene import Grid, Receiver
from hardware_sim.site.site import Site
from hardware_sim.site.troubles import ORDINARY, SEVERE

RATES_HZ, BAND_HZ = (20_000.0, 1e9 / 10_700), (800.0, 3000.0)
CARRIERS_HZ = (18_200.0, 21_400.0, 21_750.0, 22_100.0, 22_200.0)
SITES = 100


def search(seed, peak_v):
    """Every second site has the severe fence, sferics and motor drive, and every third the narrow receiver."""
    troubles = replace(SEVERE, receiver_dead=False) if seed % 2 else ORDINARY
    troubles = replace(troubles, receiver_q=10.0 if seed % 3 == 0 else 1.0)
    site, carrier_hz = Site(seed, ground=CurveGround(), troubles=troubles), CARRIERS_HZ[seed % len(CARRIERS_HZ)]
    site.noise += [Broadband(seed, 3e-9)]
    station = NavalStation(seed, carrier_hz=carrier_hz, peak_v=peak_v)  # as it leaves the receiver
    takes = []
    for start_s, rate_hz in zip((1.0, 6.0), RATES_HZ, strict=True):
        grid = Grid(1 / rate_hz, round(start_s * rate_hz), round(LEAST_S * rate_hz))
        takes.append(
            Spectra((site.received_volts(grid, [Receiver()]) + station.render(grid, [Receiver()]))[0], rate_hz)
        )
    found = find_aliases(*takes, BAND_HZ)
    return bool(found), bool(found) and abs(found[0].source_hz - carrier_hz) < 100


if __name__ == "__main__":
    for peak_v in (0.0, 1e-7, 3e-7, 1e-5):
        results = np.array([search(seed, peak_v) for seed in range(SITES)])
        for name, part in (("ordinary", results[::2]), ("severe", results[1::2])):
            warned, named = part.sum(axis=0)
            print(f"{1e6 * peak_v:4g} uV, {len(part)} {name} sites: {warned} warnings, {named} name the station")
