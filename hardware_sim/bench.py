"""A site with a whole rig on it."""

import json
from types import TracebackType
from typing import Any, Protocol, Self

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.generator import GeneratorEmulator
from hardware_sim.emulators.gsm19 import Gsm19Emulator
from hardware_sim.emulators.picoscope import PicoScopeEmulator
from hardware_sim.faults import Faults
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Input, Site

_PREAMPLIFIER_GAIN = 504.0
_MONITOR_V_PER_A = 0.02


class Emulator(Protocol):
    def close(self) -> None: ...


class BaseBench:
    """Emulators on one site and one clock, and `rig`: the rig file that a crew would write for them."""

    def __init__(self, site: Site, speed: float) -> None:
        self.site, self.clock, self.faults = site, BenchClock(speed), Faults()
        self.emulators: list[Emulator] = []
        self.rig: dict[str, Any] = {"name": "Simulated bench"}

    def rig_toml(self) -> str:
        return _toml(self.rig, "")

    def close(self) -> None:
        for emulator in self.emulators:
            emulator.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.close()


class Bench(BaseBench):
    """A PicoScope, a generator with its amplifier, and a GSM-19."""

    def __init__(self, site: Site | None = None, speed: float = 1.0, dialect: str = "keysight") -> None:
        super().__init__(site or Site(), speed)
        inputs = [Input(Receiver(), _PREAMPLIFIER_GAIN), Input(None, _MONITOR_V_PER_A)]
        self.scope = PicoScopeEmulator(self.site, self.clock, self.faults, inputs)
        self.generator = GeneratorEmulator(self.site, self.clock, self.faults, dialect)
        self.magnetometer = Gsm19Emulator(self.site, self.clock)
        self.emulators += [self.scope, self.generator, self.magnetometer]
        self.rig |= {
            "digitizer": {"model": "picoscope4262", "library": self.scope.library, "ranges_v": [0.1, 5.0]},
            "channels": [
                {"name": "loop", "role": "signal", "gain": _PREAMPLIFIER_GAIN},
                {"name": "current", "role": "current", "gain": _MONITOR_V_PER_A},
            ],
            "transmitter": {
                "dialect": dialect,
                "resource": self.generator.resource,
                "amps_per_volt": 20.0,
                "max_current_a": 200.0,
                "max_duty": 0.12,
            },
            "magnetometer": {"model": "gsm19", "port": self.magnetometer.port},
        }


def _toml(table: dict[str, Any], prefix: str) -> str:
    """JSON's strings, numbers, booleans and flat lists are TOML as they stand."""
    plain, nested = "", ""
    for key, value in table.items():
        if isinstance(value, dict):
            nested += f"\n[{prefix}{key}]\n{_toml(value, f'{prefix}{key}.')}"
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            nested += "".join(f"\n[[{prefix}{key}]]\n{_toml(row, f'{prefix}{key}.')}" for row in value)
        else:
            plain += f"{key} = {json.dumps(value)}\n"
    return plain + nested
