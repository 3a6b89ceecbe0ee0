"""The plan of a loop as JSON, with what it assumes and what limits it."""

from collections.abc import Iterator

from dsp.circuit.loop import INSULATION_M, is_thin
from dsp.earth.sensitivity import HZ_PER_NT
from spinwell.analyses.loop_plan.advice import advised_loops, is_tuned, reach_m
from spinwell.analyses.loop_plan.one_loop import MOMENT_SPAN, MOMENTS, RECEIVER_NOISE_NV, planned_loop
from spinwell.analyses.loop_plan.settings import MOST_TURNS, LoopPlanSettings
from spinwell.analyses.profile.doubts import RELIABLE_DEPTH
from spinwell.documents.findings import Caution, reported
from spinwell.documents.loop_plan import LoopPlanDocument, PlannedLoop
from spinwell.errors import InputError
from spinwell.jsonable import plain
from spinwell.site.settings import SiteSettings

_LIMITS = {
    "max_current_a": "the current",
    "max_loop_v": "the loop's voltage",
    "max_capacitor_v": "the capacitors' voltage",
    "max_drive_v": "the amplifier's voltage",
}
_USUAL_INCLINATION_DEG = 60.0
_GIVE_LIMITS = "give a rig file with --rig, or a limit such as --max-current 100"


def loop_plan_document(site: SiteSettings, settings: LoopPlanSettings) -> LoopPlanDocument:
    larmor_hz = settings.larmor_hz or (site.field_nt and HZ_PER_NT * site.field_nt)
    if not larmor_hz:
        raise InputError("the Larmor frequency is not known; give it, for example --larmor 2100")
    if site.receiver or site.references:
        raise InputError("the plan is for one loop that transmits and receives; leave out receiver and references")
    stand_ins = {"loop": f"{settings.shape}:1", "inclination_deg": _USUAL_INCLINATION_DEG}
    layout = site.model_copy(update={key: stand_ins[key] for key in site.absent()}).layout(larmor_hz / HZ_PER_NT)
    candidates: list[PlannedLoop] = []
    if site.loop:
        if layout.transmitter.turns > MOST_TURNS:
            raise InputError(f"turns is {site.turns}, and the capacitance between so many is not modelled; give fewer")
        if not is_thin(layout.transmitter, settings.cable):
            raise InputError("the bundle of turns is too wide for so small a loop; give fewer turns, or less spacing")
        plan = planned_loop(layout.transmitter, layout.earth, settings)
    elif not (settings.depth_m and settings.cable_m):
        raise InputError("there is no loop to plan; give one, as --loop square:50, or both --depth and --cable")
    elif site.turns:
        raise InputError("turns is given without a loop; give the loop too, or leave both to be advised")
    elif not any(getattr(settings, key) for key in _LIMITS):
        raise InputError(f"the depth that a loop reaches depends on its current; {_GIVE_LIMITS}")
    else:
        candidates = advised_loops(layout.transmitter, layout.earth, settings, settings.depth_m, settings.cable_m)
        if not candidates:
            raise InputError("the bundle of turns is too wide for any loop that the cable makes; give less spacing")
        plan = candidates[0]
    document: LoopPlanDocument = {
        "kind": "loop_plan",
        **plan,
        "larmor_hz": larmor_hz,
        "pulse_length_s": settings.pulse_length_s,
        "candidates": candidates,
        "settings": site.model_dump(exclude_none=True) | settings.model_dump(exclude_none=True),
        "assumptions": list(_assumptions(plan, site, settings)),
        "summary": _summary(plan),
        **reported(_cautions(plan, site, settings)),
    }
    return plain(document)


def _summary(plan: PlannedLoop) -> str:
    turns = f"{plan['turns']} turn{'s' * (plan['turns'] > 1)}"
    text = f"{turns} of {plan['loop']}, from {plan['cable_m']:.0f} m of cable, tuned by {_uf(plan['capacitance_f'])}."
    if largest := plan["largest"]:
        text += (
            f" The limit on {_LIMITS[largest['limited_by']]} allows {largest['moment_as']:.3g} A s,"
            f" which reaches {largest['depth_m']:.0f} m."
        )
    return text


