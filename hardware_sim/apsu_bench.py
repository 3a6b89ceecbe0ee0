"""A site with Apsu-style boxes on it, and so with reference loops."""

from hardware_sim.bench import BaseBench
from hardware_sim.emulators.apsu import ApsuBoxEmulator
from hardware_sim.site.site import Site

_PREAMPLIFIER_GAIN, _MONITOR_V_PER_A = 5.0, 0.01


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
        wiring = self._wire(_PREAMPLIFIER_GAIN, _MONITOR_V_PER_A, references)
        self._prepare_ground(wiring)
        in_first = 3 if references == 3 * boxes - 2 else 2
        shares = [wiring[:in_first], *(wiring[at : at + 3] for at in range(in_first, len(wiring), 3))]
        self.boxes = [
            ApsuBoxEmulator(self.site, self.clock, self.faults, number, inputs, buffer_s, sample_rate_hz)
            for number, inputs in enumerate(shares, 1)
        ]
        self.emulators += self.boxes
        tables = [{"address": box.address, "inputs": list(range(1, len(box.inputs) + 1))} for box in self.boxes]
        self.rig["digitizer"] = {"model": "apsu", "sample_rate_hz": sample_rate_hz, "boxes": tables}
        self.generator = self.add_transmitter(dialect)
        self.magnetometer = self.add_magnetometer()
