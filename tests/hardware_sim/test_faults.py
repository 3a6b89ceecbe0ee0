import numpy as np
import pytest

from hardware_sim.bench import Bench
from hardware_sim.faults import Faults
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.noise import Broadband
from hardware_sim.site.scene import Grid, Receiver
from hardware_sim.site.site import Site


def test_a_typed_name_switches_its_fault_and_the_times_are_kept():
    faults = Faults(iter([2.0, 5.0]).__next__)
    faults.declare({"rain": "It rains."})
    assert (faults.obey("rain\n"), faults.obey("?").split()) == (
        "rain is on. It rains.",
        ["ON", "rain", "It", "rains."],
    )
    assert (faults.obey("rain"), "rain" in faults, faults.spans("rain")) == ("rain is off.", False, [(2.0, 5.0)])


def test_a_burst_and_a_storm_touch_only_the_time_for_which_they_are_on():
    with Bench(site := Site(noise=[], ground=CurveGround())) as bench:
        bench.faults.start("noise_burst")
        bench.faults.start("magnetic_storm")
    ((burst_s, _),), ((storm_s, _),) = bench.faults.spans("noise_burst"), bench.faults.spans("magnetic_storm")
    grid = Grid(5e-5, 0, 20_000, burst_s - 0.5 + 1e-6)
    before, during = np.split(site.loop_volts(grid, [Receiver()])[0], 2)
    assert (before.any(), during.std()) == (False, pytest.approx(4e-7 * 100, rel=0.05))
    assert site.field.at_surface_nt(storm_s + 10) - site.field.at_surface_nt(storm_s - 10) == pytest.approx(150)


def test_two_references_predict_broadband_noise_however_the_time_is_cut():
    loops, noise = [Receiver(name) for name in ("signal", "a", "b")], Broadband(3)
    signal, *references = whole = noise.render(Grid(5e-5, 100, 9000), loops)
    assert noise.render(Grid(5e-5, 4000, 5100), loops[2:]) == pytest.approx(whole[2:, 3900:], abs=1e-15)
    lagged = np.array([np.roll(row, lag) for row in references for lag in range(-20, 21)]).T
    assert (signal - lagged @ np.linalg.lstsq(lagged, signal, rcond=None)[0]).std() < 0.2 * signal.std()
