"""Streams one train through the pulse finder, the cleaner and the DFT, in bounded memory."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from dsp.arrays import Complex, DataError, Real
from dsp.fid.settings import Settings
from dsp.pulse_shape import Shape
from dsp.steady.cleaning import Repetitions, TrainCleaner
from dsp.steady.estimate import FEWEST_REPETITIONS, Estimate, approach, estimate
from dsp.steady.gate import GUARD_S, Gate
from dsp.steady.pulses import Pulses, find_train_pulses, lead_s, train_shape
from dsp.steady.reading import Reading, read_stack
from dsp.steady.stack import Cells, Stacker

_PIECE_S, _LEAST_PER_PIECE = 2.0, 4
_STRETCH = 1024  # repetitions; older stretches are kept only as their estimates
_SPECTRUM_POINTS = 400
_PULSE_CONTRAST = 2.0  # in rms, between the pulses and the gaps; either way, as a receiver may be muted for them
_TEETH_WITHIN_HZ = 500.0
_LEAST_FLOOR_V_PER_RTHZ = 4e-11  # the Johnson noise of 0.1 ohm
_STRAY_SPIKES = 0.02  # windows per pulse


@dataclass(frozen=True)
class Timing:
    """Nominal values, each by its own instrument's clock."""

    sample_rate_hz: float
    transmit_frequency_hz: float
    repetition_s: float
    pulse_s: float
    dead_time_s: float
    receiver_phase_rad: float = 0.0  # that the detection channel adds; it is taken out with the current's

    def __post_init__(self) -> None:
        if not self.transmit_frequency_hz < 0.48 * self.sample_rate_hz <= 1e7:
            raise DataError(
                f"a sample rate of {self.sample_rate_hz:g} Hz cannot hold a transmit frequency of "
                f"{self.transmit_frequency_hz:g} Hz; give both in Hz"
            )
        if not (self.pulse_s * self.transmit_frequency_hz >= 2 and self.repetition_s <= 10):
            raise DataError("a pulse must last two periods or more, and a repetition at most 10 s; give both in s")
        Gate.between(self.repetition_s, self.pulse_s, self.dead_time_s)


@dataclass(frozen=True)
class Train:
    """The envelope e(t) of v(t) = Re(e(t) exp(i phase of the current)), averaged over each window."""

    timing: Timing
    gate: Gate
    pulses: int
    missing: int  # between the first pulse and the last
    alternating: bool
    current_a: float
    moment_as: float
    clock_error: float  # of the generator against the digitizer
    mains_hz: float | None
    approach_s: float
    spiked: int
    estimate: Estimate | None  # its `running_at` counts from the first pulse
    reading: Reading | None = None
    pulses_heard: bool = True  # by the detection loop
    shape: Shape | None = None  # of its first pulses; None if as good as rectangular

    @property
    def receiver_silent(self) -> bool:
        """It shows neither the pulses nor the site, or less noise than a loop's own wire makes."""
        if not (reading := self.reading) or reading.water or reading.ringing or reading.beyond_offset_hz is not None:
            return False
        hears_site = self.mains_hz is not None or self.spiked > _STRAY_SPIKES * self.pulses
        return reading.floor_v_per_rthz < _LEAST_FLOOR_V_PER_RTHZ or not (self.pulses_heard or hears_site)


