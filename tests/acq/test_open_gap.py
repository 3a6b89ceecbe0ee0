import contextlib
from unittest import mock

from acq.instruments import digitizer
from acq.rig import Rig
from acq.station.health import Health
from acq.station.stream import SampleStream
from hardware_sim.apsu_bench import ApsuBench
from hardware_sim.site.ground import CurveGround
from hardware_sim.site.site import Site
from spinwell.store.reader import RunReader
from spinwell.store.writer import RunWriter
from tests.support.cli import document
from tests.support.rigs import wait_for


def test_runs_that_end_inside_a_boxs_gap_give_its_cause(tmp_path, monkeypatch):
    """The second of them begins inside it too."""
    monkeypatch.setattr("drivers.digitizers.apsu.array._LONGEST_GAP_ENTRY_S", 1e6)  # however slow the test is
    paths = [tmp_path / "first.spinwell", tmp_path / "second.spinwell"]
    with ApsuBench(Site(noise=[], ground=CurveGround()), 5, references=1) as bench:
        bench.rig["digitizer"] |= {"timeout_s": 30, "give_up_s": 0.5}
        rig = Rig(**bench.rig)
        with contextlib.closing(SampleStream(rig, digitizer(rig), mock.Mock(), Health())) as stream:
            for path in paths:
                writer = RunWriter.create(path, {"sample_rate_hz": stream.sample_rate_hz, "rig": bench.rig})
                first = stream.record_into(writer)
                bench.faults.start("box2_dropout")
                wait_for(lambda first=first: stream.position > first and stream.gaps(first, stream.position))
                stream.record_into(None)
                writer.close()
    for path in paths:
        (gap,) = document("verify", path)["gaps"]
        assert "box 2 was out of reach" in (gap["cause"] or "")
        with RunReader(path) as run:
            (told,) = run.entries("gap")
        assert (told.data["first_sample"], told.data["stop_sample"]) == (gap["first_sample"], gap["stop_sample"])
