"""One loop in series with its capacitor, driven at the Larmor frequency. With omega = 2 pi f and a current I:

across the loop:  I |R + i omega L|      across the capacitor:  I / (omega C)
from the amplifier:  I |R + i omega L + 1 / (i omega C)|
"""

import math
from dataclasses import replace

import numpy as np

from dsp.circuit.bank import nearest, resonance_hz, tuning_capacitance_f
from dsp.circuit.loop import cable_length_m, loop_circuit
from dsp.earth.kernel import Layout, layer_boundaries
from dsp.earth.layout import Earth, Loop
from dsp.earth.sensitivity import HZ_PER_NT
from dsp.inversion.amplitudes import investigation_depth_m
from spinwell.analyses.loop_plan.settings import LoopPlanSettings
from spinwell.analyses.profile.doubts import reliable_depth_m
from spinwell.documents.loop_plan import BankChoice, LargestPulse, LoopLimit, PlannedLoop

MOMENTS, MOMENT_SPAN = 16, 60.0  # of the sounding that is assumed: how many, and the largest over the smallest
NOISE_AREA_M2, RECEIVER_NOISE_NV = 2500.0, 2.0
_FINENESS, _LAYERS = 0.5, 100


def planned_loop(loop: Loop, earth: Earth, settings: LoopPlanSettings) -> PlannedLoop:
    larmor_hz = HZ_PER_NT * earth.field_nt
    circuit, omega = loop_circuit(loop, settings.cable, larmor_hz, earth), 2 * math.pi * larmor_hz
    inductance_h, resistance_ohm = circuit.inductance_h, circuit.resistance_ohm
    exact_f = tuning_capacitance_f(inductance_h, larmor_hz)
    chosen = nearest([1e-6 * value for value in settings.bank_uf], exact_f) if settings.bank_uf else None
    loop_ohm = complex(resistance_ohm, omega * inductance_h)
    capacitor_ohm = 1 / (1j * omega * (chosen.capacitance_f if chosen else exact_f))
    bank: BankChoice | None = None
    if chosen:
        bank = {
            "capacitors_f": list(chosen.capacitors_f),
            "capacitance_f": chosen.capacitance_f,
            "resonance_hz": resonance_hz(inductance_h, chosen.capacitance_f),
            "current_share": resistance_ohm / abs(loop_ohm + capacitor_ohm),
        }
    return {
        "loop": f"{loop.shape}:{loop.size_m:g}",
        "turns": round(loop.turns),
        "cable_m": cable_length_m(loop),
        "inductance_h": inductance_h,
        "resistance_ohm": resistance_ohm,
        "dc_resistance_ohm": circuit.dc_resistance_ohm,
        "ground_inductance_h": circuit.ground_inductance_h,
        "ground_resistance_ohm": circuit.ground_resistance_ohm,
        "capacitance_f": exact_f,
        "quality_factor": omega * inductance_h / resistance_ohm,
        "time_constant_s": 2 * inductance_h / resistance_ohm,
        "loop_v_per_a": abs(loop_ohm),
        "capacitor_v_per_a": abs(capacitor_ohm),
        "bank": bank,
        "largest": _largest_pulse(loop, earth, settings, loop_ohm, capacitor_ohm),
    }


def _largest_pulse(
    loop: Loop, earth: Earth, settings: LoopPlanSettings, loop_ohm: complex, capacitor_ohm: complex
) -> LargestPulse | None:
    per_ampere: dict[LoopLimit, float] = {
        "max_current_a": 1.0,
        "max_loop_v": abs(loop_ohm),
        "max_capacitor_v": abs(capacitor_ohm),
        "max_drive_v": abs(loop_ohm + capacitor_ohm),
    }
    allowed_a = {key: limit / each for key, each in per_ampere.items() if (limit := getattr(settings, key))}
    if not allowed_a:
        return None
    limited_by, current_a = min(allowed_a.items(), key=lambda limit: limit[1])
    moment_as = current_a * settings.pulse_length_s
    noise_nv = math.hypot(settings.noise_nv * loop.turns * loop.lobe_area_m2 / NOISE_AREA_M2, RECEIVER_NOISE_NV)
    heard_m, reliable_m = _heard_depth_m(loop, earth, moment_as, noise_nv), reliable_depth_m(loop)
    return {
        "limited_by": limited_by,
        "current_a": current_a,
        "moment_as": moment_as,
        "loop_v": current_a * per_ampere["max_loop_v"],
        "capacitor_v": current_a * per_ampere["max_capacitor_v"],
        "drive_v": current_a * per_ampere["max_drive_v"],
        "noise_nv": noise_nv,
        "depth_m": min(heard_m, reliable_m),
        "depth_limited_by": "noise" if heard_m < reliable_m else "size",
    }


def _heard_depth_m(loop: Loop, earth: Earth, largest_as: float, noise_nv: float) -> float:
    """By the criterion of a water profile's depth of investigation."""
    # N turns tip as N times the moment does, and hear N times as much. So one integral serves any number of them.
    moments_as = loop.turns * np.geomspace(largest_as / MOMENT_SPAN, largest_as, MOMENTS)
    kernel = Layout(earth, replace(loop, turns=1), fineness=_FINENESS).kernel(moments_as)
    boundaries_m = layer_boundaries(kernel.depth_m, _LAYERS)
    kernel_v = loop.turns * kernel.layers(boundaries_m)
    return investigation_depth_m(np.full(MOMENTS, 1e-9 * noise_nv), kernel_v, boundaries_m)