class TrainProcessor:
    """Feed it a train in order, cut anywhere. The result does not depend on the cuts."""

    def __init__(self, timing: Timing, settings: Settings) -> None:
        if settings.harmonics not in ("auto", "model", "off"):
            raise DataError(f"harmonics={settings.harmonics} is for single decays; for trains use auto or off")
        self.timing, self._settings = timing, settings
        self._period = timing.repetition_s * timing.sample_rate_hz
        self._piece = round((max(_LEAST_PER_PIECE, _PIECE_S // timing.repetition_s) + 1) * self._period)
        self._gate = Gate.between(timing.repetition_s, timing.pulse_s, timing.dead_time_s)
        self._cleaner: TrainCleaner | None = None
        self._stacker: Stacker | None = None
        self._shape: Shape | None = None
        self._stacked = self._heard = 0
        self._buffer: Real | None = None  # the loops, and last the current
        self._last_end: float | None = None  # of the newest pulse taken, counted from the buffer's start
        self._recent: list[Repetitions] = []
        self._older: Estimate | None = None
        self._slots = self._folded = self._approach = self._pulses = self._flips = self._spiked = 0
        self._totals = np.zeros(3)  # of current, moment and frequency

    def feed(self, volts: Real, current_a: Real) -> None:
        """`volts` is (channels, samples), detection first. NaN marks what was lost or clipped."""
        fresh = np.vstack([volts, current_a])
        self._buffer = fresh if self._buffer is None else np.hstack([self._buffer, fresh])
        while self._buffer.shape[1] >= 1.5 * self._piece:  # so that the last piece is never too short to fit
            self._buffer = self._buffer[:, self._take(self._buffer[:, : self._piece], last=False) :]

    def finish(self) -> None:
        if self._buffer is not None:
            self._take(self._buffer, last=True)
        self._buffer = None

    def result(self) -> Train:
        found, dropped = self._older, self._approach
        if self._recent:
            reps = self._joined()
            dropped = dropped if self._older else approach(reps, self.timing.repetition_s)
            first = 0 if self._older else dropped
            if len(reps.good) - first >= FEWEST_REPETITIONS:
                found = self._with(_rows(reps, slice(first, None)), self._folded + first)
        gate, reading = replace(self._gate, skipped_cells=self._cleaner.blanked_cells if self._cleaner else 0), None
        outliers = found.outliers if found else 0
        if found and self._stacker and (stack := self._stacker.stack(dropped)):
            reading, gate, found = read_stack(stack, gate, found, self._settings.search_hz, self._teeth_hz())
        current_a, moment_as, frequency_hz = map(float, self._totals / max(self._pulses, 1))
        return Train(
            self.timing,
            gate,
            self._pulses,
            self._slots - self._pulses,
            self._flips > 0,
            current_a,
            moment_as,
            frequency_hz / self.timing.transmit_frequency_hz - 1 if self._pulses else 0.0,
            self._cleaner.mains_hz if self._cleaner else None,
            dropped * self.timing.repetition_s,
            self._spiked + outliers,
            found,
            reading,
            self._heard > 0,
            None if not self._shape or self._shape.is_like(None, self.timing.pulse_s) else self._shape,
        )

    def spectrum(self) -> tuple[Real, Real, Real] | None:
        """Offsets from the transmit frequency (Hz), and the gated train's amplitude (V) before and after cleaning."""
        if not self._recent or len((reps := self._joined()).good) < FEWEST_REPETITIONS:
            return None
        count, edges_s = len(reps.good), self._gate.edges_s
        weights = reps.good * np.hanning(count + 2)[1:-1, None]
        pooled = 2 * (3 * count // _SPECTRUM_POINTS // 2) + 1
        reach = int(1.5 * count / pooled) * pooled + pooled // 2
        bins = np.arange(-reach, reach + 1)
        offset_hz = bins / (count * self.timing.repetition_s)
        delays = np.exp(-1j * np.pi * np.outer(offset_hz, edges_s[1:] + edges_s[:-1])) / max(weights.sum(), 1e-300)

        def peaks(values_v: Complex) -> Real:
            lines = (np.fft.fft(values_v * weights, axis=0)[bins % count] * delays).sum(axis=1)
            return np.asarray(np.abs(lines).reshape(-1, pooled).max(axis=1))

        return offset_hz[pooled // 2 :: pooled], peaks(reps.raw_v), peaks(reps.values_v)

    def _take(self, piece: Real, last: bool) -> int:
        """Process the whole repetitions in `piece`, and return how many of its samples are done with."""
        timing, rate_hz = self.timing, self.timing.sample_rate_hz
        found = find_train_pulses(piece[-1], rate_hz, timing.transmit_frequency_hz, timing.pulse_s, timing.repetition_s)
        done = max(0, piece.shape[1] - round(1.1 * self._period + timing.pulse_s * rate_hz))
        if len(found):
            cleaner = self._cleaner = self._cleaner or self._start(found, piece[-1])
            self._shape = self._shape or train_shape(piece[-1], found, rate_hz, timing.pulse_s, timing.repetition_s)
            new = found.end_sample > (-np.inf if self._last_end is None else self._last_end + 0.3 * self._period)
            whole = np.rint(found.end_sample + self._gate.open_s * rate_hz) + cleaner.samples <= piece.shape[1]
            if (taken := new & (whole | last)).any():
                slots = self._count(found, taken)
                if (read := whole[taken]).any():
                    ends, phases_rad = found.end_sample[taken][read], found.phase_rad[taken][read]
                    phases_rad = phases_rad + timing.receiver_phase_rad
                    self._heard += self._hears(piece[0], ends)
                    self._store(*cleaner.read(piece[:-1], ends, phases_rad, found.frequency_hz), slots[read])
                done = max(done, int(found.end_sample[taken][-1] + self._gate.open_s * rate_hz))
        if self._last_end is not None:
            self._last_end -= done
        return done

    def _hears(self, volts: Real, end_sample: Real) -> int:
        """Votes for and against the detection loop's showing these pulses: it clips, or its level changes."""
        length = self.timing.pulse_s * self.timing.sample_rate_hz
        lags, ends = np.arange(max(2, round(0.6 * length))), np.rint(end_sample).astype(int)[:, None]
        during = volts[(ends - round(0.2 * length) - lags).clip(0)].std(axis=1)
        late = round(self._period - length - GUARD_S * self.timing.sample_rate_hz)
        between = volts[(ends + late - lags).clip(0, len(volts) - 1)].std(axis=1)
        differs = np.isnan(during) | (during > _PULSE_CONTRAST * between) | (between > _PULSE_CONTRAST * during)
        return int(2 * differs.sum() - len(differs))

    def _teeth_hz(self) -> Real:
        """The offsets at which a steady line has the same phase after every pulse."""
        timing = self.timing
        most = math.ceil(_TEETH_WITHIN_HZ * timing.repetition_s)
        # `flips` is judged against the carrier, so it also holds for equal bursts every N + 1/2 periods.
        return np.asarray((np.arange(-most, most + 1) + (self._flips > 0) / 2) / timing.repetition_s)

    def _start(self, found: Pulses, current_a: Real) -> TrainCleaner:
        timing = self.timing
        pulse_s = float(np.median(found.length_s)) + lead_s(current_a, found, timing.sample_rate_hz)
        if pulse_s > timing.pulse_s + GUARD_S / 2:  # the gate must close before the next one's drive begins
            self._gate = Gate.between(timing.repetition_s, pulse_s, timing.dead_time_s)
        return TrainCleaner(self._gate, timing.sample_rate_hz, timing.transmit_frequency_hz, self._settings)

    def _count(self, found: Pulses, taken: np.ndarray) -> np.ndarray:
        """Each pulse's place in the train, counted from the first that is not yet stored."""
        ends, rate_hz = found.end_sample[taken], self.timing.sample_rate_hz
        steps = np.diff(ends, prepend=ends[0] - self._period if self._last_end is None else self._last_end)
        usual = float(np.median(steps[1:])) if len(steps) > 2 else self._period
        if abs(usual - self._period * max(1, round(usual / self._period))) > GUARD_S * rate_hz:
            raise DataError(
                f"the pulses come every {usual / rate_hz:.5g} s, not {self.timing.repetition_s:.5g} s; "
                "correct repetition_time or sample_rate"
            )
        slots = np.cumsum(np.maximum(1, np.rint(steps / self._period).astype(int))) - 1
        self._last_end = float(ends[-1])
        self._pulses, self._slots = self._pulses + len(ends), self._slots + int(slots[-1]) + 1
        self._flips += found.flips
        current_a = found.current_a[taken]
        self._totals += [current_a.sum(), current_a @ found.length_s[taken], len(ends) * found.frequency_hz]
        return np.asarray(slots)

    def _store(self, reps: Repetitions, cells: Cells, slots: np.ndarray) -> None:
        """A missing pulse keeps its place, with no weight, so that the bins keep their frequencies."""
        self._spiked += int(reps.spiked.sum())
        slots = slots - max(0, slots[0] - _STRETCH)
        self._stacker = self._stacker or Stacker(self._gate.cells)
        self._stacker.add(cells, self._stacked + slots)
        self._stacked += int(slots[-1]) + 1
        columns = []
        for field in fields(reps):
            values = getattr(reps, field.name)
            columns.append(np.zeros((slots[-1] + 1, *values.shape[1:]), values.dtype))
            columns[-1][slots] = values
        self._recent.append(Repetitions(*columns))
        stretch = max(_STRETCH, math.ceil(40 / self.timing.repetition_s))
        if sum(len(part.good) for part in self._recent) >= 2 * stretch:
            reps, first = self._joined(), 0
            if self._older is None:
                first = self._approach = approach(_rows(reps, slice(stretch)), self.timing.repetition_s)
            self._older = self._with(_rows(reps, slice(first, stretch)), self._folded + first)
            self._recent, self._folded = [_rows(reps, slice(stretch, None))], self._folded + stretch

    def _joined(self) -> Repetitions:
        names = [field.name for field in fields(Repetitions)]
        return Repetitions(*(np.concatenate([getattr(part, name) for part in self._recent]) for name in names))

    def _with(self, reps: Repetitions, first: int) -> Estimate:
        return estimate(reps, self._settings.spikes != "off").after(self._older, first)


def _rows(reps: Repetitions, rows: slice) -> Repetitions:
    return Repetitions(*(getattr(reps, field.name)[rows] for field in fields(reps)))
