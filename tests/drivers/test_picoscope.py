"""The driver, through the real picosdk wrapper."""

import contextlib
import importlib.util
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from drivers.digitizers.picoscope import PicoScope4262
from drivers.errors import InstrumentError, LimitError, LinkError
from hardware_sim.bench import Bench
from hardware_sim.site.site import Site
from tests.support.rigs import wait_for


class Tone:
    def render(self, grid, receivers):
        return 1e-4 * np.sin(2 * np.pi * 1000 * grid.t_s)[None]


@contextlib.contextmanager
def opened(library, ranges_v=(0.1, 5.0), rate_hz=20_000.0):
    with contextlib.closing(PicoScope4262(rate_hz, ranges_v, library=library)) as scope:
        scope.open()
        yield scope


def stream(scope, samples):
    blocks = []
    wait_for(lambda: blocks.extend(scope.read()) or (blocks and blocks[-1].stop_sample >= samples))
    return blocks, np.hstack([block.volts([0, 1], block.first_sample, block.stop_sample) for block in blocks])


def test_a_stream_is_continuous_and_in_volts_across_the_buffers_wrap():
    with Bench(Site(noise=[Tone()]), speed=200) as bench, opened(bench.scope.library) as scope:
        blocks, volts = stream(scope, 230_000)
    assert [block.first_sample for block in blocks[1:]] == [block.stop_sample for block in blocks[:-1]]
    angle = 2 * np.pi * 1000 * np.arange(volts.shape[1]) / (20_000 * (1 + bench.scope.clock_error))
    waves = np.c_[np.cos(angle), np.sin(angle)]
    fit = np.linalg.lstsq(waves, volts[0], rcond=None)[0]
    assert np.hypot(*fit) == pytest.approx(504e-4, rel=2e-5)  # 32764 for full scale would miss by 9e-5
    assert np.abs(volts[0] - waves @ fit).max() < 0.6 * 0.1 / 32767


def test_clipped_samples_are_flagged_and_never_become_volts():
    with Bench(Site(noise=[Tone()]), speed=20) as bench, opened(bench.scope.library, (0.02, 5.0)) as scope:
        blocks, volts = stream(scope, 2000)
    assert max(blocks, key=lambda block: block.counts.size).over_range == (True, False)
    assert 0.6 < np.isnan(volts[0]).mean() < 0.9


def test_absent_and_busy_scopes_are_told_apart():
    with Bench() as bench:
        with opened(bench.scope.library), pytest.raises(LinkError, match="program that holds it"):
            PicoScope4262(20_000.0, (0.1, 5.0), library=bench.scope.library).open()
        bench.faults.start("scope_absent")
        with pytest.raises(LinkError, match=r"PICO_NOT_FOUND.*USB cable"):
            PicoScope4262(20_000.0, (0.1, 5.0), library=bench.scope.library).open()


def test_a_missing_library_and_a_wrong_range_are_named(tmp_path):
    with pytest.raises(InstrumentError, match="install Pico's PicoSDK"):
        PicoScope4262(20_000.0, (0.1, 5.0), library=str(tmp_path / "libps4000.so")).open()
    with pytest.raises(LimitError, match="no 50 V range"):
        PicoScope4262(20_000.0, (0.1, 50.0))


def test_it_streams_from_a_compiled_library(tmp_path):
    if sys.platform == "win32" or not shutil.which("cc"):
        pytest.skip("no C compiler named cc")
    source = Path(__file__).with_name("ps4000_stand_in.c").read_text()
    wrapper = Path(importlib.util.find_spec("picosdk.ps4000").origin).read_text()
    unused = {name for name in re.findall(r'make_symbol\("\w+",\s*"(\w+)"', wrapper) if f"{name}(" not in source}
    (tmp_path / "lib.c").write_text(source + "".join(f"uint32_t {name}(void) {{ return 0x3C; }}\n" for name in unused))
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "lib.so", tmp_path / "lib.c"], check=True)
    with opened(str(tmp_path / "lib.so"), rate_hz=48_000.0) as scope:
        blocks, _ = stream(scope, 600_000)
    assert (scope.identity, scope.sample_rate_hz) == ("PicoScope 4262 C/001", 1e9 / 20_800)
    counts = np.hstack([block.counts for block in blocks])
    assert (counts == np.outer([1, -1], np.arange(counts.shape[1]) % 30_000)).all()
    assert blocks[0].over_range == (False, True)
