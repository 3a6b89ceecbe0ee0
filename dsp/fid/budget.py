"""Where a record's noise went, what the chain chose to do about it, and how much stacking is left."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Complex, Mask, Real
from dsp.fid.quality import NOISE_BANDWIDTH_HZ, noise_magnitude_v
from dsp.fid.settings import Settings


@dataclass(frozen=True)
class Budget:
    """One record. Levels are Legchenko's noise magnitude, 100 Hz either side of the signal."""

    raw_v: float
    after_spikes_v: float
    after_harmonics_v: float
    after_references_v: float
    spikes: int
    gap_share: float
    mains_hz: tuple[float, ...]
    colour_filtered: bool
    references: int
    reference_method: str | None
    coherence: float | None
    transfer: Complex | None  # per reference, at the transmit frequency
    filter: str | None  # which of Legchenko's
    tones: int


@dataclass(frozen=True)
class Choice:
    step: str
    records: int  # how many it acted on
    reason: str


@lru_cache(maxsize=8)
def _band(bins: int, width_s: float) -> Mask:
    return np.asarray(np.abs(np.fft.fftfreq(bins, width_s)) <= NOISE_BANDWIDTH_HZ / 2)


def band_noise_v(noise_v: Complex, weight: Real, width_s: float, lacking: int) -> float:
    """`lacking` is how many of the band's dimensions were projected out of `noise_v`."""
    band, used = _band(len(weight), width_s), weight > 0
    power = np.abs(np.fft.fft(noise_v * used)[band]) ** 2
    lines = max(len(power) - 0.75 * lacking, len(power) / 4)  # the fastest decays reach beyond the band
    return noise_magnitude_v(power.sum() / lines / max(1, np.count_nonzero(used)) * width_s)


def stacking_exponent(histories: Sequence[Sequence[tuple[int, float]]]) -> float:
    """p in noise ~ N^-p, from each moment's (stacks, noise). It is 0.5 unless the data clearly fall more slowly."""
    slopes = []
    for history in histories:
        if history and history[-1][0] >= 8:
            count, noise_v = next(point for point in history if point[0] >= history[-1][0] / 4)
            slopes.append(np.log(noise_v / history[-1][1]) / np.log(history[-1][0] / count))
    measured = float(np.median(slopes)) if slopes else 0.5
    return 0.5 if measured > 0.42 else max(measured, 0.1)


def stacks_for(target_snr: float, snr: float, stacks: float, exponent: float) -> int | None:
    """Stacks per moment, in all, to reach the target; None while there is no signal to go by."""
    if snr <= 1:
        return None
    return max(1, int(np.ceil(stacks * (max(target_snr**2 - 1, 0) / (snr**2 - 1)) ** (0.5 / exponent))))


class Choices:
    """A running account of the chain's decisions."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._counts: Counter[str] = Counter()
        self._sums: dict[str, float] = dict.fromkeys(("spikes", "gaps", "harmonics_db", "coherence"), 0.0)
        self._mains_hz: tuple[float, ...] = ()

    def add(self, budget: Budget) -> None:
        acted = {
            "records": True,
            "spikes": budget.spikes,
            "harmonics": budget.mains_hz or budget.filter or budget.tones,
            "tones": budget.tones,
            "colour": budget.colour_filtered,
            "has_references": budget.references,
            "references": budget.reference_method,
        }
        self._counts.update([name for name, did in acted.items() if did])
        self._counts.update([name for name in (budget.filter, budget.reference_method) if name])
        self._sums["spikes"] += budget.spikes
        self._sums["gaps"] += budget.gap_share
        self._sums["coherence"] += budget.coherence or 0.0
        if acted["harmonics"]:
            self._sums["harmonics_db"] += 20 * np.log10(budget.after_spikes_v / max(budget.after_harmonics_v, 1e-300))
        self._mains_hz = budget.mains_hz or self._mains_hz

    def explain(self) -> tuple[Choice, ...]:
        counts, settings = self._counts, self._settings
        reasons = {
            "spikes": self._spikes(),
            "harmonics": self._harmonics(),
            "colour": "noise away from the signal was far stronger than beside it"
            if counts["colour"]
            else "noise away from the signal was not strong enough to leak into it",
            "references": self._references(),
        }
        stacking = "each record is weighted by its own noise" if settings.stacking == "weighted" else "as requested"
        return (
            *(
                Choice(step, counts[step], "switched off" if getattr(settings, step) == "off" else reason)
                for step, reason in reasons.items()
            ),
            Choice("stacking", counts["records"], f"{settings.stacking}: {stacking}"),
        )

    def _spikes(self) -> str:
        if not self._counts["spikes"]:
            return "none was found"
        share = self._sums["gaps"] / self._counts["records"]
        return f"{self._sums['spikes']:.0f} were given zero weight; gaps take {share:.1%} of the samples"

    def _harmonics(self) -> str:
        counts = self._counts
        if not counts["harmonics"]:
            return "no comb or line stood above the floor"
        did = [f"Legchenko's {name} filter" for name in ("notch", "sinusoid", "block") if counts[name]]
        did += [f"a supply at {hz:.2f} Hz" for hz in self._mains_hz]
        did += [f"other lines in {counts['tones']} records"] * bool(counts["tones"])
        return f"{' and '.join(did)}: {self._sums['harmonics_db'] / counts['harmonics']:.1f} dB removed near the signal"

    def _references(self) -> str:
        counts = self._counts
        if not counts["references"]:
            return "they would have added noise, or were unusable" if counts["has_references"] else "there are none"
        how = ", ".join(f"{name} in {counts[name]}" for name in ("local", "global", "adaptive") if counts[name])
        return f"multiple coherence {self._sums['coherence'] / counts['references']:.2f}; transfer function {how}"
