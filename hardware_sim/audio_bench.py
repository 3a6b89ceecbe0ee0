"""A site with four loops on an audio interface, for noise surveys."""

from hardware_sim.bench import BaseBench
from hardware_sim.emulators.audio import DEVICE, FULL_SCALE_V, AudioEmulator
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Input, Site

_PREAMPLIFIER_GAIN = 504.0
_LOOP_SPACING_M = 100.0


class AudioBench(BaseBench):
    """It runs in real time, and only a process with `interface.environment` finds its interface."""

    def __init__(self, site: Site) -> None:
        super().__init__(site, 1.0)
        receivers = [
            Receiver(f"loop {at + 1}", _LOOP_SPACING_M * at, coincident=False) for at in range(len(FULL_SCALE_V))
        ]
        inputs = [Input(loop, _PREAMPLIFIER_GAIN) for loop in receivers]
        self.interface = AudioEmulator(site, inputs)
        self.emulators.append(self.interface)
        self.rig["digitizer"] = {
            "model": "audio",
            "device": DEVICE,
            "input_numbers": [1, 2, 3, 4],
            "full_scale_v": list(FULL_SCALE_V),
        }
        self.rig["channels"] = [
            {"name": loop.name, "role": "reference" if at else "signal", "gain": _PREAMPLIFIER_GAIN}
            for at, loop in enumerate(receivers)
        ]
