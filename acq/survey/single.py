"""One measurement's results as JSON."""

from collections.abc import Sequence

import numpy as np

from acq.formats.recordings import Channel
from acq.jsonable import Document, plain
from acq.survey.terms import Terms, unit_of
from dsp.survey.advice import nearest_harmonic
from dsp.survey.meter import SPECTRUM_STEP_HZ, ChannelResult, Levels, Measurement

_LEVELS = {
    "rms_raw": "raw",
    "rms_harmonics": "harmonics",
    "rms_spikes": "spikes",
    "rms_residual": "residual",
    "spike_amplitude": "spike_amplitude",
}
_DENSITIES = {"larmor_density": "density", "larmor_density_raw": "raw_density"}
_GRADES = ((60, "quiet"), (240, "workable"))  # by the minutes that the sounding takes
_CLOSE_HZ = 5.0  # a few linewidths of a typical aquifer


def levels_document(channel: Channel, result: ChannelResult, terms: Terms) -> Document:
    """A silent channel's levels are 0; those of one that could not be measured are null."""
    levels, scale, nothing = result.levels, unit_of(channel)[1], 0.0 if "silent" in result.flags else None
    found: Document = {key: scale * getattr(levels, name) if levels else nothing for key, name in _LEVELS.items()}
    for key, name in _DENSITIES.items():
        density = levels and getattr(levels, name)
        found[key] = density and density * scale * terms.density_gain(channel)
    return found | {
        "spikes_per_s": levels.spikes_per_s if levels else nothing,
        "mains_hz": levels and levels.mains_hz,
        "flags": list(result.flags),
        "usable": result.usable,
    }


def plan_for(channel: Channel, result: ChannelResult, terms: Terms) -> Document | None:
    if not (result.usable and (levels := result.levels)):
        return None
    return terms.plan(channel, levels.stacking_density, levels.stacking_exponent, levels.coherence)


def harmonic_document(levels: Levels | None, larmor_hz: float) -> Document | None:
    """The harmonic of any supply that lies nearest the Larmor frequency."""
    if levels is None or levels.mains_hz is None:
        return None
    supplies_hz = (levels.mains_hz, *levels.other_supplies_hz)
    order, offset_hz = min((nearest_harmonic(larmor_hz, hz) for hz in supplies_hz), key=lambda found: abs(found[1]))
    return {"order": order, "frequency_hz": larmor_hz + offset_hz, "distance_hz": abs(offset_hz)}


def harmonic_warnings(harmonic: Document | None, terms: Terms) -> list[str]:
    if harmonic is None or harmonic["distance_hz"] >= _CLOSE_HZ or terms.notes:
        return []
    return [
        f"harmonic {harmonic['order']} lies {harmonic['distance_hz']:.1f} Hz from the Larmor frequency; "
        "telling the two apart can take more stacks than predicted"
    ]


def flag_warnings(source: str, channels: Sequence[Channel], measurement: Measurement) -> list[str]:
    return [
        f"{source}, {channel.name}: {name.replace('_', ' ')}: {cause}"
        for channel, result in zip(channels, measurement.channels, strict=True)
        for name, cause in result.flags.items()
    ]


def grade(plan: Document | None) -> str:
    if plan is None:
        return "unknown"
    return next((name for minutes, name in _GRADES if plan["minutes"] <= minutes), "too_noisy")


def noise_document(source: str, channels: Sequence[Channel], measurement: Measurement | None, terms: Terms) -> Document:
    document: Document = terms.document("noise", channels[0]) | {"duration_s": 0.0, "channels": [], "advice": None}
    if measurement is None:
        return document
    for channel, result in zip(channels, measurement.channels, strict=True):
        levels = result.levels
        document["channels"].append(
            {"name": channel.name, "unit": unit_of(channel)[0]}
            | levels_document(channel, result, terms)
            | {
                "mains_sd_hz": levels and levels.mains_sd_hz,
                "other_supplies_hz": levels.other_supplies_hz if levels else (),
                "tones_hz": levels.tones_hz if levels else (),
                "coherence": levels and levels.coherence,
                "nearest_harmonic": harmonic_document(levels, terms.larmor_hz),
            }
        )
    first, plan = document["channels"][0], plan_for(channels[0], measurement.channels[0], terms)
    document["warnings"] += flag_warnings(source, channels, measurement)
    document["warnings"] += harmonic_warnings(first["nearest_harmonic"], terms)
    verdict = _verdict(first, terms, terms.outlook(channels[0], plan) if plan else None)
    quality = {"grade": grade(plan) if first["usable"] else "unusable", "verdict": verdict}
    return dict(plain(document | {"duration_s": measurement.duration_s, "advice": plan, "quality": quality}))


def _verdict(channel: Document, terms: Terms, outlook: str | None) -> str:
    if not channel["usable"]:
        return f"The noise cannot be judged: {' and '.join(channel['flags']).replace('_', ' ')}."
    if channel["larmor_density"] is None:
        return f"The sample rate is too low to show the noise at {terms.larmor_hz:.0f} Hz."
    mains = "There is no mains."
    if harmonic := channel["nearest_harmonic"]:
        mains = f"The nearest harmonic is {harmonic['distance_hz']:.1f} Hz from {terms.larmor_hz:.0f} Hz."
    return f"{outlook or 'Stacks cannot be told without a scale in volts.'} {mains}"


def spectrum_view(channel: Channel, levels: Levels | None) -> Document:
    if levels is None:
        return {}
    raw, residual = (
        [float(f"{value:.3g}") for value in unit_of(channel)[1] * np.asarray(each, float)]
        for each in (levels.raw_spectrum, levels.residual_spectrum)
    )
    return {"spectrum": {"step_hz": SPECTRUM_STEP_HZ, "raw": raw, "residual": residual}}
