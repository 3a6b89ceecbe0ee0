"""From a rig's settings to its drivers. Nothing is opened here."""

import math

from acq.rig import Rig
from acq.rig.digitizers import Wiring
from drivers.roles.digitizer import Digitizer
from drivers.roles.transmitter import Transmitter
from drivers.transmitters.generator import ScpiGenerator
from drivers.transmitters.scpi import VisaLink


def digitizer(rig: Rig) -> Digitizer:
    peak_a = rig.transmitter.max_current_a if rig.transmitter else math.inf
    peaks_v = {index: peak_a * abs(rig.channels[index].gain) for index in rig.inputs("current")}
    calibrated = bool(rig.calibration) and not peaks_v  # a current monitor needs its true scale from the first pulse on
    return rig.digitizer.driver(Wiring(peaks_v, rig.inputs("reference"), calibrated))


def transmitter(rig: Rig) -> Transmitter | None:
    if (config := rig.transmitter) is None:
        return None
    link = VisaLink(config.resource, config.timeout_s, config.command_pause_s, config.visa_library)
    return ScpiGenerator(link, config.spoken_dialect, config.limits, config.channel, config.driven_gate)
