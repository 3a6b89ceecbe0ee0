"""Released functions whose successors take other arguments: arrays in place of JSON, or no driver."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from acq.modes.adaptive.planner import Decision, next_round
from acq.modes.adaptive.settings import AdaptiveSettings
from acq.rig.trains import RigSender
from acq.rig.transmitter import TransmitterConfig
from dsp.arrays import Complex, Real
from dsp.inversion.data import GatedSounding
from dsp.steady import planner
from dsp.steady.noise import Noise
from spinwell.analyses.profile import modelling
from spinwell.analyses.profile.document import water_profile
from spinwell.analyses.profile.settings import InversionSettings
from spinwell.analyses.profile.stacks import GatedStacks, transfer_rows
from spinwell.analyses.train_plans import planned_suite
from spinwell.documents.findings import reported
from spinwell.documents.profile import LiveProfile, ProfileDocument
from spinwell.documents.trains import SuiteDocument
from spinwell.errors import InputError
from spinwell.exports import write_export
from spinwell.jsonable import Document, Row
from spinwell.library.live import live_profile
from spinwell.results.sounding import SoundingResult
from spinwell.site.settings import SiteSettings


def usable_moments(results: Row) -> list[Document]:
    return [moment for moment in results["moments"] if moment["gates"] and moment["pulse_moment_as"] > 0]


def sounding_from_json(results: Row) -> SoundingResult:
    """`results` is what `spinwell process --json` printed, in this release or an earlier one."""
    document: Any = {**reported(results.get("warnings", ())), **results}
    result = SoundingResult(document)
    result.gated = _stacks(results)
    return result


def _stacks(results: Row) -> GatedStacks | None:
    if not (moments := usable_moments(results)):
        return None

    def column(key: str) -> Any:
        return np.array([moment[key] for moment in moments])

    def gates_v(key: str) -> Real:
        return np.asarray(1e-9 * np.array([moment["gates"][key] for moment in moments], float))

    nearby = results["processing"]["references"] == "nearby"
    pairs = [moment["reference_transfer"] if nearby else None for moment in moments]
    return GatedStacks(
        indices=column("index"),
        moments_as=column("pulse_moment_as"),
        stacks_used=column("stacks_used"),
        detected=column("detected"),
        signal_v=1e-9 * column("snr") * column("noise_nv"),
        noise_v=1e-9 * column("noise_nv"),
        edges_s=np.array(moments[0]["gates"]["edges_s"]),
        value_v=gates_v("real_nv") + 1j * gates_v("imag_nv"),
        sd_v=gates_v("sd_nv"),
        transfer=transfer_rows([np.array(row) @ [1, 1j] if row else None for row in pairs]),
        larmor_hz=results["larmor_hz"] or results["transmit_frequency_hz"],
        transmit_frequency_hz=results["transmit_frequency_hz"],
        pulse_length_s=results["pulse_length_s"],
    )


def gated(results: Row) -> GatedSounding:
    return modelling.usable(_stacks(results)).data


def has_signal(results: Row) -> bool:
    return (stacks := _stacks(results)) is not None and stacks.has_signal


class Experiment(modelling.Experiment):
    @classmethod
    def of(cls, results: Row, site: SiteSettings) -> Self:
        return cls.on(site, modelling.usable(_stacks(results)))


def sounding_kernel(
    results: Row, site: SiteSettings, layers: int = 100, depth_m: float | None = None
) -> tuple[Real, Real, Complex]:
    return Experiment.of(results, site).layered(layers, depth_m)


def profile_document(results: Row, site: SiteSettings, settings: InversionSettings | None = None) -> ProfileDocument:
    if results["kind"] != "decays":
        raise InputError("holds no free-induction decays, so it has no water profile; give a sounding")
    sounding = sounding_from_json(results)
    return water_profile(modelling.usable(sounding.gated), sounding.document, site, settings)


def run_profile(run_id: str, header: Row, results: Row) -> LiveProfile:
    if results["kind"] != "decays":
        return {"run_id": run_id, "document": None, "problem": None}
    return live_profile(run_id, sounding_from_json(results), header.get("site") or {})


def decide(
    results: Row | None,
    settings: AdaptiveSettings,
    site: SiteSettings,
    stacks: Mapping[int, int],
    before: Decision | None = None,
) -> Decision:
    return next_round(sounding_from_json(results) if results else None, settings, site, stacks, before)


def suite_document(
    larmor_hz: float,
    sequences: Sequence[planner.Sequence],
    currents_a: Sequence[float],
    noise: Noise,
    bounds: planner.Bounds,
    transmitter: TransmitterConfig | None,
) -> SuiteDocument:
    return planned_suite(
        larmor_hz, sequences, currents_a, noise, bounds, RigSender(transmitter) if transmitter else None
    )


def export(
    source: Path,
    to: str,
    out: Path,
    *,
    overrides: Row | None = None,
    options: Mapping[str, str] | None = None,
    site: Row | None = None,
    overwrite: bool = False,
) -> list[str]:
    return write_export(source, to, out, overrides or {}, options or {}, site or {}, overwrite)["warnings"]