def _uf(capacitance_f: float) -> str:
    return f"{1e6 * capacitance_f:.4g} µF"


def _cautions(plan: PlannedLoop, site: SiteSettings, settings: LoopPlanSettings) -> Iterator[str]:
    if (bank := plan["bank"]) and not is_tuned(plan):
        yield Caution(
            "bank_mistuned",
            "warning",
            f"the bank's nearest, {_uf(bank['capacitance_f'])}, resonates at {bank['resonance_hz']:.0f} Hz, so a drive "
            f"gives only {bank['current_share']:.0%} of its current",
            f"find capacitors that add up to {_uf(plan['capacitance_f'])}, or change the loop's size or turns",
        )
    if settings.cable_m and plan["cable_m"] > settings.cable_m:
        text = f"the loop takes {plan['cable_m']:.0f} m of cable, and there are {settings.cable_m:g} m"
        yield Caution("cable_short", "warning", text, "make it smaller, or lay fewer turns")
    if (largest := plan["largest"]) is None:
        text = "no limit is given, so the largest moment and the depth are not known"
        yield Caution("limits_unknown", "note", text, _GIVE_LIMITS)
    elif settings.depth_m and reach_m(plan) < settings.depth_m:
        text = f"the loop reaches {reach_m(plan):.0f} m of the {settings.depth_m:g} m that are wanted"
        stronger = f"lengthen the pulse, raise the limit on {_LIMITS[largest['limited_by']]}, or stack for longer"
        remedy = "lay a larger loop" if largest["depth_limited_by"] == "size" else stronger
        yield Caution("depth_not_reached", "warning", text, remedy)
    if largest and site.inclination_deg is None:
        text = f"the inclination is not given, so the depth is for {_USUAL_INCLINATION_DEG:g}°"
        yield Caution("inclination_assumed", "note", text, "give the inclination, or the latitude and longitude")
    yield from site.model_copy(update={} if site.loop else {"turns": plan["turns"]}).assumptions()


def _assumptions(plan: PlannedLoop, site: SiteSettings, settings: LoopPlanSettings) -> Iterator[str]:
    added = (plan["resistance_ohm"] - plan["ground_resistance_ohm"]) / plan["dc_resistance_ohm"] - 1
    yield (
        f"The cable is solid copper at 20 °C, whose resistance rises by 4 % for each 10 °C. Skin and proximity effects "
        f"add {100 * added:.1f} %. Leads, connectors, capacitors and the amplifier add more, which is not counted."
    )
    if plan["turns"] > 1 or "eight" in plan["loop"]:
        why = (
            "" if settings.spacing_mm else f", as they do when they touch with {1e3 * INSULATION_M:g} mm of insulation"
        )
        yield (
            f"Cables side by side lie {1e3 * settings.cable.pitch_m:.3g} mm from centre to centre{why}. "
            "Laid more loosely they have less inductance, and need more capacitance."
        )
    if site.resistivity_ohm_m is None:
        yield "The ground is an insulator. Conductive ground adds resistance, and lowers the inductance and the depth."
    else:
        yield (
            f"Currents in the ground add {plan['ground_resistance_ohm']:.2g} Ω, and take "
            f"{-1e6 * plan['ground_inductance_h']:.2g} µH from the inductance."
        )
    if largest := plan["largest"]:
        yield (
            f"The largest moment is the current times a pulse of {1e3 * settings.pulse_length_s:g} ms. "
            f"The amplifier must give {largest['drive_v']:.3g} V for it."
        )
        yield (
            f"The depth is the greatest at which {MOMENTS} moments, down to 1/{MOMENT_SPAN:g} of the largest, together "
            f"detect 1 m of free water by 3 standard deviations, and at most {RELIABLE_DEPTH:g} times the root of the "
            f"loop's area. Each amplitude has {largest['noise_nv']:.2g} nV of noise: {settings.noise_nv:g} nV scaled "
            f"from a 50 m square by area and turns, with {RECEIVER_NOISE_NV:g} nV from the receiver."
        )
