"""The terms on which noise is reported: its unit, the Larmor frequency, and the sounding that it is judged for."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from dsp.noise.references import attenuation_db
from dsp.survey.advice import REFERENCE_HELPS, Target
from dsp.survey.meter import NUMIS_BAND_HZ, Measurement, measure
from dsp.survey.piece import Piece
from spinwell import __version__
from spinwell.documents.findings import Caution, reported
from spinwell.documents.noise_levels import Effort, NoiseTerms, ReferenceBenefit, Unit
from spinwell.errors import InputError
from spinwell.jsonable import Document
from spinwell.store.pieces import Channel

ASSUMED_LARMOR_HZ = 2100.0
ASSUMED = f"the Larmor frequency is not known, so {ASSUMED_LARMOR_HZ:g} Hz is assumed"
_LOOP = re.compile(r"(circle|square|eight|square-eight):(\d+\.?\d*)")


def loop_area_m2(loop: str) -> float:
    """Of one turn. The lobes of an eight are taken to hear unrelated noise, so that their powers add."""
    if not (match := _LOOP.fullmatch(loop.replace(" ", "").lower())) or float(match[2]) == 0:
        raise InputError(f"{loop!r:.40} is not a loop; write circle:20, square:100, eight:50 or square-eight:50")
    lobe_m2 = float(match[2]) ** 2 * (1.0 if "square" in match[1] else math.pi / 4)
    return lobe_m2 * (math.sqrt(2) if "eight" in match[1] else 1.0)


def unit_of(channel: Channel) -> tuple[Unit, float]:
    """The unit of a channel's levels, and how many of them one of the recording's units makes."""
    if channel.volts_per_unit is None:
        return "file", 1.0
    if channel.area_m2 is None:
        return "V", channel.volts_per_unit
    return "nV/m2", 1e9 * channel.volts_per_unit / channel.area_m2


def effort(plan: Effort) -> str:
    minutes = plan["minutes"]
    time = f"{minutes / 60:,.1f} h" if minutes >= 120 else f"{math.ceil(minutes)} min"
    return f"{plan['stacks']:,} stack{'s' * (plan['stacks'] != 1)} ({time})"


@dataclass(frozen=True)
class Terms:
    larmor_hz: float
    band: bool = False
    target: Target = field(default_factory=Target)
    mains_hz: float | None = None
    notes: tuple[str, ...] = ()  # what was assumed

    def measure(self, pieces: Iterable[Piece], channels: int, rate_hz: float, blanked: bool = False) -> Measurement:
        return measure(
            pieces, channels, rate_hz, self.larmor_hz, band=self.band, mains_hz=self.mains_hz, gaps_expected=blanked
        )

    def document(self, kind: str, channel: Channel | None) -> Document:
        """The start of a result of any `kind`, for a caller that has no typed definition of it."""
        return {"kind": kind, **self.stated(channel)}

    def stated(self, channel: Channel | None) -> NoiseTerms:
        """What every result on noise begins with."""
        warnings, target = list(self.notes), self.target
        if target.loop and channel and unit_of(channel)[0] == "V":
            text = f"the measuring loop's area is not known, so stacks are for that loop and not for {target.loop}"
            warnings.append(Caution("area_unknown", "warning", text, "give its area"))
        elif target.loop and "eight" in target.loop:
            text = "a figure-of-eight cancels distant noise, so it should need fewer stacks than predicted"
            warnings.append(Caution("eight_not_modelled", "note", text, "check the noise again in the eight itself"))
        return {
            "spinwell": __version__,
            "larmor_hz": self.larmor_hz,
            "band_hz": NUMIS_BAND_HZ if self.band else None,
            "target": {
                "loop": target.loop,
                "turns": target.turns,
                "noise_nv": target.noise_nv,
                "moments": target.moments,
                "cycle_s": target.cycle_s,
                "electronics_nv_per_rthz": target.electronics_nv_per_rthz,
            },
            "quality": None,
            **reported(warnings),
        }

    def own_density(self, channel: Channel) -> float:
        """The amplifier's noise, in the recording's units."""
        volts = 1e-9 * self.target.electronics_nv_per_rthz / self.density_gain(channel)
        return volts / channel.volts_per_unit if channel.volts_per_unit else 0.0

    def density_gain(self, channel: Channel) -> float:
        """What undoes the analogue low-pass at the Larmor frequency."""
        return channel.low_pass_loss(self.larmor_hz)

    def plan(self, channel: Channel, density: float | None, exponent: float, coherence: float | None) -> Effort | None:
        """The sounding that this stacking density calls for. None without a scale in volts."""
        if not density or channel.volts_per_unit is None:
            return None
        target, density_v = self.target, density * channel.volts_per_unit * self.density_gain(channel)
        ratio = loop_area_m2(target.loop) * target.turns / channel.area_m2 if target.loop and channel.area_m2 else 1.0
        noise_v = target.record_noise_v(density_v, ratio)
        stacks = target.stacks(noise_v, exponent)
        reference: ReferenceBenefit | None = None
        if coherence is not None:
            fewer = target.stacks(target.record_noise_v(density_v, ratio, coherence), exponent)
            reference = {
                "helps": coherence >= REFERENCE_HELPS and fewer < stacks,
                "coherence": coherence,
                "attenuation_db": attenuation_db(coherence),
                "stacks": fewer,
                "minutes": target.minutes(fewer),
            }
        return {
            "record_noise_nv": 1e9 * noise_v,
            "stacks": stacks,
            "minutes": target.minutes(stacks),
            "stacking_exponent": exponent,
            "reference": reference,
        }

    def outlook(self, channel: Channel, plan: Effort) -> str:
        """A plan in words."""
        target, reference = self.target, plan["reference"]
        loop = "This loop"
        if target.loop and channel.area_m2:
            shape, size_m = target.loop.replace(" ", "").lower().split(":")
            loop = f"A {size_m} m {shape}" + f" of {target.turns} turns" * (target.turns > 1)
        words = f"{loop} needs {effort(plan)} for {target.noise_nv:g} nV"
        if reference is None:
            return f"{words}."
        if reference["helps"]:
            return f"{words}, or {reference['stacks']:,} with a reference."
        return f"{words}; a reference would not help."
