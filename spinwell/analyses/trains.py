"""Steady-state results as documents."""

import math
from collections.abc import Sequence

import numpy as np

from dsp.fid.settings import Settings
from dsp.pulse_shape import Shape
from dsp.steady.train import Train, TrainProcessor
from spinwell.analyses.train_findings import train_cautions
from spinwell.analyses.train_verdict import judge_trains
from spinwell.documents.findings import with_findings, with_warnings
from spinwell.documents.trains import (
    MeasuredTrain,
    Polarity,
    TrainRinging,
    TrainsDocument,
    TrainSearch,
    TrainWater,
    TrainWindow,
)
from spinwell.jsonable import Document, plain


def polarity(alternating: bool) -> Polarity:
    return "alternating" if alternating else "regular"


def train_document(index: int, train: Train, larmor_hz: float | None) -> MeasuredTrain:
    """A window that was never read is left out, with a warning."""
    timing, found, edges_s = train.timing, train.estimate, train.gate.edges_s
    windows: list[TrainWindow] = []
    for window in np.flatnonzero(found.used) if found else ():
        assert found
        windows.append(
            {
                "index": int(window),
                "start_s": edges_s[window],
                "end_s": edges_s[window + 1],
                "amplitude_nv": 1e9 * abs(found.mean_v[window]),
                "phase_rad": np.angle(found.mean_v[window]),
                "sd_nv": 1e9 * np.sqrt(found.variance[window]),
                "sd_bins_nv": 1e9 * np.sqrt(found.bins_variance[window]),
                "sd_scatter_nv": 1e9 * np.sqrt(found.parts_variance[window]),
                "repetitions": int(found.used[window]),
            }
        )
    document: MeasuredTrain = {
        "index": index,
        "pulses": train.pulses,
        "missing_pulses": train.missing,
        "polarity": polarity(train.alternating),
        "transmit_frequency_hz": timing.transmit_frequency_hz,
        "repetition_time_s": timing.repetition_s,
        "pulse_length_s": timing.pulse_s,
        "larmor_hz": larmor_hz,
        "offset_hz": None if larmor_hz is None else timing.transmit_frequency_hz - larmor_hz,
        "current_a": train.current_a,
        "pulse_moment_as": train.moment_as,
        "clock_error_ppm": 1e6 * train.clock_error,
        "mains_hz": train.mains_hz,
        "approach_s": train.approach_s,
        "spiked_windows": train.spiked,
        "reference_db": found.reference_db if found else 0.0,
        "signal_passed": found.passed if found else 1.0,
        "snr": max((window["amplitude_nv"] / max(window["sd_nv"], 1e-12) for window in windows), default=None),
        "lost_windows": train.gate.windows - len(windows),
        "windows": windows,
        "detected": bool(train.reading and train.reading.water),
        "water": _water(train),
        "ringing": _ringing(train),
        "search": _search(train),
        "receiver_silent": train.receiver_silent,
    }
    if shape := train.shape:
        t_s, in_phase, quadrature = (values.tolist() for values in (shape.t_s, shape.area.real, shape.area.imag))
        document["pulse_shape"] = {"t_s": t_s, "in_phase": in_phase, "quadrature": quadrature}
    return plain(document)


def shape_of(train: MeasuredTrain) -> Shape | None:
    if (shape := train.get("pulse_shape")) is None:
        return None
    return Shape(np.array(shape["t_s"]), np.array(shape["in_phase"]) + 1j * np.array(shape["quadrature"]))


def _water(train: Train) -> TrainWater | None:
    if not (water := train.reading and train.reading.water):
        return None
    drift = water.drift
    return {
        "frequency_hz": train.timing.transmit_frequency_hz + water.offset_hz,
        "frequency_sd_hz": water.offset_sd_hz,
        "decay_per_s": water.decay_per_s,
        "drift_hz": drift.hz if drift else None,
        "drift_sd_hz": drift.sd_hz if drift else None,
        "drifted": bool(drift and drift.is_material),
    }


def _ringing(train: Train) -> TrainRinging | None:
    if not (ringing := train.reading and train.reading.ringing):
        return None
    return {
        "dead_time_s": math.ceil(1e3 * ringing.clear_s) / 1e3,
        "amplitude_nv": None if ringing.amplitude_v is None else 1e9 * ringing.amplitude_v,
        "tau_s": ringing.tau_s,
        "frequency_hz": _frequency_hz(train, ringing.offset_hz),
    }


def _search(train: Train) -> TrainSearch | None:
    if not (reading := train.reading):
        return None
    return {
        "within_hz": reading.searched_hz,
        "score_sd": reading.score,
        "threshold_sd": reading.threshold,
        "raised": reading.raised,
        "limit_nv": 1e9 * reading.limit_v,
        "floor_nv_per_rthz": 1e9 * reading.floor_v_per_rthz,
        "line_hz": _frequency_hz(train, reading.line_offset_hz),
        "beyond_hz": _frequency_hz(train, reading.beyond_offset_hz),
        "doubtful_tau_s": reading.doubtful_tau_s,
    }


def _frequency_hz(train: Train, offset_hz: float | None) -> float | None:
    return None if offset_hz is None else train.timing.transmit_frequency_hz + offset_hz


def steady_document(
    trains: Sequence[MeasuredTrain], settings: Settings | None = None, planned: int | None = None
) -> TrainsDocument:
    """`planned` is how many trains a run is to send."""
    cautions = train_cautions(trains)
    document: TrainsDocument = {
        "kind": "steady_state",
        "trains": list(trains),
        "quality": judge_trains(trains, cautions, (settings or Settings()).instrument_noise_nv, planned),
        "findings": [],
        "warnings": [],
    }
    # Notes rest on no fault, and `warnings` lists only faults.
    notes = [caution.finding for caution in cautions if caution.finding["severity"] == "note"]
    return with_findings(with_warnings(document, [one for one in cautions if one.finding not in notes]), notes)


def train_view(processor: TrainProcessor, train: Train) -> Document:
    """The spectrum around the signal, and each window's value as the train went on."""
    view: Document = {}
    if spectrum := processor.spectrum():
        view["frequency_hz"] = np.round(spectrum[0] + train.timing.transmit_frequency_hz, 3)
        view["raw_nv"], view["cleaned_nv"] = (np.round(1e9 * values, 3) for values in spectrum[1:])
    if found := train.estimate:
        view["t_s"] = np.round(found.running_at * train.timing.repetition_s, 2)
        view["running_nv"] = np.round(1e9 * np.abs(found.running_v.T), 2)
    return plain(view)
