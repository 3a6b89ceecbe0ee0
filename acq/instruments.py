"""From a rig's settings to its drivers. Nothing is opened here."""

import math

from acq.rig import Rig
from drivers.roles.digitizer import Digitizer
from drivers.roles.transmitter import Transmitter
from drivers.transmitters.dialects import DIALECTS
from drivers.transmitters.generator import ScpiGenerator
from drivers.transmitters.scpi import VisaLink


def digitizer(rig: Rig) -> Digitizer:
    peak_a = rig.transmitter.max_current_a if rig.transmitter else math.inf
    return rig.digitizer.driver({index: peak_a * abs(rig.channels[index].gain) for index in rig.inputs("current")})


def transmitter(rig: Rig) -> Transmitter | None:
    if (config := rig.transmitter) is None:
        return None
    link = VisaLink(config.resource, config.timeout_s, config.command_pause_s)
    return ScpiGenerator(link, DIALECTS[config.dialect], config.limits, config.channel)
