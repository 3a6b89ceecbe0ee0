"""A site with Apsu-style boxes on it, and so with reference loops."""

import math
from typing import Any

from hardware_sim.bench import BaseBench
from hardware_sim.emulators.apsu import ApsuBoxEmulator
from hardware_sim.site.ground import LayeredGround
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Input, Site

_PREAMPLIFIER_GAIN, _MONITOR_V_PER_A = 5.0, 0.01
_REFERENCE_DISTANCE_M = 300.0


class ApsuBench(BaseBench):
    """Boxes, a generator with its amplifier, and a GSM-19.

    Box 1 has the signal loop and the current monitor. Reference loops fill the other boxes, and last of all box 1's
    third input; unless `references` says how many there are, they fill every input.
    """

    def __init__(
        self,
        site: Site | None = None,
        speed: float = 1.0,
        dialect: str = "keysight",
        boxes: int = 2,
        references: int | None = None,
        buffer_s: float = 60.0,
        sample_rate_hz: float = 31_250.0,
    ) -> None:
        references = 3 * boxes - 2 if references is None else references
        if not 3 * boxes - 5 <= references <= 3 * boxes - 2 or references < 0:
            raise ValueError(f"{references} reference loops do not need, or do not fit, {boxes} boxes")
        super().__init__(site or Site(), speed)
        wiring = [Input(Receiver(), _PREAMPLIFIER_GAIN), Input(None, _MONITOR_V_PER_A)]
        channels: list[dict[str, Any]] = [
            {"name": "loop", "role": "signal", "gain": _PREAMPLIFIER_GAIN},
            {"name": "current", "role": "current", "gain": _MONITOR_V_PER_A},
        ]
        for index in range(references):
            name, bearing_rad = f"reference {index + 1}", 2 * math.pi * index / references
            east_m, north_m = (_REFERENCE_DISTANCE_M * part(bearing_rad) for part in (math.sin, math.cos))
            wiring.append(Input(Receiver(name, east_m, north_m, coincident=False), _PREAMPLIFIER_GAIN))
            channels.append({"name": name, "role": "reference", "gain": _PREAMPLIFIER_GAIN})
        if isinstance(self.site.ground, LayeredGround):
            self.site.ground.prepare([wired.receiver for wired in wiring if wired.receiver])
        in_first = 3 if references == 3 * boxes - 2 else 2
        shares = [wiring[:in_first], *(wiring[at : at + 3] for at in range(in_first, len(wiring), 3))]
        self.boxes = [
            ApsuBoxEmulator(self.site, self.clock, self.faults, number, inputs, buffer_s, sample_rate_hz)
            for number, inputs in enumerate(shares, 1)
        ]
        self.emulators += self.boxes
        tables = [{"address": box.address, "inputs": list(range(1, len(box.inputs) + 1))} for box in self.boxes]
        self.rig |= {
            "digitizer": {"model": "apsu", "sample_rate_hz": sample_rate_hz, "boxes": tables},
            "channels": channels,
        }
        self.generator = self.add_transmitter(dialect)
        self.magnetometer = self.add_magnetometer()
