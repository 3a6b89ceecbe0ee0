"""The leveller against loops that it knows nothing of. `tests/acq/test_tuning.py` has it on the bench."""

from dataclasses import replace

import numpy as np
import pytest

from acq.station.leveller import Leveller
from drivers.roles.transmitter import Burst
from drivers.transmitters.limits import Limits
from dsp.circuit.resonance import Resonance

LIMITS = Limits(20.0, 150.0, 0.1, 0.1, (800.0, 3000.0))


def fired(leveller, asked_a, flows, frequency_hz=2100.0):
    """The currents of the probes, if any, and then of the pulse."""
    currents_a = []
    while True:
        level = leveller.level(Burst(frequency_hz, 84, asked_a))
        sent = level.probe or level.burst
        LIMITS.check(sent)
        currents_a.append(flows(sent.drive_v))
        leveller.take(sent, currents_a[-1], currents_a[-1])
        assert len(currents_a) < 6
        if level.probe is None:
            return currents_a


def test_no_order_of_moments_and_no_wrong_gain_passes_the_limit():
    random = np.random.default_rng(0)
    for _ in range(300):
        true_a_per_v, dead_band_v = 20 * 3 ** random.uniform(-1, 1), random.choice([0.0, 0.02])
        leveller = Leveller(LIMITS, None)
        for asked_a in np.exp(random.uniform(np.log(3), np.log(145), 12)):
            assert max(fired(leveller, asked_a, lambda volts: true_a_per_v * (volts - dead_band_v))) <= 150  # noqa: B023


def test_the_level_rises_by_a_factor_of_two_at_most_and_by_three_and_a_half_in_all():
    leveller = Leveller(LIMITS, None)
    assert [fired(leveller, 4.0, lambda volts: 2 * volts)[-1] for _ in range(4)] == pytest.approx([0.4, 0.8, 1.4, 1.4])


def test_a_contact_that_fails_and_mends_cannot_take_the_current_past_the_limit():
    leveller = Leveller(LIMITS, None)
    fired(leveller, 10.0, lambda volts: 20 * volts)
    poor = [fired(leveller, 100.0, lambda volts: 6 * volts)[-1] for _ in range(4)]
    assert poor[-1] == pytest.approx(45)
    assert leveller.level(Burst(2100.0, 84, 100.0)).held_by == "max_current_a"
    assert max(fired(leveller, 100.0, lambda volts: 20 * volts)) == pytest.approx(150)


def test_capacitors_that_were_changed_since_the_tuning_are_found_by_a_weak_pulse():
    mistuned = Resonance(2400.0, 40.0, 20.0)
    leveller = Leveller(LIMITS, mistuned)
    probe_a, *_, pulse_a = fired(leveller, 12.0, lambda volts: 20 * volts)  # the old tuning would drive 130 A
    assert (probe_a, pulse_a, leveller.tuned) == (pytest.approx(3.75), pytest.approx(12), None)


def test_a_tuning_gives_the_level_at_another_frequency_at_once():
    loop = Resonance(2100.0, 20.0, 20.0)
    leveller = Leveller(replace(LIMITS, amps_per_volt=20.0), loop)
    fired(leveller, 10.0, lambda volts: 20 * volts)
    assert fired(leveller, 20.0, lambda volts: 20 * loop.share(2200.0) * volts, 2200.0) == pytest.approx([20])
