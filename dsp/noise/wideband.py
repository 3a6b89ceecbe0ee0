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
    supplies: tuple[Supply, ...]  # what `cleaned` lacks is their first channel
    filtered: bool
    transfer: Transfer | None
    channels: list[int]  # those in use, in the order of the transfer function


class WidebandCleaner:
    """Cleans the records of one site in turn, learning from each for the next."""

    def __init__(self, sample_rate_hz: float, signal_hz: float, settings: Settings) -> None:
        self._rate_hz, self._signal_hz, self._settings = sample_rate_hz, signal_hz, settings
        model, spikes = settings.harmonics in ("auto", "model"), settings.spikes == "auto"
        self._separator, self._after_references = (
            Separator(sample_rate_hz, signal_hz, harmonics=model, spikes=spikes, mains_hz=settings.mains_hz)
            for _ in range(2)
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
        usable = len(channels) > 1 and np.count_nonzero(parts.good) > len(parts.good) / 4
        last, transfer = (self._cancel(parts, channels, noise, signal) if usable else None) or (parts, None)
        return Wideband(
            before_references=parts.residual[0],
            good_before_references=parts.good,
            cleaned=last.residual[0],
            good=last.good,
            spikes=parts.spikes | last.spikes,
            supplies=last.supplies,
            filtered=self._taps is not None,
            transfer=transfer,
            channels=channels,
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
    ) -> tuple[Separation, Transfer] | None:
        """None where the references would not help."""
        method = self._settings.references
        if tuple(channels) not in self._cancellers:
            wiener = Wiener(self._rate_hz, self._signal_hz, _SCOPES.get(method, ("local", "global")), method != "auto")
            self._cancellers[tuple(channels)] = Nlms(self._rate_hz) if method == "nlms" else wiener
        canceller = self._cancellers[tuple(channels)]
        if isinstance(canceller, Nlms):
            cleaned, good, adapted = canceller.cancel(parts.residual, parts.good)
            return self._look_again(parts, cleaned, good, adapted, signal), adapted
        teacher = parts
        if method == "nearby":
            if noise is None:
                raise DataError("references=nearby needs a noise record before each pulse; record them")
            teacher = self._separate(noise[channels], None, None)
        correlations, found = canceller.correlations(teacher.residual, teacher.good), None
        for last_try in (False, True):
            if (transfer := canceller.estimate(correlations)) is None:
                break
            again = self._look_again(parts, *transfer.cancel(parts.residual, parts.good), transfer, signal)
            found = again, transfer
            if last_try or teacher is not parts or not again.spikes.any():
                break
            correlations = canceller.correlations(parts.residual, parts.good & ~again.spikes)
            if transfer.scope == "global":  # one record's spikes hardly moved it
                break
        canceller.remember(correlations)
        return found

    def _look_again(
        self, parts: Separation, cleaned: Real, good: Mask, transfer: Transfer, signal: Signal | None
    ) -> Separation:
        """The shared noise hid the smaller spikes and the finer wander of the mains, so both are sought anew."""
        for supply in parts.supplies:
            cleaned = cleaned + transfer.cancel(supply.waves, good)[0]
        return self._after_references.separate(np.where(good, cleaned, np.nan)[None], None, signal)
