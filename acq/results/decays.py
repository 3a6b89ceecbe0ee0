"""A sounding's results as JSON. Here, and only here, volts become nanovolts."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from acq import __version__
from acq.jsonable import Document, plain
from dsp.arrays import Complex
from dsp.fid.display import curves
from dsp.fid.fit import Component
from dsp.fid.pipeline import Decay, Moment, Sounding
from dsp.fid.settings import Settings

_FIT_KEYS = (
    *("amplitude_nv", "amplitude_sd_nv", "t2star_s", "t2star_sd_s", "frequency_hz", "frequency_sd_hz"),
    *("phase_rad", "phase_sd_rad", "snr", "noise_nv", "two_exponentials", "gates"),
)
_PLOT_POINTS = 250


def empty_document(settings: Settings) -> Document:
    return {
        "kind": "decays",
        "spinwell": __version__,
        "larmor_hz": None,
        "larmor_sd_hz": None,
        "quality": None,
        "moments": [],
        "processing": asdict(settings),
        "warnings": [],
    }


def sounding_document(sounding: Sounding, warnings: Sequence[str] = ()) -> Document:
    geometry, offset_hz = sounding.geometry, sounding.offset_hz
    unusable = sum(moment.stacks - moment.stacks_used for moment in sounding.moments)
    found = {
        "larmor_hz": None if offset_hz is None else geometry.transmit_frequency_hz + offset_hz,
        "larmor_sd_hz": sounding.offset_sd_hz,
        "transmit_frequency_hz": geometry.transmit_frequency_hz,
        "pulse_length_s": geometry.pulse_length_s,
        "dead_time_s": geometry.dead_time_s,
        "quality": asdict(sounding.quality) if sounding.quality else None,
        "moments": [_moment(sounding, moment) for moment in sounding.moments],
        "warnings": [
            *warnings,
            *[f"{unusable} records were silent, clipped or lost, and are left out"] * bool(unusable),
        ],
    }
    return dict(plain(empty_document(sounding.settings) | found))


def _moment(sounding: Sounding, moment: Moment) -> Document:
    counts = {"index": moment.index, "pulse_moment_as": moment.moment_as, "stacks": moment.stacks}
    fitted = _decay(sounding, moment.decay) if moment.decay else {"detected": False, **dict.fromkeys(_FIT_KEYS)}
    return counts | {"stacks_used": moment.stacks_used} | fitted


def _component(part: Component) -> Document:
    return {
        "amplitude_nv": 1e9 * part.amplitude_v,
        "amplitude_sd_nv": 1e9 * part.amplitude_sd_v,
        "t2star_s": part.t2star_s,
        "t2star_sd_s": part.t2star_sd_s,
    }


def _decay(sounding: Sounding, decay: Decay) -> Document:
    fit, double, gates = decay.fit, decay.double, sounding.gates(decay)
    return {
        "detected": decay.detected,
        **_component(fit.components[0]),
        "frequency_hz": sounding.geometry.transmit_frequency_hz + fit.offset_hz,
        "frequency_sd_hz": fit.offset_sd_hz,
        "phase_rad": fit.phase_rad,
        "phase_sd_rad": fit.phase_sd_rad,
        "snr": decay.signal_v / decay.noise_v,
        "noise_nv": 1e9 * decay.noise_v,
        "two_exponentials": double
        and {
            "amplitude_nv": 1e9 * double.amplitude_v,
            "amplitude_sd_nv": 1e9 * double.amplitude_sd_v,
            "slow": _component(double.components[0]),
            "fast": _component(double.components[1]),
        },
        "gates": {
            "edges_s": gates.edges_s,
            "real_nv": 1e9 * gates.value_v.real,
            "imag_nv": 1e9 * gates.value_v.imag,
            "sd_nv": 1e9 * gates.sd_v,
        },
    }


def moment_view(sounding: Sounding, index: int) -> Document:
    """One stack's curves, turned so that the fitted signal is real and positive."""
    moment = next(moment for moment in sounding.moments if moment.index == index)
    if moment.decay is None:
        return {}
    shown = curves(sounding, moment.decay)
    step = max(1, len(shown.t_s) // _PLOT_POINTS)
    turn = np.exp(-1j * moment.decay.fit.phase_rad) if moment.decay.detected else 1.0

    def nanovolts(envelope_v: Complex) -> Complex:
        return np.round(1e9 * turn * envelope_v[::step], 2)

    view = {
        "moment": index,
        "t_s": np.round(shown.t_s[::step], 4),
        "in_phase_nv": nanovolts(shown.envelope_v).real,
        "quadrature_nv": nanovolts(shown.envelope_v).imag,
        "fit_nv": nanovolts(shown.fit_v).real if moment.decay.detected else None,
        "noise_nv": None if shown.noise_v is None else np.round(np.abs(nanovolts(shown.noise_v)), 2),
        "sweep_hz": np.round(sounding.geometry.transmit_frequency_hz + shown.sweep_offset_hz, 2),
        "sweep_nvs": np.round(1e9 * shown.sweep_vs, 3),
    }
    return dict(plain(view))
