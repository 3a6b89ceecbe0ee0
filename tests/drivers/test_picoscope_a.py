"""The ps4000a and ps5000a families, through the real picosdk wrapper: over C stand-ins, and on the bench."""

import contextlib
import ctypes

import numpy as np
import pytest

from acq import instruments
from acq.rig import Rig
from drivers.digitizers.picoscope_a import PicoScope4000A, PicoScope5000A
from drivers.errors import InstrumentError, LinkError
from hardware_sim.bench import Bench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.noise import Broadband, Floor
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Site
from hardware_sim.site.troubles import IDEAL
from spinwell.kinds.follower import process_run
from tests.support.digitizers import Tone, compiled, gaps_in, stream
from tests.support.rigs import QUICK, engine_on, run_to_end, wait_for


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    return {
        scope: compiled(scope.family, "pico_a_stand_in.c", tmp_path_factory.mktemp(scope.family))
        for scope in (PicoScope4000A, PicoScope5000A)
    }


@pytest.mark.parametrize(
    ("kind", "inputs", "options", "rate_hz", "full_scale", "clipped"),
    [
        (PicoScope4000A, 8, {}, 31_250, 32767, 32752),
        (PicoScope4000A, 3, {"average_of": 32}, 31_250, 32767, 32752),
        (PicoScope5000A, 4, {}, 31_250, 32767, 32764),
        (PicoScope5000A, 2, {}, 31_250, 32767, 32766),
        (PicoScope5000A, 1, {"average_of": 32}, 1e9 / (32 * 992), 32767, 32767),
        (PicoScope5000A, 3, {"resolution_bits": 8}, 31_250, 32512, 32512),
    ],
)
def test_it_streams_from_a_compiled_library(libraries, kind, inputs, options, rate_hz, full_scale, clipped):
    with contextlib.closing(kind(31_250.0, [2.0] * inputs, library=libraries[kind], **options)) as scope:
        scope.open()
        blocks, _ = stream(scope, 400_000)  # past the buffer's end
    counts = np.hstack([block.counts for block in blocks])
    assert (counts == 1000 * np.arange(inputs)[:, None] + np.arange(counts.shape[1]) % 20_000).all()
    assert (scope.identity.endswith("C/002"), scope.sample_rate_hz) == (True, rate_hz)
    assert (blocks[0].volts_per_count, blocks[0].full_scale_count) == ((2.0 / full_scale,) * inputs, clipped)
    assert blocks[0].over_range == (False,) * (inputs - 1) + (True,)


def test_news_of_the_supply_is_answered_and_leaves_a_gap_but_a_low_voltage_is_a_fault(libraries):
    news = ctypes.c_uint32.in_dll(ctypes.CDLL(libraries[PicoScope5000A]), "news")
    with contextlib.closing(PicoScope5000A(31_250.0, [2.0], library=libraries[PicoScope5000A])) as scope:
        scope.open()
        before, _ = stream(scope, 1)
        news.value = 0x119
        (gap,) = gaps_in(after := stream(scope, 1)[0])
        assert (gap["first_sample"], gap["stop_sample"]) == (before[-1].stop_sample, after[0].first_sample)
        assert (gap["exact"], "power source" in gap["cause"]) == (False, True)
        news.value = 0x11C
        with pytest.raises(LinkError, match="too little power; use its supply"):
            scope.read()


def toned(variant, references=0, **keys):
    bench = Bench(Site(noise=[Tone()], ground=CurveGround(), troubles=IDEAL), 5, variant=variant, references=references)
    bench.rig["digitizer"] |= keys
    return bench


@contextlib.contextmanager
def opened(bench):
    with contextlib.closing(instruments.digitizer(Rig(**bench.rig))) as scope:
        scope.open()
        yield scope


def sizes_v(bench, scope, volts):
    angle = 2 * np.pi * 1000 * np.arange(volts.shape[1]) / (scope.sample_rate_hz * (1 + bench.scope.clock_error))
    return np.hypot(*np.linalg.lstsq(np.c_[np.cos(angle), np.sin(angle)], volts.T, rcond=None)[0])


@pytest.mark.parametrize(
    ("variant", "references", "keys", "bits"),
    [
        ("4824A", 6, {"sample_rate_hz": 47_900}, 12),
        ("4444", 2, {}, 14),
        ("5444D", 1, {}, 14),
        ("5444D", 0, {}, 15),
        ("5242D", 0, {"resolution_bits": 8}, 8),
    ],
)
def test_every_loop_is_read_in_volts_at_the_finest_resolution(variant, references, keys, bits):
    with toned(variant, references, **keys) as bench:
        bench.faults.start("scope_usb2_port")
        with opened(bench) as scope:
            blocks, volts = stream(scope, 5000)
    expected_v = 504e-4 * (1 - 0.1 * np.arange(references + 1))
    assert np.delete(sizes_v(bench, scope, volts), 1) == pytest.approx(expected_v, rel=2e-3)  # 32767 at 8 bits: 8e-3
    assert np.gcd.reduce(np.hstack([block.counts[0] for block in blocks])) == 2 ** (16 - bits)


