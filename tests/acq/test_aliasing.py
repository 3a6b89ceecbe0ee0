"""Radio that sampling folds onto the signal: the search for it, and what the doctor says."""

import re

import numpy as np
import pytest
from scipy.signal import welch

from acq.doctor.instruments import check_digitizer
from acq.rig import Rig
from dsp.aliasing import Spectra, find_aliases
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.noise import Floor, Mains
from hardware_sim.site.radio import NavalStation
from hardware_sim.site.scene import Grid, Receiver
from hardware_sim.site.site import Site

RATES_HZ = (20_000.0, 1e9 / 10_700)


def test_the_benchs_station_is_as_wide_as_keying_makes_it_and_as_strong_as_the_receiver_leaves_it():
    with Bench(site := Site(ground=CurveGround(), noise=[])) as bench:
        bench.faults.start("naval_station")
        volts = site.received_volts(Grid(5e-5, 10**8, 80_000), [Receiver()])[0]
    frequency_hz, density = welch(volts, 20_000, nperseg=4000)
    edges_hz = np.interp([0.005, 0.995], np.cumsum(density) / density.sum(), frequency_hz)
    assert edges_hz == pytest.approx([2100 - 120, 2100 + 120], abs=20)  # 99 % of the power is within 1.2 baud
    assert volts.std() == pytest.approx(3e-6 / np.sqrt(2) * abs(site.receiver_response(22_100)), rel=0.03)


def found(first, second):
    takes = []
    for start_s, rate_hz, sources in zip((0, 5), RATES_HZ, (first, second), strict=True):
        grid = Grid(1 / rate_hz, round(start_s * rate_hz), round(2 * rate_hz))
        volts = sum(source.render(grid, [Receiver()])[0] for source in (Floor(0), Mains(0), *sources))
        volts[1000] = np.nan  # a clipped spike
        takes.append(Spectra(volts, rate_hz))
    return [(alias.seen_hz, alias.source_hz) for alias in find_aliases(*takes, (800, 3000))]


@pytest.mark.parametrize(
    ("source_hz", "baud", "seen_hz"), [(22_100, 200, 2100), (18_200, 200, 1800), (77_520, 1e-3, 2480)]
)
def test_a_station_or_a_bare_carrier_is_traced_to_its_own_frequency(source_hz, baud, seen_hz):
    station = [NavalStation(0, carrier_hz=source_hz, peak_v=3e-7, baud=baud)]
    assert found(station, station) == [pytest.approx((seen_hz, source_hz), abs=20)]


def test_a_true_line_in_the_band_is_no_alias_even_if_it_comes_and_goes():
    line = [NavalStation(0, carrier_hz=2100)]
    assert found(line, line) == found(line, []) == []


def test_a_line_that_came_and_went_is_not_blamed_on_a_station_that_folds_elsewhere():
    station = NavalStation(1, carrier_hz=24_000)
    assert found([NavalStation(0, carrier_hz=2100), station], [station]) == []


def test_the_doctor_finds_the_station_and_its_advice_removes_it():
    def aliasing():
        return next(check for check in check_digitizer(Rig(**bench.rig), 2.0) if check.check == "aliasing")

    with Bench(Site(ground=CurveGround()), speed=20) as bench:
        assert Rig(**bench.rig).digitizer.sample_rate_hz == 20_000  # as rig files that name no rate always had
        quiet = aliasing()
        assert (quiet.status, "sample_rate_hz = 31250 is clear" in quiet.detail) == ("ok", True)
        bench.faults.start("naval_station")
        warned = aliasing()
        assert (warned.status, "a source near 22.1 kHz" in warned.detail) == ("warning", True)
        bench.rig["digitizer"]["sample_rate_hz"] = float(re.search(r"sample_rate_hz = (\d+)", warned.remedy)[1])
        assert aliasing().status == "ok"
