"""From a sweep of weak pulses to the loop's circuit, and to the capacitors that would tune it."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.circuit.bank import nearest
from dsp.circuit.resonance import Resonance, ResonanceFit, fit_resonance
from spinwell import __version__
from spinwell.documents.findings import Caution, reported, with_warnings
from spinwell.documents.journal import ProbeEntry
from spinwell.documents.loop_tuning import CapacitorAdvice, MeasuredLoop, SweepPoint, TuningDocument, TuningQuality
from spinwell.text.wording import sentence

IN_TUNE_SHARE = 0.95  # of the current on resonance
_LEAST_Q = 1.5
_SHORTED = 3.5  # times the rig's amps_per_volt, with no peak
_CLOCK_SD, _LINEARITY_SD = 5e-5, 0.005  # of the generator and the amplifier; no scatter shows these
_MOST_MISFIT = 0.05
_NOTABLE_GAIN_ERROR = 1.25
_RUNG_DOWN = 0.01  # of the current, by the time that the gate lets go
_CURVE_POINTS = 240
_UF = 1e-6
_CHECK = "switch the amplifier off, and check"


@dataclass(frozen=True)
class Sweep:
    """What was aimed at, and what the rig file says."""

    target_hz: float
    band_hz: tuple[float, float]
    amps_per_volt: float
    fitted_uf: Sequence[float] = ()
    bank_uf: Sequence[float] = ()
    gate_lag_s: float | None = None


def fit_probes(probes: Sequence[ProbeEntry]) -> ResonanceFit | None:
    seen = [probe for probe in probes if probe["current_a"]]
    frequency_hz, current_a, sd_a, drive_v = (
        np.array(
            [[probe["frequency_hz"], probe["current_a"], probe["current_sd_a"], probe["drive_v"]] for probe in seen],
            float,
        )
        .reshape(-1, 4)
        .T
    )
    return fit_resonance(frequency_hz, current_a / drive_v, sd_a / drive_v)


def is_in_reach(fit: ResonanceFit | None, band_hz: tuple[float, float]) -> bool:
    return fit is not None and band_hz[0] < fit.resonance.frequency_hz < band_hz[1] and fit.resonance.q >= _LEAST_Q


def tuning_document(
    sweep: Sweep | None, probes: Sequence[ProbeEntry], is_over: bool, dead_time_s: Callable[[Resonance], float]
) -> TuningDocument:
    fit = fit_probes(probes)
    shown = fit.resonance if fit and fit.is_resolved and fit.misfit <= _MOST_MISFIT else None
    swept_hz = [probe["frequency_hz"] for probe in probes]
    curve_hz = np.linspace(min(swept_hz), max(swept_hz), _CURVE_POINTS).tolist() if shown else []
    document: TuningDocument = {
        "kind": "loop_tuning",
        "spinwell": __version__,
        "target_hz": sweep.target_hz if sweep else None,
        "loop": None,
        "current_share": None,
        "advice": None,
        "points": [_point(probe, shown) for probe in probes],
        "curve": {"frequency_hz": curve_hz, "amps_per_volt": [_gain(shown, at_hz) or 0.0 for at_hz in curve_hz]},
        "quality": {"grade": "sweeping", "verdict": f"The sweep is not finished. Pulses so far: {len(probes)}."},
        **reported(),
    }
    if sweep is None or not is_over:
        return document
    if fault := _fault(sweep, probes, fit):
        document["quality"] = {"grade": "failed", "verdict": sentence(fault)}
        return with_warnings(document, [fault])
    assert fit
    resonance = fit.resonance
    share, advice = resonance.share(sweep.target_hz), _advice(sweep, resonance)
    document["loop"] = _measured(sweep, fit, dead_time_s(resonance))
    document["current_share"], document["advice"] = share, advice if share < IN_TUNE_SHARE else None
    document["quality"] = _quality(sweep, resonance, advice)
    return with_warnings(document, _cautions(sweep, resonance, advice))


def _gain(resonance: Resonance | None, frequency_hz: float) -> float | None:
    return resonance.amps_per_volt * resonance.share(frequency_hz) if resonance else None


def _point(probe: ProbeEntry, resonance: Resonance | None) -> SweepPoint:
    return {
        "frequency_hz": probe["frequency_hz"],
        "drive_v": probe["drive_v"],
        "current_a": probe["current_a"],
        "amps_per_volt": probe["current_a"] and probe["current_a"] / probe["drive_v"],
        "fitted_amps_per_volt": _gain(resonance, probe["frequency_hz"]),
    }


def _fault(sweep: Sweep, probes: Sequence[ProbeEntry], fit: ResonanceFit | None) -> Caution | None:
    """Why there is no tuning, if so."""
    gains = sorted(
        (probe["frequency_hz"], current_a / probe["drive_v"]) for probe in probes if (current_a := probe["current_a"])
    )
    if not gains:
        text = f"no current flows, so the loop is open or the amplifier is off; {_CHECK} the cable and its connectors"
        return Caution("open_loop", "serious", text)
    highest_hz, highest = max(gains, key=lambda point: point[1])
    if is_in_reach(fit, sweep.band_hz):
        assert fit
        if fit.misfit > _MOST_MISFIT:
            text = f"the currents lie {fit.misfit:.0%} from any one resonance; {_CHECK} for a loose connector"
            return Caution("no_resonance", "serious", text)
        if fit.is_resolved:
            return None
    if highest > _SHORTED * sweep.amps_per_volt and min(gain for _, gain in gains) > highest / 2:
        text = f"the loop is shorted: it takes {highest:.3g} A/V, with no resonance; {_CHECK} the leads"
        return Caution("shorted_loop", "serious", text)
    where = f"the loop has no resonance between {sweep.band_hz[0]:g} and {sweep.band_hz[1]:g} Hz"
    if highest_hz >= gains[-1][0] > gains[0][0]:
        text = f"{where}, and takes most at the top; add capacitance, or {_CHECK} for shorted turns"
    elif highest_hz <= gains[0][0] < gains[-1][0]:
        text = f"{where}, and takes most at the bottom; remove capacitance, or {_CHECK} for a bypassed capacitor"
    else:
        text = f"{where} that can be measured; {_CHECK} the capacitors and the current monitor"
    return Caution("no_resonance", "serious", text)


def _measured(sweep: Sweep, fit: ResonanceFit, dead_time_s: float) -> MeasuredLoop:
    """L = 1 / (omega0^2 C) and R = omega0 L / Q. R includes the amplifier's and the ground's."""
    resonance, capacitance_f = fit.resonance, _UF * math.fsum(sweep.fitted_uf) or None
    omega = 2 * math.pi * resonance.frequency_hz
    inductance_h = 1 / (omega**2 * capacitance_f) if capacitance_f else None
    return {
        "resonance_hz": resonance.frequency_hz,
        "resonance_sd_hz": math.hypot(fit.sd.frequency_hz, _CLOCK_SD * resonance.frequency_hz),
        "q": resonance.q,
        "q_sd": math.hypot(fit.sd.q, _LINEARITY_SD * resonance.q),
        "amps_per_volt": resonance.amps_per_volt,
        "amps_per_volt_sd": math.hypot(fit.sd.amps_per_volt, _LINEARITY_SD * resonance.amps_per_volt),
        "ring_s": resonance.ring_s,
        "capacitance_f": capacitance_f,
        "inductance_h": inductance_h,
        "resistance_ohm": omega * inductance_h / resonance.q if inductance_h else None,
        "dead_time_s": math.ceil(1e3 * max(dead_time_s, sweep.gate_lag_s or 0.0)) / 1e3,
    }


def _advice(sweep: Sweep, resonance: Resonance) -> CapacitorAdvice:
    """The resonance goes as 1 / sqrt(C), and Q with it."""
    factor, fitted_uf = (resonance.frequency_hz / sweep.target_hz) ** 2, math.fsum(sweep.fitted_uf)
    advice: CapacitorAdvice = {
        "change_percent": 100 * (factor - 1),
        "wanted_uf": factor * fitted_uf or None,
        "use_uf": None,
        "add_uf": [],
        "remove_uf": [],
        "resonance_hz": None,
        "current_share": None,
    }
    if not (fitted_uf and sweep.bank_uf):
        return advice
    typed_uf = {_UF * capacitor_uf: capacitor_uf for capacitor_uf in sweep.bank_uf}
    best = nearest([_UF * capacitor_uf for capacitor_uf in sweep.bank_uf], _UF * factor * fitted_uf)
    use, fitted = Counter(typed_uf[capacitor_f] for capacitor_f in best.capacitors_f), Counter(sweep.fitted_uf)
    moved = math.sqrt(_UF * fitted_uf / best.capacitance_f)
    then = Resonance(moved * resonance.frequency_hz, moved * resonance.q, resonance.amps_per_volt)
    return advice | {
        "use_uf": list(use.elements()),
        "add_uf": list((use - fitted).elements()),
        "remove_uf": list((fitted - use).elements()),
        "resonance_hz": then.frequency_hz,
        "current_share": then.share(sweep.target_hz),
    }


def _change(advice: CapacitorAdvice) -> str:
    def listed(capacitors_uf: list[float]) -> str:
        return f"{' + '.join(f'{capacitor_uf:g}' for capacitor_uf in capacitors_uf)} µF"

    if advice["add_uf"] or advice["remove_uf"]:
        moves = (("take out", advice["remove_uf"]), ("put in", advice["add_uf"]))
        return " and ".join(f"{verb} {listed(capacitors_uf)}" for verb, capacitors_uf in moves if capacitors_uf)
    if wanted_uf := advice["wanted_uf"]:
        return f"make the capacitance {wanted_uf:.4g} µF"
    percent = advice["change_percent"]
    return f"{'raise' if percent > 0 else 'lower'} the capacitance by {abs(percent):.1f} %"


def _quality(sweep: Sweep, resonance: Resonance, advice: CapacitorAdvice) -> TuningQuality:
    found = f"resonates at {resonance.frequency_hz:.0f} Hz with a Q of {resonance.q:.3g}"
    share = resonance.share(sweep.target_hz)
    takes = f"takes {100 * share:.0f} % of its best current at {sweep.target_hz:.0f} Hz"
    if share >= IN_TUNE_SHARE:
        return {"grade": "in_tune", "verdict": f"The loop is in tune: it {found}, and {takes}."}
    return {"grade": "mistuned", "verdict": f"{sentence(_change(advice))} The loop {found}, and {takes}."}


def _cautions(sweep: Sweep, resonance: Resonance, advice: CapacitorAdvice) -> Iterator[Caution]:
    if resonance.share(sweep.target_hz) < IN_TUNE_SHARE:
        off_hz = resonance.frequency_hz - sweep.target_hz
        text = f"the loop is tuned {abs(off_hz):.0f} Hz too {'high' if off_hz > 0 else 'low'}"
        remedy = f"switch the amplifier off, discharge the capacitors, {_change(advice)}, and tune again"
        yield Caution("loop_mistuned", "warning", text, remedy)
        if (best_share := advice["current_share"]) and best_share < IN_TUNE_SHARE:
            text = f"the bank's nearest combination gives only {100 * best_share:.0f} % of the best current"
            yield Caution("coarse_bank", "warning", text, f"find capacitors that make {advice['wanted_uf']:.4g} µF")
    if not 1 / _NOTABLE_GAIN_ERROR < resonance.amps_per_volt / sweep.amps_per_volt < _NOTABLE_GAIN_ERROR:
        text = (
            f"on resonance the loop takes {resonance.amps_per_volt:.3g} A/V and the rig file says "
            f"{sweep.amps_per_volt:g}, so the measured value is used"
        )
        remedy = "check the current monitor's gain, which every limit rests on, and correct transmitter.amps_per_volt"
        yield Caution("gain_differs", "note", text, remedy)
    if sweep.gate_lag_s and (needed_s := -resonance.ring_s * math.log(_RUNG_DOWN)) > sweep.gate_lag_s:
        left = math.exp(-sweep.gate_lag_s / resonance.ring_s)
        text = f"{100 * left:.0f} % of the current still rings when the switch reconnects the receiver"
        yield Caution(
            "gate_too_short", "serious", text, f"set transmitter.gate.lag_s to {math.ceil(1e3 * needed_s) / 1e3:g}"
        )
