"""Clean one record and demodulate it, deciding from the data which steps help."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsp.arrays import Complex, DataError, Mask, Real, Samples
from dsp.fid.baseband import Bins, Mixer
from dsp.fid.budget import Budget, band_noise_v
from dsp.fid.records import Geometry, Record
from dsp.fid.settings import Settings
from dsp.fid.space import SignalSpace
from dsp.fid.stack import Shot
from dsp.noise import narrowband, weights
from dsp.noise.interference import Harmonics, Interference
from dsp.noise.spikes import Ensemble, SpikeFinder, median, runs
from dsp.noise.wideband import Wideband, WidebandCleaner

_NARROWBAND = ("notch", "sinusoid", "block", "legchenko")
_LEAST_USABLE = 0.25  # of a record
_DYNAMIC_RANGE = 1e-7  # of power; further under the signal lies our own rounding, which must not pass for noise
_TYPICAL_T2STAR_S = 0.2  # the middle column of Legchenko's table


@dataclass(frozen=True)
class Cleaned:
    shot: Shot
    clear_v: Complex  # the record's noise alone, without the signal's band
    budget: Budget


@dataclass
class _Past:
    """What one pulse moment's earlier stacks tell of the next."""

    ensemble: Ensemble = field(default_factory=Ensemble)
    with_harmonics_v: Complex | None = None  # NaN in gaps
    harmonics: Complex | None = None


