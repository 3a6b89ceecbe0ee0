"""The one pipeline from records to a sounding, live and from files."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, DataError, Real
from dsp.fid.baseband import Bins
from dsp.fid.fit import DecayFit, StackFit, fit_stack
from dsp.fid.gates import Gates, gate
from dsp.fid.quality import Quality, judge, noise_magnitude_v
from dsp.fid.records import Geometry, Record
from dsp.fid.settings import Settings
from dsp.fid.space import SignalSpace
from dsp.fid.stack import Stack
from dsp.noise.chain import Cleaner

_SIGNAL_SPAN_S = 0.2  # a typical NUMIS record, over which Legchenko's signal is averaged


@dataclass(frozen=True)
class Decay:
    """A fitted stack. Envelopes are demodulated at the transmit frequency, on the sounding's `t_s`."""

    fit: DecayFit
    double: DecayFit | None
    detected: bool
    stacked_v: Complex  # NaN where no record had data
    variance_v2: Real  # of each complex value
    alternating_v: Complex | None  # the stack with alternating signs, which holds noise alone
    signal_v: float
    noise_v: float


@dataclass(frozen=True)
class Moment:
    index: int
    moment_as: float
    stacks: int  # records read
    stacks_used: int
    decay: Decay | None  # None while no record is usable


@dataclass(frozen=True)
class Sounding:
    geometry: Geometry
    settings: Settings
    t_s: Real
    moments: tuple[Moment, ...]
    offset_hz: float | None  # of the Larmor frequency from the transmit frequency; None until a signal is detected
    offset_sd_hz: float | None
    quality: Quality | None

    def gates(self, decay: Decay) -> Gates:
        """Gated at the sounding's Larmor frequency, so that a weak moment's gates do not depend on its own fit."""
        turned_v = decay.stacked_v * np.exp(-2j * np.pi * (self.offset_hz or 0.0) * self.t_s)
        return gate(turned_v, decay.variance_v2, self.t_s, self.settings.gates_per_decade)


@dataclass
class _Tally:
    stack: Stack
    read: int = 0
    moment_sum_as: float = 0.0
    result: Moment | None = None  # dropped when a record arrives


class Pipeline:
    """Takes records in the order they were measured. Asking for results on the way does not change them."""

    def __init__(self, geometry: Geometry, settings: Settings | None = None) -> None:
        self.geometry, self.settings = geometry, settings or Settings()
        self._bins = Bins.of(geometry)
        self._space = SignalSpace(self._bins.t_s, self.settings.search_hz)
        self._cleaner = Cleaner(geometry, self.settings, self._bins, self._space)
        self._tallies: dict[int, _Tally] = {}

    def add(self, record: Record) -> None:
        if record.samples_v.ndim != 2 or record.samples_v.shape[1] != self.geometry.samples:
            raise DataError(f"a record has shape {record.samples_v.shape}, not (channels, {self.geometry.samples})")
        if record.moment not in self._tallies:
            self._tallies[record.moment] = _Tally(Stack(self._space))
        tally = self._tallies[record.moment]
        tally.read, tally.moment_sum_as, tally.result = tally.read + 1, tally.moment_sum_as + record.moment_as, None
        shot = self._cleaner.clean(record)
        if shot is not None:
            tally.stack.add(shot)

    def result(self) -> Sounding:
        moments = tuple(self._moment(index) for index in sorted(self._tallies))
        decays = [moment.decay for moment in moments if moment.decay]
        fits = [decay.fit for decay in decays if decay.detected]
        offset_hz = offset_sd_hz = quality = None
        if fits:
            weights = np.array([fit.offset_sd_hz for fit in fits]) ** -2
            offset_hz = float(np.average([fit.offset_hz for fit in fits], weights=weights))
            offset_sd_hz = float(weights.sum() ** -0.5)
        if decays:
            signal_v, noise_v = np.mean([(decay.signal_v, decay.noise_v) for decay in decays], axis=0)
            # Among many dry moments one false alarm is likely, so a whole sounding needs two.
            detected = len(fits) >= (2 if len(decays) > 4 else 1)
            quality = judge(float(signal_v), float(noise_v), 1e-9 * self.settings.instrument_noise_nv, detected)
        return Sounding(self.geometry, self.settings, self._bins.t_s, moments, offset_hz, offset_sd_hz, quality)

    def _moment(self, index: int) -> Moment:
        tally = self._tallies[index]
        if tally.result is None:
            decay = self._decay(tally.stack, fit_stack(tally.stack)) if tally.stack.count else None
            tally.result = Moment(index, tally.moment_sum_as / tally.read, tally.read, tally.stack.count, decay)
        return tally.result

    def _decay(self, stack: Stack, fitted: StackFit) -> Decay:
        t_s, weight = self._bins.t_s, stack.weight
        stacked_v, alternating_v = stack.envelopes(fitted.coordinates)
        noise_v = noise_magnitude_v(fitted.noise_scale / weight.mean() * self._bins.width_s)
        decay_v = np.abs((fitted.double or fitted.single).envelope_v(t_s[t_s < t_s[0] + _SIGNAL_SPAN_S]))
        return Decay(
            fit=fitted.single,
            double=fitted.double,
            detected=fitted.detected,
            stacked_v=stacked_v,
            variance_v2=fitted.noise_scale / np.where(weight > 0, weight, np.nan),
            alternating_v=alternating_v,
            # Legchenko averages the magnitude of signal plus noise, so noise alone gives S/N = 1.
            signal_v=float(np.mean(np.hypot(decay_v if fitted.detected else 0.0, noise_v))),
            noise_v=noise_v,
        )