def test_averaging_has_the_response_of_a_moving_mean():
    with toned("4444", average_of=8, sample_rate_hz=5000) as bench, opened(bench) as scope:
        _, volts = stream(scope, 1000)
    response = np.sinc(1000 / 5000) / np.sinc(1000 / 40_000)  # 0.94; with samples merely left out, 1
    assert sizes_v(bench, scope, volts)[0] == pytest.approx(504e-4 * response, rel=1e-3)


def test_clipping_shows_though_twelve_bits_never_reach_the_stated_full_scale():
    with toned("4824A", ranges_v=[0.02, 5.0]) as bench, opened(bench) as scope:
        _, volts = stream(scope, 3000)
    assert np.isnan(volts[0]).mean() == pytest.approx(1 - 2 / np.pi * np.arcsin(0.02 / 504e-4), abs=0.02)


@pytest.mark.parametrize(("variant", "least_v"), [("4425", 0.05), ("4824A", 0.01)])
def test_automatic_ranges_keep_to_those_of_the_model(variant, least_v):
    with Bench(Site(noise=[Floor(0)], troubles=IDEAL), 50, variant=variant) as bench:
        bench.rig["digitizer"]["ranges_v"] = ["auto", "auto"]
        with opened(bench) as scope:
            wait_for(lambda: scope.read() and scope.ranges_settled())
            (block, *_), _ = stream(scope, 0)
    assert 32767 * np.array(block.volts_per_count) == pytest.approx([least_v, 5.0])


@pytest.mark.parametrize(
    ("variant", "references", "keys", "complaint"),
    [
        ("5444D", 1, {"resolution_bits": 15}, "with 3 inputs in use cannot sample with 15 bits; remove"),
        ("5444D", 0, {"resolution_bits": 16}, "with 2 inputs in use cannot sample with 16 bits"),
        ("4824A", 0, {"resolution_bits": 14}, "4824A cannot sample with 14 bits"),
        ("4425", 0, {"ranges_v": [0.02, 5]}, "4425 has no 0.02 V range"),
        ("4444", 0, {"ranges_v": [100, 5]}, "4444 has no 100 V range"),
        ("5242D", 0, {"ranges_v": [50, 5]}, "has no 50 V range"),
        ("4262", 0, {"model": "picoscope4000a"}, "PICO_NOT_FOUND.*digitizer.model"),
    ],
)
def test_what_the_model_cannot_do_is_refused_in_one_line(variant, references, keys, complaint):
    with toned(variant, references, **keys) as bench, pytest.raises(InstrumentError, match=complaint), opened(bench):
        pass


def test_more_inputs_than_the_model_has_are_refused_and_the_scope_is_left_free():
    with toned("5242D") as bench:
        with pytest.raises(InstrumentError, match="5242D has 2 inputs, and the rig uses 3"):
            PicoScope5000A(31_250.0, [1.0] * 3, library=bench.scope.library).open()
        with opened(bench) as scope:
            assert scope.identity == "PicoScope 5242D BENCH/000"


def test_on_usb_power_two_inputs_stream_on_after_a_gap_and_four_ask_for_the_supply():
    with toned("5444D") as bench, opened(bench) as scope:
        for switch in (bench.faults.start, bench.faults.stop):
            stream(scope, 0)
            switch("scope_no_supply")
            blocks, _ = stream(scope, 0)
            assert "the PicoScope's power source changed" in [gap["cause"] for gap in gaps_in(blocks)]
    with toned("5444D", 2) as bench:
        bench.faults.start("scope_no_supply")
        bench.faults.start("scope_usb2_port")
        with (
            pytest.raises(LinkError, match="only the PicoScope's inputs A and B work; plug its supply in"),
            opened(bench),
        ):
            pass


def test_a_sounding_finds_the_truth_and_its_reference_loops_cancel_noise(tmp_path):
    site = Site(3, ground=CurveGround(), noise=[Floor(3), Broadband(3, 3e-8)])
    with Bench(site, 20, variant="4824A", references=3) as bench, engine_on(bench, tmp_path) as engine:
        run = run_to_end(
            engine, QUICK | {"moments_as": [2.0], "stacks": 4, "record_s": 0.5, "noise_s": 0.5, "recovery_s": 1.1}
        )
    assert run.outcome == "complete"
    (moment,) = process_run(run.writer.path)["moments"]
    ((amplitude_v, _),) = site.water.after(site.loop.emissions()[-1], Receiver())
    true_nv = 1e9 * abs(amplitude_v * site.receiver_response(site.field.larmor_hz(0)))
    assert moment["amplitude_nv"] == pytest.approx(true_nv, abs=4.5 * moment["amplitude_sd_nv"])
    assert moment["amplitude_sd_nv"] < 30  # the floor alone leaves about 14, and the loop hears ten times that
