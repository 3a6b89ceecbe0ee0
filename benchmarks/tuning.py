"""Tuning and levelling on bench loops: `python -m benchmarks.tuning`. Each tuning takes its real time."""

import itertools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import spinwell
from hardware_sim.bench import Bench
from hardware_sim.site.circuit import Circuit
from hardware_sim.site.ground import CurveGround, EarthField
from hardware_sim.site.site import Site
from tests.support.rigs import engine_on, run_to_end

LARMOR_HZ = 2125.4  # by the bench's magnetometer
BANK_UF = [4.7, 2.2, 2.2, 1.0, 0.47, 0.22, 0.22, 0.1, 0.047, 0.022, 0.022]
FITTED_UF = [4.7, 1.0, 0.47, 0.22]
SOUNDING = {"stacks": 2, "record_s": 0.2, "noise_s": 0.1, "recovery_s": 0.4, "find_larmor": False}


def bench_with(q, mistuning=0.0, speed=10, dialect="keysight", seed=0, amps_per_volt=20.0):
    """A loop that takes 19.3 A/V on resonance, whatever the rig file says, with `FITTED_UF` switched in."""
    bench = Bench(Site(seed, field=EarthField(), ground=CurveGround()), speed, dialect)
    resonance_hz = LARMOR_HZ * (1 + mistuning)
    inductance_h = 1 / ((2 * np.pi * resonance_hz) ** 2 * 1e-6 * sum(FITTED_UF))
    bench.site.loop.circuit = Circuit.resonant(resonance_hz, q, inductance_h)
    bench.rig["capacitors"] = {"bank_uf": BANK_UF}
    bench.rig["transmitter"] |= {"amps_per_volt": amps_per_volt, **({"settle_s": 0.0} if speed > 1 else {})}
    return bench


def tune(engine, capacitors_uf=FITTED_UF, **request):
    run = run_to_end(engine, {"capacitors_uf": capacitors_uf}, "tune", **request)
    return run, spinwell.process(run.writer.path).document


def switch_in(bench, capacitors_uf):
    loop = bench.site.loop
    loop.circuit = replace(loop.circuit, capacitance_f=1e-6 * sum(capacitors_uf))


def peak_a(pulse):
    age_s = np.linspace(0, pulse.shape.length_s, 2000)
    return abs(pulse.current_a) * np.abs(pulse.shape.envelope(age_s)).max()


def _tunings(folder):
    print("dialect   Q  mistuned  resonance error  Q error  pulses  seconds  share once followed")
    cases = itertools.product((5, 15, 40), (-0.15, 0.04, 0.15))
    for seed, ((q, mistuning), dialect) in enumerate(zip(cases, itertools.cycle(("keysight", "rigol")))):
        with bench_with(q, mistuning, 1, dialect, seed) as bench, engine_on(bench, folder) as engine:
            began_s, true_hz = bench.clock.now_s(), bench.site.loop.circuit.resonance_hz
            found = tune(engine)[1]
            took_s, loop = bench.clock.now_s() - began_s, found["loop"]
            switch_in(bench, found["advice"]["use_uf"] if found["advice"] else FITTED_UF)
            print(
                f"{dialect:8} {q:2} {mistuning:+9.0%} {loop['resonance_hz'] / true_hz - 1:+16.4%} "
                f"{loop['q'] / q - 1:+8.2%} {len(found['points']):7} {took_s:8.1f} "
                f"{abs(bench.site.loop.circuit.admittance(LARMOR_HZ)):20.3f}"
            )


def _levels():
    print("\n Q  rig's A/V  tuned  highest current (A)  worst moment from the third pulse on")
    moments_as = np.geomspace(0.1, 2.5, 9).tolist()  # the generator can give no more where the rig says 6.43 A/V
    for q, said, tuned in itertools.product((5, 40), (19.3 / 3, 19.3 * 3), (False, True)):
        with (
            tempfile.TemporaryDirectory() as folder,
            bench_with(q, amps_per_volt=said) as bench,
            engine_on(bench, Path(folder)) as engine,
        ):
            if tuned:
                tune(engine)
            asked_as = np.array(moments_as + [4.0, 6.0] * (tuned or said > 19.3))
            before = bench.site.loop.emitted
            run_to_end(engine, SOUNDING | {"moments_as": asked_as.tolist()})
            pulses = bench.site.loop.emissions()
        worst = max(np.abs(pulse.moment_as / asked_as - 1).min() for pulse in pulses[before + 2 :])
        print(f"{q:2} {said:10.1f} {tuned!s:>6} {max(map(peak_a, pulses)):20.1f} {worst:36.2%}")


if __name__ == "__main__":
    _levels()
    with tempfile.TemporaryDirectory() as scratch:
        _tunings(Path(scratch))
