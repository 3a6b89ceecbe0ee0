import tomllib

import numpy as np
import pytest

from hardware_sim.bench import Bench
from hardware_sim.site.noise import Floor, Mains, Replay
from hardware_sim.site.scene import Grid, Receiver
from hardware_sim.site.site import Site

LOOP = [Receiver()]


def test_a_site_is_seeded_and_the_same_however_it_is_cut():
    def volts(seed, *cuts):
        site = Site(seed)
        site.loop.drive(0.2, 2125.0, 85, 1.0)
        return np.hstack([site.loop_volts(Grid(5e-5, first, count), LOOP) for first, count in cuts])

    whole = volts(1, (0, 40_000))
    assert np.abs(volts(1, (0, 4321), (4321, 35_679)) - whole).max() < 1e-12
    assert np.abs(volts(2, (0, 40_000)) - whole).max() > 1e-6


def test_the_floor_has_its_density():
    assert Floor(0, 4e-9).render(Grid(5e-5, 0, 100_000), LOOP).std() == pytest.approx(4e-9 * 10_000**0.5, rel=0.01)


def test_the_mains_wander_like_a_real_grid():
    frequency_hz = np.diff(Mains(0).phase_rad(np.arange(2000.0))) / (2 * np.pi)
    assert 0.012 < frequency_hz.std() < 0.03
    assert 0.0004 < np.diff(frequency_hz).std() < 0.002


def test_a_recording_replays_at_another_rate():
    replay = Replay(np.sin(2 * np.pi * 2100 * np.arange(8000) / 8000), 8000.0)
    grid = Grid(5e-5, 15_000, 10_000)
    assert replay.render(grid, LOOP)[0] == pytest.approx(np.sin(2 * np.pi * 2100 * grid.t_s), abs=1e-3)


def test_the_rig_file_says_what_the_bench_is():
    with Bench() as bench:
        assert tomllib.loads(bench.rig_toml()) == bench.rig
