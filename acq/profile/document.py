"""A water profile as JSON."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from acq import __version__
from acq.errors import InputError
from acq.jsonable import Document, plain
from acq.profile.modelling import Experiment, gated, usable_moments
from acq.site import SiteSettings
from acq.typed import Model
from dsp.arrays import Complex, Real
from dsp.earth.kernel import Kernel
from dsp.inversion import amplitudes
from dsp.inversion.blocks import invert_blocks
from dsp.inversion.data import Estimate, GatedSounding, Profile
from dsp.inversion.smooth import ERROR_FLOOR, LAYERS, Phase, invert_smooth

_SIGNAL_EQUALS_NOISE = 2**0.5  # Legchenko's S/N counts the noise in the signal
_RELIABLE_DEPTH = 1.5  # times the root of the loop's area (Legchenko 2007)
_BOUND_LAYERS, _BLOCKS, _MOST_BLOCKS = 15, 3, 6
POOR_CHI2 = 2.0
_SATURATED = 0.5  # few rocks hold more


class InversionSettings(Model):
    method: Literal["smooth", "blocks", "amplitudes"] = "smooth"
    layers: int | None = Field(default=None, ge=1, le=100)
    depth_m: float | None = Field(default=None, ge=1, le=2000)
    phase: Phase = "auto"
    error_floor: float = Field(default=ERROR_FLOOR, ge=0, le=0.5)

    @model_validator(mode="after")
    def _few_blocks(self) -> Self:
        if self.method == "blocks" and (self.layers or _BLOCKS) > _MOST_BLOCKS:
            raise ValueError(f"layers is {self.layers}; give at most {_MOST_BLOCKS} blocks, or use the smooth method")
        return self


def has_signal(results: Document) -> bool:
    """Whether there is more to say than an upper bound. Among many dry moments one false alarm is likely."""
    moments = usable_moments(results)
    found = [moment["snr"] for moment in moments if moment["detected"]]
    return len(found) >= (2 if len(moments) > 4 else 1) and max(found) > _SIGNAL_EQUALS_NOISE


def profile_document(results: Document, site: SiteSettings, settings: InversionSettings | None = None) -> Document:
    """`results` is a sounding as `spinwell process` gives it."""
    if results["kind"] != "decays":
        raise InputError("holds no free-induction decays, so it has no water profile; give a sounding")
    settings, experiment = settings or InversionSettings(), Experiment.of(results, site)
    data, kernel = gated(results), experiment.kernel(settings.depth_m)
    boundaries_m = kernel.boundaries((settings.method != "blocks" and settings.layers) or LAYERS, settings.depth_m)
    kernel_v, (amplitude_v, sd_v) = kernel.layers(boundaries_m), amplitudes.initial_amplitudes(data)
    doubts = site.assumptions()
    if site.references and experiment.transfer is None:
        doubts.append("the site's references are not in the kernel; process with references=nearby to include them")
    if has_signal(results):
        profile = _invert(data, kernel, kernel_v, boundaries_m, settings)
        found, predicted_v = _inverted(profile, settings.method), profile.predicted_v
        doubts += _doubts(profile, results, settings)
    else:
        found, predicted_v = _bounded(results, data, kernel, settings), np.full(len(sd_v), np.nan)
    reliable_m = _RELIABLE_DEPTH * experiment.layout.transmitter.lobe_area_m2**0.5
    investigated_m = min(reliable_m, amplitudes.investigation_depth_m(sd_v, kernel_v, boundaries_m))
    document = {
        "kind": "profile",
        "spinwell": __version__,
        **found,
        "investigation_depth_m": investigated_m,
        "moments": [
            {"pulse_moment_as": q, "amplitude_nv": 1e9 * e, "amplitude_sd_nv": 1e9 * sd, "predicted_nv": 1e9 * model}
            for q, e, sd, model in zip(data.moments_as, amplitude_v, sd_v, predicted_v, strict=True)
        ],
        "larmor_hz": results["larmor_hz"],
        "site": site.model_dump(exclude_none=True),
        "inversion": settings.model_dump(),
        "quality": results["quality"],
        "doubts": doubts,  # the warnings that are the inversion's own
        "warnings": [*results["warnings"], *doubts],
    }
    return dict(plain(document | {"summary": _summary(found, investigated_m)}))


def _invert(
    data: GatedSounding, kernel: Kernel, kernel_v: Complex, boundaries_m: Real, settings: InversionSettings
) -> Profile:
    if settings.method == "amplitudes":
        amplitude_v, sd_v = amplitudes.initial_amplitudes(data)
        error_v = np.hypot(sd_v, settings.error_floor * amplitude_v)
        return amplitudes.invert_amplitudes(amplitude_v, error_v, kernel_v, boundaries_m)
    smooth = invert_smooth(data, kernel_v, boundaries_m, settings.error_floor, settings.phase)
    if settings.method == "smooth":
        return smooth
    return invert_blocks(data, kernel, smooth, settings.layers or _BLOCKS, settings.error_floor)


def _layers(boundaries_m: Real, columns: dict[str, Real]) -> list[Document]:
    """Every method gives every key, with nothing where it has no answer."""
    keys = (
        *("water_fraction", "water_low", "water_high", "water_stdf", "t2star_s", "t2star_low_s", "t2star_high_s"),
        *("t2star_stdf", "stretch", "stretch_stdf", "thickness_stdf"),
        *("water_above_m", "water_above_sd_m", "water_above_max_m"),
    )
    return [
        {"top_m": boundaries_m[at], "bottom_m": boundaries_m[at + 1]}
        | {key: columns[key][at] if at < len(columns.get(key, ())) else None for key in keys}
        for at in range(len(boundaries_m) - 1)
    ]


def _inverted(profile: Profile, method: str) -> Document:
    def named(estimate: Estimate | None, **keys: str) -> dict[str, Real]:
        return {key: getattr(estimate, part) for part, key in keys.items()} if estimate else {}

    above_m, above_sd_m = profile.water_above_m()
    columns = {
        **named(profile.water, value="water_fraction", low="water_low", high="water_high", stdf="water_stdf"),
        **named(profile.t2star_s, value="t2star_s", low="t2star_low_s", high="t2star_high_s", stdf="t2star_stdf"),
        **named(profile.stretch, value="stretch", stdf="stretch_stdf"),
        **named(profile.thickness_m, stdf="thickness_stdf"),
        "water_above_m": above_m,
        **({} if profile.thickness_m else {"water_above_sd_m": above_sd_m}),  # it takes the boundaries as fixed
    }
    layers = _layers(profile.boundaries_m, columns)
    return {"method": method, "chi2": profile.chi2, "phase_rad": profile.phase_rad, "layers": layers}


def _bounded(results: Document, data: GatedSounding, kernel: Kernel, settings: InversionSettings) -> Document:
    boundaries_m = kernel.boundaries(_BOUND_LAYERS, settings.depth_m)
    level_v = 1e-9 * np.array([moment["snr"] * moment["noise_nv"] for moment in usable_moments(results)])
    start_s = data.timing.edges_s[0] + data.timing.pulse_length_s / 2
    most_m = amplitudes.most_water_m(level_v, start_s, kernel.layers(boundaries_m), boundaries_m)
    dry_chi2 = np.mean(np.abs(data.value_v / data.sd_v)[np.isfinite(data.sd_v)] ** 2) / 2
    layers = _layers(boundaries_m, {"water_above_max_m": most_m})
    return {"method": "upper_bound", "chi2": dry_chi2, "phase_rad": None, "layers": layers}


def _doubts(profile: Profile, results: Document, settings: InversionSettings) -> list[str]:
    doubts = {
        f"the model does not fit the data (chi2 {profile.chi2:.1f}); check the loop, turns and resistivity": (
            profile.chi2 > POOR_CHI2
        ),
        "the decays are not single exponentials, so some fast-decaying water is not counted": profile.multi_exponential,
        "the phases do not follow the kernel, so only magnitudes are fitted; the resistivity may be wrong": (
            settings.method != "amplitudes" and settings.phase == "auto" and profile.phase_rad is None
        ),
        "a stretch under 0.8 counts much water that decays before the record starts; compare the smooth method": (
            profile.stretch is not None and bool((profile.stretch.high < 0.8).any())
        ),
        "S/N is under 2 on average, so read the profile with its uncertainty": results["quality"]["snr"] < 2,
    }
    return [text for text, applies in doubts.items() if applies]


def _summary(found: Document, investigated_m: float) -> str:
    layers = found["layers"]
    seen = [layer for layer in layers if layer["top_m"] < investigated_m] or layers[:1]
    if found["method"] == "upper_bound":
        layer = seen[len(seen) // 2]
        if layer["water_above_max_m"] > _SATURATED * layer["bottom_m"]:
            return "S/N is near 1, so there is only an upper bound, and the noise could hide any aquifer: stack more."
        return (
            f"S/N is near 1, so there is only an upper bound: at most {layer['water_above_max_m']:.2g} m of water "
            f"above {layer['bottom_m']:.0f} m, if its T2* is {1e3 * amplitudes.BOUND_T2STAR_S:.0f} ms or more."
        )
    if investigated_m < layers[0]["bottom_m"]:
        return "The data resolve no layer, so the profile is only the starting guess."
    wettest = max(seen, key=lambda layer: layer["water_low"])
    return (
        f"The ground is wettest near {(wettest['top_m'] + min(wettest['bottom_m'], investigated_m)) / 2:.0f} m, with "
        f"{100 * wettest['water_fraction']:.0f} % of water. The sounding sees to about {investigated_m:.0f} m."
    )
