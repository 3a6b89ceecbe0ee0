"""Surface NMR from files and arrays: cleaning, fitting, inverting and planning. `docs/library.md` is the guide.

    sounding = spinwell.process("FID_40ms.mat")
    profile = spinwell.invert(sounding, loop="square:100", inclination_deg=-43.9, resistivity_ohm_m=100)
    profile.plot()

Each name is loaded when it is first used, so that `spinwell --help` waits for no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from api.client import Client
    from spinwell.errors import InputError
    from spinwell.library.exporting import export
    from spinwell.library.listening import noise, noise_survey
    from spinwell.library.modelling import invert, kernel
    from spinwell.library.planning import design, place_reference, plan_loop, plan_steady_state
    from spinwell.library.processing import process
    from spinwell.results.result import Result

__version__ = "0.1.0"
__all__ = [
    "Client",
    "InputError",
    "Result",
    "design",
    "export",
    "invert",
    "kernel",
    "noise",
    "noise_survey",
    "place_reference",
    "plan_loop",
    "plan_steady_state",
    "process",
]

_HOMES = {
    "Client": "api.client",
    "InputError": "spinwell.errors",
    "Result": "spinwell.results.result",
    "design": "spinwell.library.planning",
    "export": "spinwell.library.exporting",
    "invert": "spinwell.library.modelling",
    "kernel": "spinwell.library.modelling",
    "noise": "spinwell.library.listening",
    "noise_survey": "spinwell.library.listening",
    "place_reference": "spinwell.library.planning",
    "plan_loop": "spinwell.library.planning",
    "plan_steady_state": "spinwell.library.planning",
    "process": "spinwell.library.processing",
}

if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of ours

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'spinwell' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
