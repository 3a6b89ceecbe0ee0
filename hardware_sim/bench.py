"""A site with a whole rig on it."""

import json
import math
from collections.abc import Callable
from types import TracebackType
from typing import Any, Protocol, Self

from hardware_sim.clock import BenchClock
from hardware_sim.emulators.generator import GeneratorEmulator
from hardware_sim.emulators.magnetometers import MAGNETOMETERS, MagnetometerEmulator
from hardware_sim.emulators.nmea import NmeaEmulator
from hardware_sim.emulators.picoscope import VARIANTS, PicoScopeEmulator
from hardware_sim.faults import Faults
from hardware_sim.site.ground import LayeredGround
from hardware_sim.site.radio import add_radio
from hardware_sim.site.scene import Receiver
from hardware_sim.site.site import Input, Site
from hardware_sim.site.weather import add_weather

_PREAMPLIFIER_GAIN = 504.0
_MONITOR_V_PER_A = 0.02
_REFERENCE_DISTANCE_M = 300.0
_SCOPE_MODELS = {"ps4000": "picoscope4262", "ps4000a": "picoscope4000a", "ps5000a": "picoscope5000a"}


class Emulator(Protocol):
    def close(self) -> None: ...


class BaseBench:
    """Emulators on one site and one clock, and `rig`: the rig file that a crew would write for them."""

    def __init__(self, site: Site, speed: float) -> None:
        self.site, self.clock = site, BenchClock(speed)
        self.faults = Faults(self.clock.now_s)
        add_weather(site.field, site.disturbances, self.faults, site.seed)
        add_radio(site, self.faults)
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

    def _wire(self, gain: float, monitor_v_per_a: float, references: int) -> list[Input]:
        """The loop, the current monitor and a ring of reference loops, which become the rig's channels."""
        inputs = [Input(Receiver(), gain), Input(None, monitor_v_per_a)]
        self.rig["channels"] = [
            {"name": "loop", "role": "signal", "gain": gain},
            {"name": "current", "role": "current", "gain": monitor_v_per_a},
        ]
        for index in range(references):
            name, bearing_rad = f"reference {index + 1}", 2 * math.pi * index / references
            east_m, north_m = (_REFERENCE_DISTANCE_M * part(bearing_rad) for part in (math.sin, math.cos))
            inputs.append(Input(Receiver(name, east_m, north_m, coincident=False), gain))
            self.rig["channels"].append({"name": name, "role": "reference", "gain": gain})
        return inputs

    def _prepare_ground(self, inputs: list[Input]) -> None:
        if isinstance(self.site.ground, LayeredGround):
            self.site.ground.prepare([wired.receiver for wired in inputs if wired.receiver])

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
    """A PicoScope, a generator with its amplifier, and a GSM-19. Reference loops need a larger `variant`."""

    def __init__(
        self,
        site: Site | None = None,
        speed: float = 1.0,
        dialect: str = "keysight",
        variant: str = "4262",
        references: int = 0,
    ) -> None:
        super().__init__(site or Site(), speed)
        inputs = self._wire(_PREAMPLIFIER_GAIN, _MONITOR_V_PER_A, references)
        if references:
            self._prepare_ground(inputs)
        self.scope = PicoScopeEmulator(self.site, self.clock, self.faults, inputs, variant=variant)
        self.emulators.append(self.scope)
        self.rig["digitizer"] = {
            "model": _SCOPE_MODELS[VARIANTS[variant].library],
            "library": self.scope.library,
            "ranges_v": [0.1, 5.0, *[0.1] * references],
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
