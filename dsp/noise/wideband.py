"""The steps that work on a record at its full sample rate: spikes, harmonics, the colour filter and references."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsp.arrays import DataError, Mask, Real
from dsp.fid.settings import Settings
from dsp.noise import colour
from dsp.noise.harmonics import Supply
from dsp.noise.nlms import Nlms
from dsp.noise.references import Scope, Transfer, Wiener
from dsp.noise.separation import Separation, Separator
from dsp.noise.spikes import Ensemble

Signal = Callable[[Real, Mask], Real | None]
_COLOUR_CHECK_EVERY = 64
_NEGLIGIBLE = 0.01  # noise this far under the signal cannot leak into it, whatever its colour
_MOST_LOST_TO_REFERENCE = 0.25  # a reference with more gaps would cost more than it could remove
_SCOPES: dict[str, tuple[Scope, ...]] = {"local": ("local",), "global": ("global",)}


@dataclass(frozen=True)
class Wideband:
    """The detection channel after each step. Values are meaningless where their mask is false."""

    before_references: Real
    good_before_references: Mask
    cleaned: Real
    good: Mask
    spikes: Mask
    supplies: tuple[Supply, ...]
    filtered: bool
    transfer: Transfer | None
    channels: list[int]  # those in use, in the order of the supplies' coefficients and the transfer function


class WidebandCleaner:
    """Cleans the records of one site in turn, learning from each for the next."""

    def __init__(self, sample_rate_hz: float, signal_hz: float, settings: Settings) -> None:
        self._rate_hz, self._signal_hz, self._settings = sample_rate_hz, signal_hz, settings
        self._separator = Separator(
            sample_rate_hz,
            signal_hz,
            harmonics=settings.harmonics in ("auto", "model"),
            spikes=settings.spikes == "auto",
            mains_hz=settings.mains_hz,
        )
        self._taps: Real | None = None
        self._count = 0
        self._cancellers: dict[tuple[int, ...], Wiener | Nlms] = {}

    def clean(
        self, samples: Real, noise: Real | None = None, ensemble: Ensemble | None = None, signal: Signal | None = None
    ) -> Wideband:
        """`samples` and `noise` are (channels, samples), with NaN in gaps. See `Separator.separate` for the rest."""
        channels = self._usable_channels(samples)
        samples = samples[channels]
        if ensemble and ensemble.energies and len(ensemble.energies[-1]) != len(channels):
            ensemble.energies.clear()
        if self._settings.colour == "auto" and self._count % _COLOUR_CHECK_EVERY == 0:
            self._learn_colour(samples[:1], signal)
        self._count += 1
        parts = self._separate(samples, ensemble, signal)
        if ensemble and parts.energy is not None:
            ensemble.energies.append(parts.energy)
        cleaned, good, spikes, transfer = parts.residual[0], parts.good, parts.spikes, None
        if len(channels) > 1 and np.count_nonzero(good) > len(good) / 4:
            cleaned, good, late_spikes, transfer = self._cancel(parts, channels, noise, signal)
            spikes = spikes | late_spikes
        filtered = self._taps is not None
        return Wideband(
            parts.residual[0], parts.good, cleaned, good, spikes, parts.supplies, filtered, transfer, channels
        )

    def _usable_channels(self, samples: Real) -> list[int]:
        if self._settings.references == "off":
            return [0]
        present = np.isfinite(samples)
        return [0] + [
            index
            for index in range(1, len(samples))
            if (present[0] & ~present[index]).mean() < _MOST_LOST_TO_REFERENCE
            and present[index].any()
            and np.ptp(samples[index, present[index]]) > 0
        ]

    def _learn_colour(self, samples: Real, signal: Signal | None) -> None:
        parts = Separator(self._rate_hz, self._signal_hz, spikes=False).separate(samples)
        wanted = signal(parts.residual, parts.good) if signal else None
        residual = parts.residual if wanted is None else parts.residual - wanted
        if wanted is not None and residual[0, parts.good].std() < _NEGLIGIBLE * np.abs(wanted).max():
            self._taps = None
        else:
            self._taps = colour.design(np.where(parts.good, residual[0], np.nan), self._rate_hz, self._signal_hz)

    def _separate(self, samples: Real, ensemble: Ensemble | None, signal: Signal | None) -> Separation:
        filtered = samples if self._taps is None else colour.apply(samples, self._taps)
        return self._separator.separate(filtered, ensemble, signal)

    def _cancel(
        self, parts: Separation, channels: list[int], noise: Real | None, signal: Signal | None
    ) -> tuple[Real, Mask, Mask, Transfer | None]:
        method, finder = self._settings.references, self._separator.finder
        if tuple(channels) not in self._cancellers:
            wiener = Wiener(self._rate_hz, self._signal_hz, _SCOPES.get(method, ("local", "global")), method != "auto")
            self._cancellers[tuple(channels)] = Nlms(self._rate_hz) if method == "nlms" else wiener
        canceller, spikes = self._cancellers[tuple(channels)], np.zeros(len(parts.good), bool)
        if isinstance(canceller, Nlms):
            cleaned, good, adapted = canceller.cancel(parts.residual, parts.good)
            return cleaned, good, spikes, adapted
        teacher = parts
        if method == "nearby":
            if noise is None:
                raise DataError("references=nearby needs a noise record before each pulse; record them")
            teacher = self._separate(noise[channels], None, None)
        correlations = canceller.correlations(teacher.residual, teacher.good)
        cleaned, good, transfer = parts.residual[0], parts.good, canceller.estimate(correlations)
        if transfer:
            cleaned, good = transfer.cancel(parts.residual, parts.good)
        if transfer and finder:  # the shared noise hid the smaller spikes
            wanted = signal(cleaned[None], good) if signal else None
            spikes, _ = finder.find(cleaned[None], good, None, wanted)
            if spikes.any() and teacher is parts:
                correlations = canceller.correlations(parts.residual, parts.good & ~spikes)
                transfer = canceller.estimate(correlations) or transfer
                cleaned, good = transfer.cancel(parts.residual, parts.good)
        canceller.remember(correlations)
        return cleaned, good & ~spikes, spikes, transfer
