"""A results document as gated data, and the kernel that belongs to it."""

from dataclasses import dataclass

import numpy as np

from acq.errors import InputError
from acq.jsonable import Document
from acq.site import SiteSettings
from dsp.arrays import Complex, Real
from dsp.earth.kernel import Kernel, Layout
from dsp.earth.sensitivity import HZ_PER_NT
from dsp.inversion.data import GatedSounding, Timing


def usable_moments(results: Document) -> list[Document]:
    """Those with a stack, in the document's order. They are the rows of its data and of its kernel."""
    return [moment for moment in results["moments"] if moment["gates"] and moment["pulse_moment_as"] > 0]


def gated(results: Document) -> GatedSounding:
    moments = usable_moments(results)
    real, imag, sd = (
        1e-9 * np.array([moment["gates"][key] for moment in moments], float) for key in ("real_nv", "imag_nv", "sd_nv")
    )
    good = np.isfinite(real + imag + sd) & (sd > 0)
    return GatedSounding(
        np.array([moment["pulse_moment_as"] for moment in moments]),
        Timing(np.array(moments[0]["gates"]["edges_s"]), results["pulse_length_s"]),
        np.where(good, real + 1j * imag, 0),
        np.where(good, sd, np.inf),
    )


@dataclass(frozen=True)
class Experiment:
    """What the kernel must know of a measured sounding."""

    layout: Layout
    moments_as: Real
    detuning_rad: float
    transfer: Complex | None  # (moments, references), where nearby references were subtracted

    @classmethod
    def of(cls, results: Document, site: SiteSettings) -> "Experiment":
        if not (moments := usable_moments(results)):
            raise InputError("no pulse moment above zero has a usable record; check the pulse moments")
        larmor_hz = results["larmor_hz"] or results["transmit_frequency_hz"]
        layout = site.layout(larmor_hz / HZ_PER_NT)
        detuning_rad = 2 * np.pi * (larmor_hz - results["transmit_frequency_hz"]) * results["pulse_length_s"]
        transfer = (
            _transfer(moments, len(layout.references)) if results["processing"]["references"] == "nearby" else None
        )
        return cls(layout, np.array([moment["pulse_moment_as"] for moment in moments]), detuning_rad, transfer)

    def kernel(self, depth_m: float | None = None) -> Kernel:
        return self.layout.kernel(self.moments_as, self.detuning_rad, self.transfer, depth_m or 0.0)

    def kernel_at(self, moments_as: Real, depth_m: float | None = None) -> Kernel:
        """For pulses yet to be sent, with the transfer function as it has been on average."""
        transfer = None if self.transfer is None else np.tile(self.transfer.mean(axis=0), (len(moments_as), 1))
        return self.layout.kernel(moments_as, self.detuning_rad, transfer, depth_m or 0.0)


def _transfer(moments: list[Document], described: int) -> Complex | None:
    measured = [moment["reference_transfer"] for moment in moments]
    if not (used := max(len(pairs or ()) for pairs in measured)):
        return None
    if used != described:
        raise InputError(
            f"{used} nearby references were subtracted, but the site describes {described}; "
            "add each to the site's references, or give for example --reference circle:10,turns=25,east=35"
        )
    return np.asarray(np.array([pairs or [[0.0, 0.0]] * used for pairs in measured]) @ [1, 1j])


def sounding_kernel(
    results: Document, site: SiteSettings, layers: int = 100, depth_m: float | None = None
) -> tuple[Real, Real, Complex]:
    """Pulse moments (A s), layer boundaries (m) and volts per unit water fraction, for the `usable_moments`."""
    experiment = Experiment.of(results, site)
    kernel = experiment.kernel(depth_m)
    boundaries_m = kernel.boundaries(layers, depth_m)
    return experiment.moments_as, boundaries_m, kernel.layers(boundaries_m)
