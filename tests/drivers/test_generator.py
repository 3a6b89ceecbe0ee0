"""The driver, through pyvisa-py and a TCP socket, against both emulated makes."""

import contextlib
import socket
import threading

import pytest

from drivers.errors import InstrumentError, LimitError, LinkError
from drivers.roles.transmitter import Burst
from drivers.transmitters.dialects import DIALECTS
from drivers.transmitters.generator import ScpiGenerator
from drivers.transmitters.limits import Limits
from drivers.transmitters.scpi import VisaLink
from hardware_sim.bench import Bench

LIMITS = Limits(amps_per_volt=20.0, max_current_a=100.0, max_duty=0.1, max_pulse_s=0.1, band_hz=(800.0, 3000.0))
BURST = Burst(2126.37, 85, 40.0)


@pytest.fixture(params=DIALECTS)
def rig(request):
    with Bench(dialect=request.param) as bench:
        generator = ScpiGenerator(VisaLink(bench.generator.resource, 2.0), DIALECTS[request.param], LIMITS)
        generator.open()
        yield bench, generator
        with contextlib.suppress(LinkError):
            generator.close()
        assert not bench.generator.ran_away


def test_it_configures_with_the_output_off_reads_back_and_arms_last(rig):
    bench, generator = rig
    bench.generator.commands.clear()
    generator.arm(BURST)
    commands = list(bench.generator.commands)
    assert commands[:2] == ["OUTP1 OFF", "OUTP1?"]
    assert commands[-3:] == ["SYST:ERR?", "OUTP1 ON", "OUTP1?"]
    written = [command.split()[0] for command in commands[2:-3] if " " in command]
    assert [command[:-1] for command in commands[2:-3] if command.endswith("?")] == written
    assert bench.site.loop.emitted == 0


@pytest.mark.parametrize("inverted", [False, True])
def test_the_loop_carries_what_was_asked(rig, inverted):
    bench, generator = rig
    generator.arm(Burst(2126.37, 85, 40.0, inverted))
    generator.fire()
    (pulse,) = bench.site.loop.emissions()
    assert (pulse.cycles, pulse.frequency_hz) == (85, pytest.approx(2126.37, rel=5e-5))
    assert pulse.current_a == pytest.approx(-40 if inverted else 40, rel=0.06)  # twice that, had the load been 50 ohm
    with pytest.raises(InstrumentError, match="not armed"):
        generator.fire()
    generator.close()
    assert not bench.generator.output_on


@pytest.mark.parametrize(
    ("burst", "limit"),
    [
        (Burst(2100.0, 84, 101.0), "max_current_a"),
        (Burst(2100.0, 84, float("nan")), "max_current_a"),
        (Burst(2100.0, 500, 10.0), "max_pulse_s"),
        (Burst(4000.0, 84, 10.0), "band_hz"),
    ],
)
def test_a_limit_is_enforced_before_anything_is_sent(rig, burst, limit):
    bench, generator = rig
    bench.generator.commands.clear()
    with pytest.raises(LimitError, match=limit):
        generator.arm(burst)
    assert not bench.generator.commands


def test_a_setting_that_does_not_read_back_leaves_the_output_off(rig):
    bench, generator = rig
    bench.faults.start("generator_ignores_level")
    with pytest.raises(InstrumentError, match=r"SOUR1:VOLT\?"):
        generator.arm(BURST)
    assert not bench.generator.output_on


def test_a_late_reply_is_never_taken_for_the_next_answer(rig):
    bench, generator = rig
    generator.arm(BURST)
    bench.faults.start("generator_late_reply")
    generator.make_safe()  # times out, reconnects and confirms
    assert not bench.generator.output_on
    generator.arm(BURST)


def test_an_off_that_cannot_be_confirmed_is_an_error(rig):
    bench, generator = rig
    generator.arm(BURST)
    bench.faults.start("generator_link_lost")
    with pytest.raises(LinkError):
        generator.make_safe()
    assert bench.generator.output_on


def test_opening_switches_off_an_output_left_on_and_names_a_wrong_dialect():
    with Bench(dialect="rigol") as bench:
        bench.generator.execute(":SOUR1:APPLy:SIN")
        assert bench.generator.ran_away
        with pytest.raises(InstrumentError, match=r"Rigol.*transmitter\.dialect"):
            ScpiGenerator(VisaLink(bench.generator.resource), DIALECTS["keysight"], LIMITS).open()
        assert not bench.generator.output_on


def test_an_absent_generator_is_named():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        link = VisaLink(f"TCPIP0::127.0.0.1::{unheard.getsockname()[1]}::SOCKET")
        with pytest.raises(LinkError, match="no answer from the generator"):
            ScpiGenerator(link, DIALECTS["keysight"], LIMITS).open()


def test_a_stop_from_another_thread_cuts_an_arming_short():
    reached, stopping = threading.Event(), threading.Event()

    class Slow(VisaLink):
        def write(self, command):
            if command.startswith("SOUR1:FREQ "):
                reached.set()
                stopping.wait()
            super().write(command)

    def stop():
        reached.wait()
        generator.make_safe()

    with Bench() as bench:
        generator = ScpiGenerator(Slow(bench.generator.resource, 30.0), DIALECTS["keysight"], LIMITS)
        generator.open()
        stopper = threading.Thread(target=stop)
        stopper.start()
        # The arming is held until the stop has begun, which the driver marks before it waits for the link.
        threading.Thread(target=lambda: reached.wait() and generator._stop.wait() and stopping.set()).start()
        with pytest.raises(InstrumentError, match="made safe while"):
            generator.arm(BURST)
        stopper.join()
        assert not {"OUTP1 ON", "SOUR1:BURS:MODE TRIG"} & set(bench.generator.commands)
        with pytest.raises(InstrumentError, match="not armed"):
            generator.fire()
        generator.close()


def test_the_emulator_has_the_hazards_of_a_real_generator():
    with Bench() as bench:
        send, state = bench.generator.execute, bench.generator.state
        send("SOUR1:VOLT 2")
        assert state.open_circuit_peak_v == pytest.approx(2.0)  # twice what was asked, at the default load
        send("SOUR1:BURS:PHAS 90")
        assert state.idle_v == pytest.approx(2.0)
        send("SOUR1:BURS:NCYC 100")
        send("SOUR1:BURS:STAT ON")
        assert float(send("SOUR1:BURS:INT:PER?")) == pytest.approx(0.1, rel=1e-3)
        assert send("SYST:ERR?").startswith("-221")
        send("SOUR1:SWE:STAT ON")
        assert send("SOUR1:BURS:STAT?") == "0"


def test_a_generator_that_needs_a_pause_is_reported_silent():
    with Bench(dialect="rigol") as bench:
        bench.faults.start("generator_needs_pause")
        bench.generator.pause_s = 3600  # so that no delay on a busy machine passes for a pause
        with pytest.raises(LinkError, match="no answer"):
            ScpiGenerator(VisaLink(bench.generator.resource, 0.3), DIALECTS["rigol"], LIMITS).open()