class Cleaner:
    def __init__(self, geometry: Geometry, settings: Settings, bins: Bins, space: SignalSpace) -> None:
        if geometry.demodulated and settings.harmonics == "model":
            raise DataError("harmonics=model needs records on the carrier; choose auto or one of Legchenko's filters")
        self._geometry, self._settings, self._bins, self._space = geometry, settings, bins, space
        self._wideband = WidebandCleaner(geometry.sample_rate_hz, geometry.transmit_frequency_hz, settings)
        self._interference = Interference(bins.t_s, settings.search_hz)
        self._pasts: dict[int, _Past] = {}

    def clean(self, record: Record) -> Cleaned | None:
        """None where too little of the record is left to use."""
        past, mixer = self._pasts.setdefault(record.moment, _Past()), Mixer(self._geometry, self._bins, record)
        raw, present = record.samples_v[0], np.isfinite(record.samples_v[0])
        if present.mean() < _LEAST_USABLE or not (raw[present] != raw[present][0]).any():
            return None
        if self._geometry.demodulated:
            wide = self._despiked(raw, present, mixer, past)
        else:
            wide = self._wideband.clean(
                record.samples_v, record.noise_v, past.ensemble, lambda x, good: self._strong_signal(x, good, mixer)
            )
        residual_v, weight = mixer.down(wide.cleaned, wide.good)
        if np.count_nonzero(weight) < _LEAST_USABLE * len(weight):
            return None
        method = None
        columns: list[Complex] = []
        if self._settings.harmonics in _NARROWBAND:
            method, residual_v, weight, columns = self._narrowband(record, mixer, residual_v, weight)
        smooth_v = self._smooth(residual_v, weight)
        width_s, least = self._bins.width_s, _DYNAMIC_RANGE * float(np.max(weight * np.abs(smooth_v) ** 2)) + 1e-300
        noise_v = _less(residual_v, weight, columns) - smooth_v
        weight = weight / max(weights.record_variance(noise_v, weight, width_s, self._settings.search_hz), least)
        harmonics = self._in_band(wide, mixer)
        amplitude_v = residual_v + sum(supply.shapes @ supply.fitted_v for supply in harmonics)
        tones: list[Complex] = []
        if self._settings.harmonics in ("auto", "model"):
            columns, tones = self._lines(harmonics, amplitude_v, residual_v, smooth_v, weight, past)
        # With the harmonics themselves already subtracted, only their bends and the other lines remain to take out.
        steady_v = _less(residual_v - smooth_v, weight, columns[1::2] + tones if harmonics else columns + tones)
        clear_v = (steady_v - self._smooth(steady_v, weight) if columns or tones else steady_v) * (weight > 0)
        if wide.supplies:
            weight = weights.follow_mains_cycle(clear_v, weight, self._at_bins(wide.supplies[0].theta_rad))
        weight = weights.discount_bursts(clear_v, weight, width_s)
        shapes = np.hstack(columns + tones) if columns or tones else None
        budget = self._budget(record, mixer, wide, smooth_v, (clear_v, weight))
        return Cleaned(Shot(amplitude_v, weight, shapes), clear_v, replace(budget, filter=method, tones=len(tones)))

    def _smooth(self, amplitude_v: Complex, weight: Real) -> Complex:
        """The part of a record that could be signal."""
        return self._space.expand(self._space.coordinates(amplitude_v, weight))

    def _strong_signal(self, residual: Samples, good: Mask, mixer: Mixer) -> Samples | None:
        """Each channel's signal on the carrier; None where it is too weak to pass for a spike."""
        found, strong = [], False
        for row in residual:
            amplitude_v, weight = mixer.down(row, good)
            early = slice(0, max(4, len(weight) // 25))
            strong |= bool(np.abs(amplitude_v[early]).mean() > median(np.abs(row[::7]))[0] * 2)
            found.append((amplitude_v, weight))
        return np.array([mixer.up(self._smooth(*channel), len(good)) for channel in found]) if strong else None

    def _despiked(self, raw: Samples, present: Mask, mixer: Mixer, past: _Past) -> Wideband:
        """All that a demodulated record allows at its full rate. Its references are not used."""
        samples, spikes = np.where(present, raw, 0), np.zeros(len(raw), bool)
        if self._settings.spikes == "auto":
            finder = SpikeFinder(self._geometry.sample_rate_hz, None)
            for _ in range(2):
                wanted = mixer.up(self._smooth(*mixer.down(samples, present & ~spikes)), len(raw))[None]
                spikes, energy = finder.find(samples[None], present, past.ensemble, wanted)
            past.ensemble.energies.append(energy)
        good = present & ~spikes
        return Wideband(samples, good, samples, good, spikes, (), False, None, [0])

    def _at_bins(self, theta_rad: Real) -> Real:
        size = self._bins.samples_per_bin
        rows = theta_rad[: size * len(self._bins.t_s)].reshape(-1, size)
        return np.asarray((rows[:, (size - 1) // 2] + rows[:, size // 2]) / 2)

    def _in_band(self, wide: Wideband, mixer: Mixer) -> list[Harmonics]:
        found, bins = [], self._bins
        for supply in wide.supplies:
            offsets_hz = supply.fundamental_hz * supply.orders - mixer.frequency_hz
            inside = np.abs(offsets_hz) < min(0.48 / bins.width_s, 5 * supply.fundamental_hz)
            if not inside.any():
                continue
            orders, fitted_v = supply.orders[inside], supply.coefficients[0, inside]
            if wide.transfer and self._settings.references == "nearby":  # the references' fits took signal too
                response = wide.transfer.response(orders * supply.fundamental_hz / self._geometry.sample_rate_hz)
                fitted_v = fitted_v - (response * supply.coefficients[1:, inside]).sum(axis=0)
            theta_rad = self._at_bins(supply.theta_rad)
            shapes = np.empty((len(theta_rad), len(orders)), complex)
            shapes[:, 0] = np.exp(1j * (orders[0] * theta_rad - mixer.centre_phase_rad))
            shapes[:, 1:] = np.exp(1j * theta_rad)[:, None]
            keys = [(round(supply.fundamental_hz), int(order)) for order in orders]
            averaged_v = fitted_v * np.sinc(offsets_hz[inside] * bins.width_s)
            found.append(Harmonics(keys, offsets_hz[inside], shapes.cumprod(axis=1), averaged_v))
        return found

    def _lines(
        self,
        harmonics: list[Harmonics],
        amplitude_v: Complex,
        residual_v: Complex,
        smooth_v: Complex,
        weight: Real,
        past: _Past,
    ) -> tuple[list[Complex], list[Complex]]:
        """The shapes of the harmonics, two arrays per supply, and those of any other lines."""
        marked_v = np.where(weight > 0, amplitude_v, np.nan)
        difference_v = None if past.with_harmonics_v is None else np.nan_to_num(marked_v - past.with_harmonics_v)
        shared = weight if past.with_harmonics_v is None else weight * np.isfinite(past.with_harmonics_v)
        if difference_v is not None and harmonics:
            # In the last stack's gaps the difference is unknown, and there strong harmonics would leak into each other.
            difference_v = difference_v * (weight.sum() / max(shared.sum(), 1e-300))
        columns = self._interference.of_harmonics(harmonics, residual_v, weight, difference_v)
        shapes = np.hstack(columns) if columns else None
        if difference_v is not None:
            both = [known for known in (shapes, past.harmonics) if known is not None]
            difference_v = _less(difference_v, shared / 2, both) if shared.any() else None
        clear_v = _less(residual_v - smooth_v, weight, columns[1::2])
        past.with_harmonics_v, past.harmonics = marked_v, shapes
        return columns, self._interference.of_tones(clear_v, shared if shared.any() else weight, difference_v)

    def _narrowband(
        self, record: Record, mixer: Mixer, amplitude_v: Complex, weight: Real
    ) -> tuple[str, Complex, Real, list[Complex]]:
        t_s, step_s = self._bins.t_s, self._bins.width_s
        centre_hz = self._geometry.transmit_frequency_hz + record.larmor_shift_hz
        mains_hz = self._settings.mains_hz or narrowband.nominal_mains_hz(
            amplitude_v - self._smooth(amplitude_v, weight), step_s, centre_hz
        )
        offsets_hz, method = (
            narrowband.harmonic_offsets_hz(mains_hz, centre_hz, 0.48 / step_s),
            self._settings.harmonics,
        )
        if method == "legchenko":
            method = narrowband.choose(float(np.abs(offsets_hz).min(initial=np.inf)), _TYPICAL_T2STAR_S)
            method = "sinusoid" if method == "block" and record.noise_v is None else method
        if method != "block":
            shapes = narrowband.notch if method == "notch" else narrowband.sinusoids
            return method, amplitude_v, weight, [shapes(amplitude_v, t_s, offsets_hz)] * bool(len(offsets_hz))
        if record.noise_v is None:
            raise DataError("harmonics=block needs a noise record before each pulse; choose sinusoid instead")
        geometry = replace(self._geometry, samples=record.noise_v.shape[1])
        noise_v, known = Mixer(geometry, Bins.of(geometry), record).down(
            record.noise_v[0], np.isfinite(record.noise_v[0])
        )
        cleaned_v = narrowband.block_subtraction(
            np.where(weight > 0, amplitude_v, np.nan), np.where(known > 0, noise_v, np.nan), step_s
        )
        return method, np.nan_to_num(cleaned_v), weight * np.isfinite(cleaned_v), []

    def _budget(
        self, record: Record, mixer: Mixer, wide: Wideband, smooth_v: Complex, final: tuple[Complex, Real]
    ) -> Budget:
        def noise_v(samples: Samples, good: Mask) -> float:
            amplitude_v, weight = mixer.down(samples, good)
            return band_noise_v(amplitude_v - smooth_v, weight, self._bins.width_s)

        raw, present = record.samples_v[0], np.isfinite(record.samples_v[0])
        raw_v = noise_v(raw, present)
        final_v = band_noise_v(*final, self._bins.width_s, lacking=self._space.basis.shape[1])
        transfer = None
        if wide.transfer:
            at = np.array([mixer.frequency_hz / self._geometry.sample_rate_hz])
            transfer = np.zeros(len(record.samples_v) - 1, complex)
            transfer[np.array(wide.channels[1:]) - 1] = wide.transfer.response(at)[:, 0]
        return Budget(
            raw_v=raw_v,
            after_spikes_v=noise_v(raw, present & ~wide.spikes) if wide.spikes.any() else raw_v,
            after_harmonics_v=noise_v(wide.before_references, wide.good_before_references)
            if wide.transfer
            else final_v,
            after_references_v=final_v,
            spikes=len(runs(wide.spikes)) if wide.spikes.any() else 0,
            gap_share=1 - float(wide.good.mean()),
            mains_hz=tuple(supply.fundamental_hz for supply in wide.supplies),
            colour_filtered=wide.filtered,
            references=len(record.samples_v) - 1,
            reference_method=wide.transfer.scope if wide.transfer else None,
            coherence=wide.transfer.coherence if wide.transfer else None,
            transfer=transfer,
        )


def _less(amplitude_v: Complex, weight: Real, columns: list[Complex]) -> Complex:
    """A record less its best estimate of the interference in `columns`."""
    if not sum(block.shape[1] for block in columns):
        return amplitude_v
    return Shot(amplitude_v, weight, np.hstack(columns)).without_interference(0j)
