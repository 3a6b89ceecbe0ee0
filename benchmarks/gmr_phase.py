"""What could explain the phases of the real GMR sounding: its misfit under one assumption at a time."""

import contextlib
from dataclasses import replace
from unittest import mock

import numpy as np

import spinwell
from dsp.earth.sensitivity import HZ_PER_NT, sensitivity
from dsp.inversion.layered import forward
from dsp.inversion.layered.likelihood import Fitting
from dsp.inversion.smooth import ERROR_FLOOR
from dsp.pulse_shape import Shape
from dsp.spins.sequence import Pulse, Sequence, Step
from spinwell.analyses.profile.measurements import of_decays
from spinwell.site.given import complete_site
from tests.support.paths import SHARED

FILE, PULSE_S, TRANSMIT_HZ = SHARED / "data/gmr/FID_40ms.mat", 0.04, 2044.0
SITE = {"loop": "square:100", "turns": 1, "inclination_deg": -43.9}
SITE |= {"resistivity_ohm_m": SHARED / "data/gmr/example_res_profile.txt"}


def tuned(q, mistuning_hz):
    """The envelope 1 - exp(pole t) of a series circuit, switched on and off."""
    pole = np.pi * (2j * mistuning_hz - TRANSMIT_HZ / q)
    t_s = np.linspace(0, PULSE_S - 8 / pole.real, 800)
    on, off = (since_s - np.expm1(pole * since_s) / pole for since_s in (t_s, np.maximum(t_s - PULSE_S, 0)))
    return Shape(t_s - PULSE_S, (on - off) / PULSE_S).stepped().pulse(PULSE_S)


def lower(by_hz):
    return Pulse(PULSE_S, (Step(PULSE_S, below_hz=by_hz),))


def mirrored(*arguments):
    return replace(planes := sensitivity(*arguments), weights=planes.weights.conj())


def main():
    stacks = spinwell.process(FILE).gated
    subtracted = spinwell.process(FILE, options={"current_phase": "subtract"}).gated

    def show(name, pulse=None, rest_s=None, data=stacks, reversed_sign=False, **site):
        sequence = Sequence.single(pulse or Pulse.rectangular(PULSE_S), rest_s)
        layout = complete_site(SITE | site).layout(data.larmor_hz / HZ_PER_NT)
        # The floor goes into the errors here, since as an argument it would also free each moment's gain.
        measured = of_decays(data, 0)
        measured = replace(measured, sequence=sequence, sd_v=measured.error_v(ERROR_FLOOR))
        forward._by_tip.cache_clear()  # it knows nothing of the sign
        with mock.patch("dsp.earth.kernel.sensitivity", mirrored) if reversed_sign else contextlib.nullcontext():
            fitting = Fitting(layout, [measured], 0.0)
            common, one_phase = fitting.rough_anchor()
            free, free_phases = fitting.rough_anchor(common)
        count, phases_rad = 2 * np.count_nonzero(fitting.weights), np.unwrap(free.phases_rad)
        lag_rad = phases_rad[0] - phases_rad[-5:].mean()  # the file runs from the strongest pulse to the weakest
        print(f"{name:36}{one_phase / count:10.2f}{free_phases / count:13.2f}{lag_rad:25.2f}", flush=True)

    print(f"{'chi-square with':36}{'one phase':>10}{'free phases':>13}{'lag of strongest (rad)':>25}")
    show("as stated")
    show("an insulator", resistivity_ohm_m=None)
    show("250 ohm m", resistivity_ohm_m=250)
    show("the loop turned by 45 degrees", azimuth_deg=45)
    show("pulse_moment_phase subtracted", data=subtracted)
    show("Q 10, in tune", tuned(10, 0))
    show("the sign reversed", reversed_sign=True)
    show("the transmitter 0.5 Hz lower", lower(0.5))
    show("the transmitter on resonance", lower(TRANSMIT_HZ - stacks.larmor_hz))
    show("3 s between pulses", rest_s=3.0)
    show("Q 10, 50 Hz low", tuned(10, -50))
    show("Q 10, 50 Hz low, the sign reversed", tuned(10, -50), reversed_sign=True)
    show("Q 10, 25 Hz low, 3 s between pulses", tuned(10, -25), 3.0)


if __name__ == "__main__":
    main()
