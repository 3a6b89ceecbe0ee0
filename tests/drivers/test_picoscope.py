"""The driver, through the real picosdk wrapper."""

import contextlib

import numpy as np
import picosdk.library
import pytest

from drivers.digitizers import ps4000_wrapper
from drivers.digitizers.pace import Pace
from drivers.digitizers.picoscope import PicoScope4262
from drivers.errors import InstrumentError, LimitError, LinkError
from hardware_sim.bench import Bench
from hardware_sim.site.site import Site
from hardware_sim.site.troubles import IDEAL
from tests.support.digitizers import Tone, compiled, gaps_in, stream
from tests.support.rigs import wait_for


@contextlib.contextmanager
def opened(library, ranges_v=(0.1, 5.0), rate_hz=20_000.0):
    with contextlib.closing(PicoScope4262(rate_hz, ranges_v, library=library)) as scope:
        scope.open()
        yield scope


def test_a_stream_is_continuous_and_in_volts_across_the_buffers_wrap():
    with Bench(Site(noise=[Tone()], troubles=IDEAL), speed=200) as bench, opened(bench.scope.library) as scope:
        blocks, volts = stream(scope, 230_000)
    assert [block.first_sample for block in blocks[1:]] == [block.stop_sample for block in blocks[:-1]]
    angle = 2 * np.pi * 1000 * np.arange(volts.shape[1]) / (20_000 * (1 + bench.scope.clock_error))
    waves = np.c_[np.cos(angle), np.sin(angle)]
    fit = np.linalg.lstsq(waves, volts[0], rcond=None)[0]
    assert np.hypot(*fit) == pytest.approx(504e-4, rel=2e-5)  # 32764 for full scale would miss by 9e-5
    assert np.abs(volts[0] - waves @ fit).max() < 0.6 * 0.1 / 32767


def test_clipped_samples_are_flagged_and_never_become_volts():
    with (
        Bench(Site(noise=[Tone()], troubles=IDEAL), speed=20) as bench,
        opened(bench.scope.library, (0.02, 5.0)) as scope,
    ):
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


def test_the_library_is_looked_for_where_picos_installers_put_it(tmp_path, monkeypatch):
    (on_macos,) = ps4000_wrapper.usual_places("ps4000", "darwin")
    assert on_macos.as_posix() == "/Library/Frameworks/PicoSDK.framework/Libraries/libps4000/libps4000.dylib"
    (found := tmp_path / "no-library.dylib").write_text("not one")
    monkeypatch.setattr(picosdk.library, "find_library", lambda _name: None)
    monkeypatch.setattr(ps4000_wrapper, "usual_places", lambda _name: [tmp_path / "absent", found])
    with pytest.raises(InstrumentError, match="not compatible"):  # and not "not found"
        ps4000_wrapper.load_wrapper(None)


def test_marks_on_every_other_sample_are_one_entry_and_not_thousands():
    counts = np.tile(np.array([5, -32768], np.int16), (2, 5000))
    (gap,) = gaps_in([PicoScope4262(20_000.0, (0.1, 1.0))._block(counts, 0)])
    assert (gap["first_sample"], gap["stop_sample"], "5000 places" in gap["cause"]) == (1, 10_000, True)


def test_it_streams_from_a_compiled_library(tmp_path):
    library = compiled("ps4000", "ps4000_stand_in.c", tmp_path)
    with opened(library, rate_hz=48_000.0) as scope:
        blocks, _ = stream(scope, 600_000)
    assert (scope.identity, scope.sample_rate_hz) == ("PicoScope 4262 C/001", 1e9 / 20_800)
    counts = np.hstack([block.counts for block in blocks])
    assert (counts == np.outer([1, -1], np.arange(counts.shape[1]) % 30_000)).all()
    assert blocks[0].over_range == (False, True)


class Ramp:
    """Each sample says when it was taken: it climbs 0.1 V at the input in 100 s."""

    def render(self, grid, receivers):
        return (1e-3 / 504 * grid.t_s)[None]


def read_until_gap(scope, blocks):
    def reading():
        try:
            blocks.extend(scope.read())
        except LinkError:
            scope.close()
            with contextlib.suppress(LinkError):
                scope.open()
        return gaps_in(blocks) and blocks[-1].stop_sample > gaps_in(blocks)[-1]["stop_sample"] + 2000

    wait_for(reading)


