"""A rig as it comes out of the box: its loop is not tuned, and its gains are not what the rig file says."""

from dataclasses import replace

from hardware_sim.bench import Bench
from hardware_sim.site.circuit import Circuit
from hardware_sim.site.site import Site

BANK_UF = (10.0, 4.7, 2.2, 2.2, 1.0, 0.47, 0.22, 0.22, 0.1)
_LOOP_H, _LOOP_OHM = 3.75e-4, 0.62  # a 50 m square, a little less than planned, with the amplifier's resistance
_TRUE_PER_LABEL = 1.03  # of the capacitors


class NewRigBench(Bench):
    """It has a transmit/receive switch on the generator's second channel, and a bank of capacitors."""

    def __init__(self, site: Site | None = None, speed: float = 1.0) -> None:
        super().__init__(site, speed)
        self.site.loop.circuit = Circuit(_LOOP_H, _LOOP_OHM)
        self.switch_in([10.0, 2.2, 0.47])
        self.generator.wire_gate("channel")
        self.faults.start("receiver_off_nominal")
        self.rig["digitizer"] |= {"ranges_v": ["auto", "auto"], "sample_rate_hz": 31_250}
        self.rig["capacitors"] = {"bank_uf": list(BANK_UF), "max_voltage_v": 1500.0}
        gate = {"output": "channel", "lead_s": 0.003, "lag_s": 0.007}
        self.rig["transmitter"] |= {"amps_per_volt": 40.0, "max_loop_v": 1500.0, "gate": gate}

    def switch_in(self, capacitors_uf: list[float]) -> None:
        assert self.site.loop.circuit
        capacitance_f = 1e-6 * _TRUE_PER_LABEL * sum(capacitors_uf)
        self.site.loop.circuit = replace(self.site.loop.circuit, capacitance_f=capacitance_f)

    def obey(self, line: str) -> str:
        """Also "capacitors 10 4.7", which switches those in."""
        word, *labels = line.split() or [""]
        if word != "capacitors":
            return super().obey(line)
        spare = [f"{capacitor_uf:g}" for capacitor_uf in BANK_UF]
        if not labels or any(labels.count(label) > spare.count(label) for label in labels):
            return f"Name capacitors from the bank, in µF: {' '.join(spare)}."
        self.switch_in([float(label) for label in labels])
        return f"{' + '.join(labels)} µF are switched in."
