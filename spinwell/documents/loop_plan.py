"""The plan of a transmitter loop. Volts and amperes are peak values."""

from typing import Any, Literal

from typing_extensions import TypedDict

from spinwell.documents.findings import Reported

LoopLimit = Literal["max_current_a", "max_loop_v", "max_capacitor_v", "max_drive_v"]


class BankChoice(TypedDict):
    capacitors_f: list[float]  # in parallel, the largest first
    capacitance_f: float
    resonance_hz: float
    current_share: float  # of what the same drive would send through a loop that is exactly tuned


class LargestPulse(TypedDict):
    limited_by: LoopLimit
    current_a: float
    moment_as: float
    loop_v: float
    capacitor_v: float
    drive_v: float  # what the amplifier must give
    noise_nv: float  # as expected in this loop
    depth_m: float
    depth_limited_by: Literal["noise", "size"]


class PlannedLoop(TypedDict):
    loop: str
    turns: int
    cable_m: float
    inductance_h: float
    resistance_ohm: float
    dc_resistance_ohm: float
    ground_inductance_h: float
    ground_resistance_ohm: float
    capacitance_f: float
    quality_factor: float
    time_constant_s: float
    loop_v_per_a: float
    capacitor_v_per_a: float
    bank: BankChoice | None
    largest: LargestPulse | None  # None where no limit is known


class LoopPlanDocument(PlannedLoop, Reported):
    kind: Literal["loop_plan"]
    larmor_hz: float
    pulse_length_s: float
    candidates: list[PlannedLoop]  # where a loop is advised: the best of each size
    settings: dict[str, Any]
    assumptions: list[str]
    summary: str
