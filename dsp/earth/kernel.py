"""The kernel: volts at the end of the pulse, per unit water fraction in each layer, with no relaxation.

    K = omega0 M0 integral  s(theta)  T / |T|  (R1 + i R2)  dV,     T = (B1 - i B2) / 2,     theta = gamma |T| q

B and R are the transmitter's and receiver's fields per ampere, along two axes across the Earth's field. On resonance
s = sin(theta), and for one loop on resistive ground this is Legchenko's (2007) equation 12. The phase is that of the
signal convention, from the current's: zero on resistive ground, lagging on conductive ground.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Complex, Real
from dsp.earth.layout import Earth, Loop
from dsp.earth.sensitivity import GAMMA, Sensitivity, sensitivity
from dsp.spins.bloch import magnetisation
from dsp.spins.sequence import Pulse, Sequence
from dsp.spins.tips import COLUMNS, followed_share, reading

_M0_PER_TESLA_AT_293_K = 3.287e-3
_FIELD_STEP_NT = 100.0  # fields this near share their induction, which they change by under 0.2 %
_USUAL_DEPTH_IN_SIZES = 4.0
_UNHEARD_SHARE = 0.03  # of a moment's sensitivity, which may lie below the last layer


@dataclass(frozen=True)
class Kernel:
    """For given pulses, and any layers down to `depth_m`."""

    depth_m: float
    parts: tuple[tuple[Complex, Sensitivity], ...]  # per receiver: volts (moments, planes), and where the planes lie

    def layers(self, boundaries_m: Real) -> Complex:
        """Shaped (moments, layers)."""
        return np.asarray(sum(volts @ np.diff(planes.above(boundaries_m)) for volts, planes in self.parts))

    def boundaries(self, layers: int, depth_m: float | None = None) -> Real:
        """Layers that reach, unless told, as deep as water could add to the signal."""
        if depth_m is None:
            trial_m = layer_boundaries(self.depth_m, 200)
            below = np.abs(self.layers(trial_m))[:, ::-1].cumsum(axis=1)[:, ::-1]
            heard = (below > _UNHEARD_SHARE * below[:, :1]).any(axis=0)
            depth_m = min(self.depth_m, float(f"{trial_m[heard.sum()]:.2g}"))
        return layer_boundaries(depth_m, layers)


@dataclass(frozen=True)
class Layout:
    """The loops and the ground of one sounding. Integrals are kept, so further kernels take milliseconds."""

    earth: Earth
    transmitter: Loop
    receiver: Loop | None = None  # None: the transmitter loop itself
    references: tuple[Loop, ...] = ()  # those near enough to pick the signal up
    fineness: float = 1.0

    def kernel(
        self, moments_as: Real, detuning_rad: float = 0.0, transfer: Complex | None = None, depth_m: float = 0.0
    ) -> Kernel:
        """`detuning_rad` is 2 pi (Larmor - transmit frequency) x pulse length.

        `transfer`, shaped (moments, references), is what was subtracted of each reference. The kernel is then
        G_rx - sum TF G_nx (Mueller-Petke 2020, equation 18).
        """
        depth_m, parts = self._depth_m(depth_m), []
        for volts, planes in self._receivers(transfer, depth_m):
            tipped = transverse(np.outer(moments_as, planes.rates), detuning_rad, planes.resolved_tip_rad)
            parts.append((np.asarray(volts * ((tipped / planes.rates) @ planes.weights), complex), planes))
        return Kernel(depth_m, tuple(parts))

    def by_tip(self, moments_as: Real, boundaries_m: Real, transfer: Complex | None = None) -> Complex:
        """Volts per unit water fraction and unit m, shaped (moments, a table's tip columns, layers).

        Its product with any table of the spin engine is that sequence's kernel.
        """
        total = np.zeros((len(moments_as), COLUMNS, len(boundaries_m) - 1), complex)
        for volts, planes in self._receivers(transfer, self._depth_m(boundaries_m[-1])):
            heard = planes.weights.any(axis=1)
            rates, layers = planes.rates[heard], np.diff(planes.above(boundaries_m))
            by_rate = planes.weights[heard] / rates[:, None] @ layers
            by_moment = [reading(moment_as * rates, planes.resolved_tip_rad) @ by_rate for moment_as in moments_as]
            total += np.reshape(volts, (-1, 1, 1)) * np.array(by_moment)
        return total

    @property
    def heard_m(self) -> float:
        """The depth down to which kernels are integrated, unless more is asked for."""
        return _USUAL_DEPTH_IN_SIZES * max(self.transmitter.size_m, (self.receiver or self.transmitter).size_m)

    def _depth_m(self, asked_m: float) -> float:
        return max(float(asked_m), self.heard_m)

    def _receivers(self, transfer: Complex | None, depth_m: float) -> Iterator[tuple[Complex | float, Sensitivity]]:
        """For the receiver and each reference: omega0 M0 times its share in each moment's signal, and its planes."""
        earth = self.earth
        shared = replace(earth, field_nt=_FIELD_STEP_NT * round(earth.field_nt / _FIELD_STEP_NT), temperature_k=293.0)
        field_t = 1e-9 * earth.field_nt
        volts = GAMMA * field_t * _M0_PER_TESLA_AT_293_K * field_t * 293.0 / earth.temperature_k
        shares: list[tuple[Loop, Complex | float]] = [(self.receiver or self.transmitter, 1.0)]
        if transfer is not None:
            shares += [(loop, -share[:, None]) for loop, share in zip(self.references, transfer.T, strict=True)]
        for loop, share in shares:
            yield volts * share, sensitivity(self.transmitter, loop, shared, depth_m, self.fineness)


def transverse(tip_rad: Real, detuning_rad: float, resolved_rad: float = np.inf) -> Complex:
    """The share of the magnetisation that lies across the field after a rectangular pulse, with no relaxation.

    Past `resolved_rad` it fades to its mean over a turn, which is that of two spins half a turn apart.
    """

    def tipped(at_rad: Real) -> Complex:
        pulse, forever = Sequence.single(Pulse.rectangular(1.0)), np.array([np.inf])
        return magnetisation(pulse, at_rad, np.array([detuning_rad]), forever, np.inf).ravel()

    tips_rad = np.ravel(tip_rad)
    m, faded = tipped(tips_rad), 1 - followed_share(tips_rad, resolved_rad)
    far = faded > 1e-9
    m[far] += faded[far] * ((tipped(tips_rad[far] - np.pi / 2) + tipped(tips_rad[far] + np.pi / 2)) / 2 - m[far])
    return np.asarray(m.reshape(np.shape(tip_rad)))


def layer_boundaries(depth_m: float, layers: int) -> Real:
    """Layers that thicken with depth, as resolution worsens: the last is about ten times the first."""
    return np.asarray(depth_m * np.sinh(np.linspace(0, 3, layers + 1)) / np.sinh(3))
