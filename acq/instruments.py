"""From a rig's settings to its drivers. Nothing is opened here."""

from acq.rig import Rig
from drivers.digitizers.picoscope import PicoScope4262
from drivers.magnetometers.gsm19 import Gsm19
from drivers.roles.digitizer import Digitizer
from drivers.roles.magnetometer import Magnetometer
from drivers.roles.transmitter import Transmitter
from drivers.transmitters.dialects import DIALECTS
from drivers.transmitters.generator import ScpiGenerator
from drivers.transmitters.scpi import VisaLink


def digitizer(rig: Rig) -> Digitizer:
    config = rig.digitizer
    return PicoScope4262(config.sample_rate_hz, config.ranges_v, config.serial, config.library)


def transmitter(rig: Rig) -> Transmitter | None:
    if (config := rig.transmitter) is None:
        return None
    link = VisaLink(config.resource, config.timeout_s, config.command_pause_s)
    return ScpiGenerator(link, DIALECTS[config.dialect], config.limits, config.channel)


def magnetometer(rig: Rig) -> Magnetometer | None:
    return Gsm19(rig.magnetometer.port, rig.magnetometer.baud) if rig.magnetometer else None
