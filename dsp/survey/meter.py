"""The levels of a recording of any length, taken in a piece at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, DataError, Real
from dsp.fid.quality import NOISE_BANDWIDTH_HZ
from dsp.noise.separation import Separator
from dsp.survey.likeness import Comparison, Likeness
from dsp.survey.piece import Piece
from dsp.survey.split import Split, split

NUMIS_BAND_HZ = 150.0
SHORTEST_S = 0.5
SPECTRUM_STEP_HZ, SPECTRUM_TOP_HZ = 5.0, 5000.0
_DENSITY_REACH_HZ = 25.0  # as far from the signal as a decay's fit looks for its noise
_NOMINAL_HZ = (50.0, 60.0, 50 / 3)
_SAME_SUPPLY_HZ = 1.0
_PRESENT = 1 / 3  # of the pieces must show a supply
_WORTH_NAMING = 0.05  # of the first supply's power
_FEWEST_STACKED = 8
_SPOILT = 1e-3  # a smaller share of clipped samples is the tips of spikes
_MOST_LOST = 0.05


@dataclass(frozen=True)
class Levels:
    """One channel, in the recording's units. Levels are RMS about each piece's mean, within the band if one is set."""

    raw: float
    harmonics: float
    spikes: float
    residual: float
    spike_amplitude: float  # the median peak; 0 with no spikes
    spikes_per_s: float
    gap_share: float
    mains_hz: float | None
    mains_sd_hz: float | None  # how it wandered from piece to piece
    other_supplies_hz: tuple[float, ...]
    tones_hz: tuple[float, ...]
    raw_density: float | None  # per root hertz at the Larmor frequency; None if the sample rate is too low
    density: float | None  # of the residual
    stacking_density: float | None  # what a weighted stack makes of it: quiet moments count more, and gaps cost
    stacking_exponent: float  # noise falls as stacks to the minus this
    coherence: float | None
    raw_spectrum: Real  # per root hertz, at multiples of SPECTRUM_STEP_HZ
    residual_spectrum: Real


@dataclass(frozen=True)
class ChannelResult:
    levels: Levels | None  # None if there was nothing to measure
    flags: dict[str, str]  # by name, each with its cause and remedy
    usable: bool


@dataclass(frozen=True)
class Measurement:
    duration_s: float
    channels: tuple[ChannelResult, ...]
    likeness: Likeness


class _Tally:
    def __init__(self, rate_hz: float, larmor_hz: float, mains_hz: float | None) -> None:
        self.separator = Separator(rate_hz, mains_hz=mains_hz)
        self._rate_hz, self._larmor_hz = rate_hz, larmor_hz
        self.lost = self.clipped = self.silent = self._samples = 0
        self._powers = np.zeros(5)
        self._peaks: list[Real] = []
        self._supplies: list[list[tuple[float, float]]] = []
        self._tones_hz: list[float] = []
        self._densities: list[tuple[int, float, float, float, float]] = []  # samples, raw, near, wide, gap share
        self._spectra = np.zeros((2, int(min(SPECTRUM_TOP_HZ, rate_hz / 2) / SPECTRUM_STEP_HZ) + 1))
        self._stack: Complex | None = None
        self._stacked = 0

    def add(self, part: Split) -> None:
        self._samples += part.samples
        self._powers += part.samples * np.array([part.raw, part.harmonics, part.spikes, part.residual, part.gap_share])
        self._peaks.append(part.peaks)
        self._supplies.append(part.supplies)
        self._tones_hz = part.tones_hz or self._tones_hz
        powers = np.abs([part.raw_spectrum, part.residual_spectrum]) ** 2
        edges_hz = SPECTRUM_STEP_HZ * (np.arange(self._spectra.shape[1] + 1) - 0.5)
        for total, power in zip(self._spectra, powers, strict=True):
            top = np.searchsorted(part.frequency_hz, edges_hz[-1])
            column = (part.frequency_hz[:top] / SPECTRUM_STEP_HZ + 0.5).astype(np.intp).clip(0, len(total) - 1)
            lines = np.bincount(column, minlength=len(total))
            filled = np.flatnonzero(lines)
            means = np.bincount(column, power[:top], len(total))[filled] / lines[filled]
            total += part.samples * np.interp(np.arange(len(total)), filled, means)
        offset_hz = np.abs(part.frequency_hz - self._larmor_hz)
        if self._larmor_hz + _DENSITY_REACH_HZ < self._rate_hz / 2:
            near = offset_hz <= max(_DENSITY_REACH_HZ, 10 * part.frequency_hz[1])
            raw, density = powers[:, near].mean(axis=1)
            if density > 0:
                wide = near | (offset_hz <= NOISE_BANDWIDTH_HZ / 2)
                self._densities.append((part.samples, raw, density, powers[1, wide].mean(), part.gap_share))
                self._add_to_stack(part.residual_spectrum[wide])

    def _add_to_stack(self, band: Complex) -> None:
        """Pieces of unit power with alternating signs, as phase cycling gives them."""
        if self._stack is None:
            self._stack = np.zeros(len(band), complex)
        if len(band) == len(self._stack) and band.any():
            self._stack += (-1) ** self._stacked * band / np.linalg.norm(band)
            self._stacked += 1

    def _exponent(self) -> float:
        """0.5 unless the stack clearly falls more slowly."""
        if self._stack is None or self._stacked < _FEWEST_STACKED:
            return 0.5
        measured = 1 - np.log(np.linalg.norm(self._stack) + 1e-300) / np.log(self._stacked)
        return 0.5 if measured > 0.42 else max(float(measured), 0.1)

    def levels(self, coherence: float | None) -> Levels | None:
        if not self._samples:
            return None
        raw, harmonics, spikes, residual, gap_share = self._powers / self._samples
        supplies, peaks = _steady_supplies(self._supplies), np.concatenate(self._peaks)
        if not supplies:  # a chance comb in a piece or two
            harmonics, residual = 0.0, residual + harmonics
        raw_density = density = stacking_density = None
        if self._densities:
            weights, raws, densities, wides, gaps = np.array(self._densities).T
            lines = weights.sum() / self._rate_hz * _DENSITY_REACH_HZ  # independent ones, near the Larmor frequency
            if abs(np.log(np.average(densities / wides, weights=weights))) < 3 / np.sqrt(lines):
                densities = wides  # the floor is flat, so a wider band measures it twice as well
            raw_density, density = (float(np.average(each, weights=weights) ** 0.5) for each in (raws, densities))
            stacking_density = float(np.average(np.maximum(1 - gaps, 1e-3) / densities, weights=weights) ** -0.5)
        raw_spectrum, residual_spectrum = np.sqrt(self._spectra / self._samples).astype(np.float32)
        return Levels(
            raw=float(raw**0.5),
            harmonics=float(harmonics**0.5),
            spikes=float(spikes**0.5),
            residual=float(residual**0.5),
            spike_amplitude=float(np.median(peaks)) if len(peaks) else 0.0,
            spikes_per_s=len(peaks) * self._rate_hz / self._samples,
            gap_share=float(gap_share),
            mains_hz=float(np.median(supplies[0])) if supplies else None,
            mains_sd_hz=float(np.std(supplies[0])) if supplies else None,
            other_supplies_hz=tuple(float(np.median(track)) for track in supplies[1:]),
            tones_hz=tuple(self._tones_hz),
            raw_density=raw_density,
            density=density,
            stacking_density=stacking_density,
            stacking_exponent=self._exponent(),
            coherence=coherence,
            raw_spectrum=raw_spectrum,
            residual_spectrum=residual_spectrum,
        )

    def result(self, total: int, coherence: float | None, gaps_expected: bool) -> ChannelResult:
        flags, measured_s = {}, self._samples / self._rate_hz
        if self.silent:
            share = "throughout" if not self._samples else f"for {self.silent / self._rate_hz:.3g} s, which is left out"
            flags["silent"] = f"the value does not change {share}; check the loop's cable and the amplifier"
        if self.clipped:
            share = f"{self.clipped} samples ({self.clipped / total:.2%})"
            flags["clipped"] = f"{share} are at full scale, so levels read low; use a wider range or less gain"
        if self.lost > _MOST_LOST * total and not gaps_expected:
            flags["gaps"] = f"{self.lost / total:.0%} of the samples are missing; check the digitizer's cable"
        if measured_s < SHORTEST_S and (self._samples or not self.silent):
            flags["too_short"] = f"only {measured_s:.3g} s can be measured; record at least {SHORTEST_S:g} s"
        usable = measured_s >= SHORTEST_S and self.clipped <= _SPOILT * total
        return ChannelResult(self.levels(coherence), flags, usable)


def _steady_supplies(pieces: Sequence[Sequence[tuple[float, float]]]) -> list[Real]:
    """Each supply's frequency in the pieces that show it. A public grid's comes first, then the strongest."""
    found = np.array([(index, *supply) for index, supplies in enumerate(pieces) for supply in supplies]).reshape(-1, 3)
    found, tracks = found[np.argsort(-found[:, 2])], []
    while len(found):
        same = np.abs(found[:, 1] - found[0, 1]) < _SAME_SUPPLY_HZ
        strongest = found[same][np.unique(found[same, 0], return_index=True)[1]]
        if len(strongest) >= _PRESENT * len(pieces):
            foreign = min(abs(np.median(strongest[:, 1]) / nominal - 1) for nominal in _NOMINAL_HZ) > 0.02
            tracks.append((foreign, -strongest[:, 2].sum(), strongest[:, 1]))
        found = found[~same]
    tracks.sort(key=lambda track: track[:2])
    return [track[2] for track in tracks if track[1] <= _WORTH_NAMING * tracks[0][1]]


def measure(
    pieces: Iterable[Piece],
    channels: int,
    sample_rate_hz: float,
    larmor_hz: float,
    *,
    band: bool = False,
    mains_hz: float | None = None,
    gaps_expected: bool = False,
) -> Measurement:
    """With `band`, levels are those within 150 Hz around the Larmor frequency, which is what a NUMIS sees.

    Channels are split one by one, so that a dead or spiky one does not spoil another.
    """
    band_hz = (larmor_hz - NUMIS_BAND_HZ / 2, larmor_hz + NUMIS_BAND_HZ / 2) if band else None
    if band_hz and band_hz[1] > sample_rate_hz / 2:
        raise DataError(f"{sample_rate_hz:g} samples a second cannot hold a band at {larmor_hz:g} Hz; leave it out")
    tallies = [_Tally(sample_rate_hz, larmor_hz, mains_hz) for _ in range(channels)]
    comparison, total = Comparison(channels, larmor_hz), 0
    for piece in pieces:
        splits: list[Split | None] = []
        for tally, recorded, clipped in zip(tallies, piece.recorded, piece.clipped, strict=True):
            lost = int(np.count_nonzero(np.isnan(recorded)))
            silent = len(recorded) - lost > 1 and np.fmax.reduce(recorded) == np.fmin.reduce(recorded)
            tally.lost += lost
            tally.clipped += int(np.count_nonzero(clipped))
            tally.silent += len(recorded) - lost if silent else 0
            splits.append(
                part := None if silent else split(tally.separator, recorded, clipped, sample_rate_hz, band_hz)
            )
            if part:
                tally.add(part)
        comparison.add(splits, piece.recorded.shape[1] / sample_rate_hz)
        total += piece.recorded.shape[1]
    results = (tally.result(total, comparison.coherence(index), gaps_expected) for index, tally in enumerate(tallies))
    return Measurement(total / sample_rate_hz, tuple(results), comparison.likeness(band))
