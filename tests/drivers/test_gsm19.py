import contextlib
import os
import sys
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import LinkError
from drivers.magnetometers.gsm19 import Gsm19, parse_line
from drivers.serial_lines import MAX_LINE_BYTES, LineSplitter
from hardware_sim.bench import Bench
from tests.support.rigs import wait_for


@pytest.mark.parametrize("line", ["115014.0  48484.12 99", "410356 48484.12", "115014.0  48484.12 -3.20 79"])
def test_every_layout_gives_the_field(line):
    assert parse_line(line).larmor_hz == pytest.approx(48484.12 * 0.04257638543)


@pytest.mark.parametrize(
    "line", ["115014.0  484", "115014.0  48484.12 90", "115014.0  00000.00 99", "4.0  48484.12 99"]
)
def test_fragments_and_bad_readings_are_never_used(line):
    assert parse_line(line).larmor_hz is None


@given(st.text())
def test_any_text_is_a_header_a_fault_or_a_plausible_field(line):
    reading = parse_line(line)
    assert reading is None or reading.fault or 600 < reading.larmor_hz < 5200


@given(st.lists(st.binary(max_size=40).filter(lambda line: b"\n" not in line)), st.integers(1, 50))
def test_framing_does_not_depend_on_how_bytes_arrive(lines, size):
    data, splitter = b"".join(line + b"\n" for line in lines), LineSplitter()
    assert [line for at in range(0, len(data), size) for line in splitter.feed(data[at : at + size])] == lines[1:]


def test_a_wrong_baud_rate_is_reported_instead_of_buffered_for_ever():
    assert LineSplitter().feed(b"\xfe" * 300) == [b"\xfe" * MAX_LINE_BYTES]


def test_it_reads_the_emulator_and_notices_it_go():
    with Bench(speed=20) as bench, contextlib.closing(Gsm19(bench.magnetometer.port)) as magnetometer:
        magnetometer.open()
        reading = wait_for(magnetometer.read)[0]
        assert (reading.fault, 1e9 * reading.field_t) == (None, pytest.approx(bench.site.field.surface_nt, abs=0.3))
        bench.magnetometer.close()
        with pytest.raises(LinkError, match="unplugged"):
            wait_for(lambda: magnetometer.read() and False)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_it_reads_a_real_serial_device_and_holds_it_alone():
    instrument, port = os.openpty()
    with contextlib.closing(Gsm19(os.ttyname(port))) as magnetometer:
        magnetometer.open()
        with Bench(speed=20) as bench:
            talking = threading.Thread(target=bench.magnetometer.stream, args=[lambda data: os.write(instrument, data)])
            talking.start()
            assert wait_for(magnetometer.read)[0].larmor_hz == pytest.approx(2125.41, abs=0.02)
        talking.join()
        with pytest.raises(LinkError, match="no other program holds it"):
            Gsm19(os.ttyname(port)).open()
    os.close(instrument)
    os.close(port)