@pytest.mark.parametrize(
    ("fault", "cause"), [("scope_overrun_silent", "unannounced"), ("scope_overrun_stall", "BUFFER_STALL")]
)
def test_an_overrun_with_no_marks_becomes_a_gap_that_is_called_an_estimate(fault, cause):
    with Bench(Site(noise=[Ramp()], troubles=IDEAL)) as bench, opened(bench.scope.library) as scope:
        blocks, _ = stream(scope, 1000)
        bench.faults.start(fault)
        read_until_gap(scope, blocks)
        assert not scope.conditions()[0].ok
    (gap,) = gaps_in(blocks)
    assert (gap["exact"], cause in gap["cause"]) == (False, True)
    assert sum(block.counts.shape[1] for block in blocks) + gap["stop_sample"] - gap["first_sample"] == (
        blocks[-1].stop_sample
    )
    slips_s = [1e3 * block.volts([0], block.first_sample, block.first_sample + 1).item() - block.first_sample / 2e4
               for block in blocks]  # fmt: skip
    assert np.ptp(slips_s) < 0.6  # unnoticed, the silent overrun would slip by 0.8 s; a quiet host is within 0.01 s


def test_marked_samples_are_an_exact_gap():
    with Bench(Site(noise=[Tone()], troubles=IDEAL), speed=20) as bench, opened(bench.scope.library) as scope:
        blocks, _ = stream(scope, 1000)
        bench.faults.start("scope_overrun_marked")
        later, volts = stream(scope, blocks[-1].stop_sample + 20_000)
    listed = [sample for gap in gaps_in(later) for sample in range(gap["first_sample"], gap["stop_sample"])]
    assert listed == (later[0].first_sample + np.flatnonzero(np.isnan(volts[0]))).tolist()
    assert (len(listed), {gap["exact"] for gap in gaps_in(later)}) == (16_000, {True})


def test_ragged_and_late_callbacks_lose_and_repeat_nothing():
    with Bench(Site(noise=[Ramp()], troubles=IDEAL), speed=20) as bench:
        bench.faults.start("scope_ragged")
        bench.faults.start("scope_late_callback")
        with opened(bench.scope.library) as scope:
            _, volts = stream(scope, 40_000)
            scope.close()
            scope.open()
            (after, *_), _ = stream(scope, 0)
    assert np.ptp(1e3 * volts[0] - np.arange(volts.shape[1]) / 2e4) < 0.004  # one count is 3 ms
    assert after.first_sample == gaps_in([after])[0]["stop_sample"] > volts.shape[1]


def test_a_stream_that_is_late_is_not_called_lost_and_one_that_stays_behind_is():
    def verdicts(samples_by_poll):
        pace = Pace(1000.0, 0.25)
        for poll, samples in enumerate(samples_by_poll, 1):
            pace.update(samples, 0.1 * poll, 0.1 * poll + 0.001)
            yield pace.lost

    assert not any(verdicts([100] * 10 + [0] * 30 + [200] * 30 + [100] * 30))
    assert not any(verdicts([99.99] * 100_000))  # a clock 100 ppm slow, for three hours
    assert not any(verdicts([0] * 20 + [100] * 30))  # slow to start
    assert any(verdicts([100] * 10 + [0] * 3 + [100] * 15))


@pytest.mark.parametrize(("size_v", "range_v"), [(1e-6, 0.01), (1e-4, 0.2), (2e-3, 5.0)])
def test_auto_ranging_follows_the_input_up_and_down_and_keeps_its_volts(size_v, range_v):
    class Sized:
        scale = 0.2

        def render(self, grid, receivers):
            return self.scale * Tone().render(grid, receivers)

    with (
        Bench(Site(noise=[tone := Sized()], troubles=IDEAL), speed=50) as bench,
        opened(bench.scope.library, ("auto", 5.0)) as scope,
    ):
        wait_for(lambda: scope.read() and scope.ranges_settled())
        tone.scale = size_v / 1e-4 * 0.98
        scope.read()
        scope.allow_ranging(True)
        wait_for(lambda: scope.read() and scope.ranges_settled())
        scope.allow_ranging(False)
        blocks, volts = stream(scope, 0)
        assert range_v / 2.6 < blocks[0].volts_per_count[0] * 32767 <= range_v * 1.001
        assert np.abs(volts[0]).max() == pytest.approx(504 * size_v * 0.98, rel=0.02)
        tone.scale, before = 1e3, len(scope.gaps)
        stream(scope, blocks[-1].stop_sample + 50_000)
        assert len(scope.gaps) == before
