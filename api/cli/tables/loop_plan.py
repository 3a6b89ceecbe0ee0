"""The plan of a loop, for a person."""

import textwrap
from collections.abc import Iterator

from api.cli.tables import print_table
from spinwell.documents.loop_plan import LoopPlanDocument, PlannedLoop

_SYMBOLS = str.maketrans({"µ": "u", "Ω": "ohm", "°": "deg "})  # not every terminal has them


def show(document: LoopPlanDocument) -> None:
    print(document["summary"].translate(_SYMBOLS), end="\n\n")
    for name, value in _facts(document):
        print(f"{name:<22}{value}")
    if document["candidates"]:
        print("\nThe best of each size\n")
        headings = ("Loop", "Turns", "Cable (m)", "Capacitance (uF)", "Moment (A s)", "Limit", "Depth (m)")
        print_table(headings, map(_row, document["candidates"]))
    print("\nAssumed")
    for text in document["assumptions"]:
        print(textwrap.fill(text.translate(_SYMBOLS), 100, initial_indent="- ", subsequent_indent="  "))


def _facts(plan: PlannedLoop) -> Iterator[tuple[str, str]]:
    yield "Inductance", f"{1e3 * plan['inductance_h']:.4g} mH"
    yield "Resistance", f"{plan['resistance_ohm']:.3g} ohm"
    yield "Q", f"{plan['quality_factor']:.1f}, so ringing falls by e in {1e3 * plan['time_constant_s']:.2g} ms"
    yield "Tuning capacitance", f"{1e6 * plan['capacitance_f']:.4g} uF"
    if bank := plan["bank"]:
        parts = " + ".join(f"{1e6 * part_f:g}" for part_f in bank["capacitors_f"])
        yield "Nearest of the bank", f"{parts} uF, resonant at {bank['resonance_hz']:.0f} Hz"
    if largest := plan["largest"]:
        yield (
            "Largest moment",
            f"{largest['moment_as']:.3g} A s at {largest['current_a']:.4g} A ({largest['limited_by']})",
        )
        yield "Across the loop", f"{largest['loop_v']:.0f} V peak"
        yield "Across the capacitors", f"{largest['capacitor_v']:.0f} V peak"
        yield "Depth", f"{largest['depth_m']:.0f} m, limited by {largest['depth_limited_by']}"
    else:
        yield "Across the loop", f"{plan['loop_v_per_a']:.3g} V per A"
        yield "Across the capacitors", f"{plan['capacitor_v_per_a']:.3g} V per A"


def _row(plan: PlannedLoop) -> list[str]:
    largest = plan["largest"]
    reach = [f"{largest['moment_as']:.3g}", largest["limited_by"], f"{largest['depth_m']:.0f}"] if largest else []
    return [plan["loop"], str(plan["turns"]), f"{plan['cable_m']:.0f}", f"{1e6 * plan['capacitance_f']:.4g}", *reach]
