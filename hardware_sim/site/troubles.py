"""How unkind a site and its rig are: every level in one table, and the faults that make each severe."""

import itertools
from dataclasses import dataclass, replace

from hardware_sim.faults import Faults
from hardware_sim.site.scene import Grid


@dataclass(frozen=True)
class Troubles:
    """The defaults are those of an ordinary day in the field."""

    loop_ring_s: float = 0.001  # of the current's rise and ring-down: 2 L / R, or Q / (pi f)
    loop_mistuning_hz: float = 6.0  # the loop's resonance less the surface field's Larmor frequency
    ring_v_per_a: float = 2e-6  # what the receiver hears of the current that still rings
    current_share: float = 1.0  # of what a sound amplifier would drive
    receiver_q: float = 1.0  # 0: a flat response
    receiver_mistuning: float = 0.06  # its centre over the surface field's Larmor frequency, less one
    receiver_gain: float = 1.0  # over that which the rig file states
    receiver_delay_s: float = 0.0  # against the current monitor, as of a low-pass filter
    receiver_dead: bool = False
    injecting: bool = False  # the rig is wired for a calibration
    amplifier_left_on: bool = False  # meanwhile
    click_v: float = 1e-6
    click_after_s: float = 0.015  # from the end of the drive
    click_ring_s: float = 0.0005
    output_relay_v: float = 2e-5  # the click of the generator's own relay, as its output goes on or off
    magnetometer_error_nt: float = 0.0  # of the instrument, on top of the ground's `EarthField.anomaly_nt`
    sferic_v: float = 1.5e-6  # the smallest
    sferics_per_s: float = 10.0
    fence_v: float = 6e-5
    fence_ring_s: float = 0.001
    drive_v: float = 3e-8
    drive_offset_hz: float = 170.0  # from the surface field's Larmor frequency
    drive_wander_hz: float = 3.0
    loop_shorted: bool = False
    dead_band_v: float = 0.0  # of the generator's peak, which the amplifier does not pass


ORDINARY = Troubles()
IDEAL = Troubles(
    loop_ring_s=0.0,
    loop_mistuning_hz=0.0,
    ring_v_per_a=0.0,
    receiver_q=0.0,
    click_v=0.0,
    output_relay_v=0.0,
    sferic_v=0.0,
    fence_ring_s=0.0006,
    drive_v=0.0,
)
SEVERE = Troubles(
    loop_ring_s=0.004,
    loop_mistuning_hz=120.0,
    current_share=0.3,
    receiver_q=10.0,
    receiver_mistuning=0.04,
    receiver_gain=0.705,
    receiver_delay_s=6.1e-5,
    receiver_dead=True,
    injecting=True,
    amplifier_left_on=True,
    click_v=5e-5,
    click_ring_s=0.0015,
    output_relay_v=1e-3,
    magnetometer_error_nt=1000.0,
    sferic_v=5e-6,
    sferics_per_s=100.0,
    fence_v=2e-4,
    fence_ring_s=0.008,
    drive_v=3e-7,
    drive_offset_hz=25.0,
    drive_wander_hz=6.0,
    loop_shorted=True,
    dead_band_v=0.08,
)

# The levels that each fault raises, and what it does at the levels of SEVERE.
_FAULTS = {
    "loop_ringing": (("loop_ring_s", "ring_v_per_a"), "The loop's Q is high: it rises and rings down in 4 ms."),
    "loop_mistuned": (("loop_mistuning_hz",), "The loop is tuned 120 Hz high, so it takes less current."),
    "shorted_loop": (
        ("loop_shorted",),
        "The leads touch before the loop: 8 times the current flows, at any frequency.",
    ),
    "amplifier_dead_band": (
        ("dead_band_v",),
        "The amplifier loses 80 mV of its drive, so weak pulses understate its gain.",
    ),
    "weak_transmitter": (("current_share",), "The amplifier drives 30 % of the current that is asked for."),
    "receiver_narrow": (("receiver_q", "receiver_mistuning"), "The receiver has a Q of 10, and is tuned 4 % high."),
    "receiver_off_nominal": (
        ("receiver_gain", "receiver_delay_s"),
        "The receivers' gain is 30 % low, and their phase 40 degrees late at the Larmor frequency.",
    ),
    "calibration_wiring": (
        ("injecting",),
        "The amplifier is off, and the source is wired to the inputs for a calibration.",
    ),
    "amplifier_left_on": (("amplifier_left_on",), "Under calibration_wiring, the generator still drives the loop."),
    "outside_tone": (
        (),
        "Under calibration_wiring, an outside source gives 50 mV rms, each time at its next frequency.",
    ),
    "receiver_dead": (("receiver_dead",), "The detection loop's cable is off: only its amplifier is heard."),
    "relay_click": (("click_v", "click_after_s", "click_ring_s"), "A click of 50 uV comes 15 ms after each pulse."),
    "output_relay": (("output_relay_v",), "The generator's output relay clicks with 1 mV whenever it moves."),
    "magnetometer_offset": (("magnetometer_error_nt",), "The magnetometer's readings are 1000 nT out, and look sound."),
    "sferics": (("sferic_v", "sferics_per_s"), "A thunderstorm adds 100 sferics a second, of 5 uV and more."),
    "fence_ringing": (("fence_v", "fence_ring_s"), "A near fence adds pulses of 200 uV that ring for 8 ms."),
    "motor_drive": (
        ("drive_v", "drive_offset_hz", "drive_wander_hz"),
        "A motor drive adds a line of 300 nV that wanders 25 Hz above the Larmor frequency.",
    ),
}


class Levels:
    """The troubles at any time: `usual`, but for those that a fault then takes from `severe`."""

    def __init__(self, usual: Troubles = ORDINARY, severe: Troubles = SEVERE) -> None:
        self.usual, self.severe = usual, severe
        self.faults = Faults()

    def follow(self, faults: Faults) -> None:
        faults.declare({name: text for name, (_, text) in _FAULTS.items()})
        self.faults = faults

    def at(self, t_s: float) -> Troubles:
        raised = {
            level: getattr(self.severe, level)
            for name, (levels, _) in _FAULTS.items()
            if any(on_s <= t_s < off_s for on_s, off_s in self.faults.spans(name))
            for level in levels
        }
        return replace(self.usual, **raised) if raised else self.usual

    def stretches(self, grid: Grid) -> list[tuple[Grid, Troubles]]:
        """The grid, cut wherever a fault starts or ends."""
        switches_s = (t_s for name in _FAULTS for span in self.faults.spans(name) for t_s in span)
        cuts = {grid.between(t_s, t_s).start for t_s in switches_s if grid.start_s < t_s < grid.stop_s}
        edges = itertools.pairwise([0, *sorted(cuts - {0, grid.count}), grid.count])
        parts = (Grid(grid.step_s, grid.first + low, high - low, grid.offset_s) for low, high in edges)
        return [(part, self.at(part.start_s)) for part in parts]
