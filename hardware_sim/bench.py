"""A site with a whole rig on it."""

import json
from collections.abc import Callable
from types import TracebackType
from typing import Any, Protocol, Self

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.generator import GeneratorEmulator
from hardware_sim.emulators.magnetometers import MAGNETOMETERS, MagnetometerEmulator
from hardware_sim.emulators.nmea import NmeaEmulator
from hardware_sim.emulators.picoscope import PicoScopeEmulator
from hardware_sim.faults import Faults
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Input, Site
from hardware_sim.site.weather import add_weather

_PREAMPLIFIER_GAIN = 504.0
_MONITOR_V_PER_A = 0.02


class Emulator(Protocol):
    def close(self) -> None: ...


class BaseBench:
    """Emulators on one site and one clock, and `rig`: the rig file that a crew would write for them."""

    def __init__(self, site: Site, speed: float) -> None:
        self.site, self.clock = site, BenchClock(speed)
        self.faults = Faults(self.clock.now_s)
        add_weather(site.field, site.disturbances, self.faults, site.seed)
        site.levels.follow(self.faults)
        self.emulators: list[Emulator] = []
        self.rig: dict[str, Any] = {"name": "Simulated bench"}

    def add_transmitter(self, dialect: str) -> GeneratorEmulator:
        generator = GeneratorEmulator(self.site, self.clock, self.faults, dialect)
        self.emulators.append(generator)
        self.rig["transmitter"] = {
            "dialect": dialect,
            "resource": generator.resource,
            "amps_per_volt": 20.0,
            "max_current_a": 200.0,
            "max_duty": 0.12,
        }
        return generator

    def add_magnetometer(self, model: str = "gsm19") -> MagnetometerEmulator:
        """It takes the place in the rig of any earlier one."""
        magnetometer = MAGNETOMETERS[model](self.site, self.clock, self.faults)
        self.emulators.append(magnetometer)
        self.rig["magnetometer"] = {"model": model, "port": magnetometer.port, **magnetometer.rig_keys}
        return magnetometer

    def add_gps(self, locate: Callable[[], tuple[float, float]] = lambda: (0.0, 0.0)) -> NmeaEmulator:
        """`locate` gives the antenna's metres east and north of the transmitter loop's centre."""
        gps = NmeaEmulator(self.site, self.clock, self.faults, locate)
        self.emulators.append(gps)
        self.rig["position"] = {"model": "nmea", "port": gps.port}
        return gps

    def obey(self, line: str) -> str:
        """Answer a line that is typed at the running bench."""
        return self.faults.obey(line)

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
        self.emulators.append(self.scope)
        self.rig |= {
            "digitizer": {"model": "picoscope4262", "library": self.scope.library, "ranges_v": [0.1, 5.0]},
            "channels": [
                {"name": "loop", "role": "signal", "gain": _PREAMPLIFIER_GAIN},
                {"name": "current", "role": "current", "gain": _MONITOR_V_PER_A},
            ],
        }
        if speed < 1:  # slow motion would pass for lost samples
            self.rig["digitizer"]["max_lag_s"] = 0
        self.generator = self.add_transmitter(dialect)
        self.magnetometer = self.add_magnetometer()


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
