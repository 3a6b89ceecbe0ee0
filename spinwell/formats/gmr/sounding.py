"""From a raw GMR sounding's files to records. `docs/formats.md` says where other programs disagree."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsp.arrays import Real
from dsp.fid.records import Geometry, Record
from dsp.pulse_shape import LEAD_S, TAIL_S, Shape, measure_shape
from spinwell.documents.findings import Caution
from spinwell.errors import InputError
from spinwell.formats.gmr.data import CURRENT, FIRST_RECEIVER, Truncated, data_files, read_records
from spinwell.formats.gmr.header import DETECTION, REFERENCE, read_header
from spinwell.formats.options import Options
from spinwell.formats.sources import DecayFile
from spinwell.formats.vendor import phase_offset_rad, warn, with_gaps

_PULSE_START_S, _TEXT_RECORD_S = 0.05, 1.0
_BLEED_S = 0.1  # from software 3 on, the end of a record may hold the pulses that drain the bus
_NOISE_GUARD_S = 0.005
_RECEIVER_DELAY_S = 200e-6
_CURRENT_GAINS = {0: 150.0, 1: 180.0, 2: 180.0, 3: 180.0, 4: 150.0, 6: 180.0, 12: 125.0}  # by transmitter version
_AKVO_CURRENT_GAINS = {1: 150.0, 2: 180.0}  # by software version
_AKVO_PREAMP_GAINS = {1: 500.0, 2: 500.0, 3: 500.0, 4: 1000.0, 6: 500.0}  # by transmitter version
_SAME_MOMENT = 1.3  # the ratio within which the pulses of one stack should lie


class RawSounding:
    def __init__(self, path: Path, options: Options) -> None:
        self._path, self._options, self._header = path, options, read_header(path)
        self._files = data_files(path)
        self._warnings: list[str] = []
        if not self._files:
            raise InputError(f"{path}: no data files such as {path.name}_1 lie beside this header; copy them there")
        if absent := max(self._files) - len(self._files) + (0 in self._files):
            self._warnings.append(
                Caution(
                    "records_missing",
                    "warning",
                    f"{absent} of the data files numbered up to {max(self._files)} are missing",
                    "copy the whole sounding again",
                )
            )
        first = self._first_record()
        self._shape = first.shape
        self._choose_channels(len(first) - FIRST_RECEIVER)
        self._choose_gains()
        self._choose_timing(first)

    def decays(self) -> DecayFile:
        return DecayFile(self._geometry, self._records, self._site, self._warnings, "gmr-raw", self._options.used)

    def _raw(self, file: Path) -> Iterator[Real]:
        return read_records(file, round(_TEXT_RECORD_S * self._header.sample_rate_hz))

    def _first_record(self) -> Real:
        for file in self._files.values():
            with contextlib.suppress(Truncated):
                for raw in self._raw(file):
                    return raw
        raise InputError(f"{self._path}: its data files are truncated, and hold no whole record; copy them again")

    def _choose_channels(self, receivers: int) -> None:
        """The data tell how many receivers there are: some headers have it wrong."""
        coils = dict(enumerate(self._header.coils[:receivers], 1))
        detecting = [channel for channel, coil in coils.items() if coil.role == DETECTION]
        if not detecting and "channel" not in self._options.given:
            raise InputError(f"{self._path}: no coil has the role of detection; choose one with --option channel=N")
        references = [channel for channel, coil in coils.items() if coil.role == REFERENCE]
        chosen = self._options.channels(min(detecting, default=1), references, range(1, receivers + 1))
        if len(detecting) > 1 and "channel" not in self._options.given:
            self._warnings.append(
                Caution(
                    "channel_assumed",
                    "note",
                    f"{len(detecting)} coils detect; this is channel {chosen[0]} (see --option channel)",
                    "process each detection channel in turn",
                )
            )
        self._rows = [FIRST_RECEIVER + channel - 1 for channel in chosen]
        # Only the first detection coil is known to be the one that transmits.
        self._site = coils[chosen[0]].site if chosen[:1] == detecting[:1] else {}

    def _choose_gains(self) -> None:
        header, options = self._header, self._options
        if header.transmitter not in _CURRENT_GAINS and "current_gain_a_per_v" not in options.given:
            raise InputError(
                f"{self._path}: the current monitor's gain is not known for transmitter version "
                f"{header.transmitter:g}; give it with --option current_gain_a_per_v=VALUE (others have 150 or 180)"
            )
        version = int(header.transmitter)
        self._amperes_per_v = options.number("current_gain_a_per_v", _CURRENT_GAINS.get(version, 0), 1e-3, 1e5)
        preamp = options.number("preamp_gain", header.preamp_gain, 1e-3, 1e6)
        self._gain = preamp * options.number("circuit_gain", header.circuit_gain, 1e-3, 1e3)
        for name, other in (
            ("current_gain_a_per_v", _AKVO_CURRENT_GAINS.get(int(header.software))),
            ("preamp_gain", _AKVO_PREAMP_GAINS.get(version)),
        ):
            if name not in options.given and other not in (None, options.used[name]):
                self._warnings.append(
                    Caution(
                        "scale_disputed",
                        "warning",
                        f"{name} is disputed for this instrument: {options.used[name]:g} is used, "
                        f"as in MRSmatlab, where Akvo takes {other:g}; settle it with --option {name}=VALUE",
                    )
                )

    def _choose_timing(self, first: Real) -> None:
        header, options, rate_hz = self._header, self._options, self._header.sample_rate_hz
        end_s, omega = _PULSE_START_S + header.pulse_length_s, 2 * np.pi * header.frequency_hz
        self._pulse = slice(round(_PULSE_START_S * rate_hz), round(end_s * rate_hz))
        angle_rad = omega * (np.arange(self._pulse.start, self._pulse.stop) / rate_hz - end_s)
        self._carrier = np.c_[np.cos(angle_rad), -np.sin(angle_rad), np.ones_like(angle_rad)]
        self._to_phasor = np.linalg.pinv(self._carrier)
        open_at = np.flatnonzero(first[self._rows[0], self._pulse.stop :])  # a muted receiver reads exactly zero
        muted_s = (self._pulse.stop + int(open_at[0])) / rate_hz - end_s if len(open_at) else 0.0
        dead_time_s = options.number("dead_time_s", round(max(header.dead_time_s, muted_s), 9), 0.0, 1.0)
        start = math.ceil((end_s + dead_time_s) * rate_hz - 1e-3)
        stop = max(start, first.shape[1] - (round(_BLEED_S * rate_hz) if header.software >= 3 else 0))
        self._decay, self._noise = slice(start, stop), slice(round((_PULSE_START_S - _NOISE_GUARD_S) * rate_hz))
        self._geometry = Geometry(
            rate_hz, header.frequency_hz, header.pulse_length_s, round(start / rate_hz - end_s, 12), stop - start
        )
        delay_s = options.number("receiver_delay_s", _RECEIVER_DELAY_S, -0.01, 0.01)
        self._turn_rad = omega * delay_s + phase_offset_rad(options)
        layouts = ("moment", "stack") if header.file_holds_moment else ("stack", "moment")
        self._file_holds_moment = options.choice("file_holds", *layouts) == "moment"

    def _records(self) -> Iterator[Record]:
        first_as: dict[int, float] = {}
        for order, file in enumerate(self._files.values()):
            for at, raw in self._whole_records(file):
                if (current_a := self._current_a(raw)) is None:
                    if at < self._header.records_per_file:  # one more, of noise alone, is usual
                        warn(
                            self._warnings,
                            Caution(
                                "pulses_missing",
                                "warning",
                                f"{file.name} has records with no pulse, which are left out",
                                "check the transmitter",
                            ),
                        )
                    continue
                moment = order if self._file_holds_moment else at
                moment_as = abs(current_a) * self._header.pulse_length_s
                if not 1 / _SAME_MOMENT < moment_as / first_as.setdefault(moment, moment_as) < _SAME_MOMENT:
                    warn(
                        self._warnings,
                        Caution(
                            "uneven_pulses",
                            "serious",
                            "pulses of one stack differ by over 30 %; check --option file_holds",
                        ),
                    )
                phase_rad = float(np.angle(current_a)) - self._turn_rad
                voltages, shape = self._voltages(file, raw), self._pulse_shape(raw, current_a)
                yield Record(moment, moment_as, *voltages, phase_rad, shape=shape, period_s=self._header.repetition_s)
        if not first_as:
            raise InputError(
                f"{self._path}: the current monitor shows no pulse of {self._header.frequency_hz:g} Hz in any record; "
                "check that this header belongs to these data files"
            )

    def _whole_records(self, file: Path) -> Iterator[tuple[int, Real]]:
        count, cut = 0, False
        try:
            for count, raw in enumerate(self._raw(file), 1):
                if raw.shape != self._shape:
                    raise InputError(
                        f"{file}: record {count} has {raw.shape} channels and samples where the first has "
                        f"{self._shape}; move the file away if it belongs to another sounding"
                    )
                yield count - 1, raw
        except Truncated:
            cut = True
        if cut or count < self._header.records_per_file:
            expected = self._header.records_per_file
            warn(
                self._warnings,
                Caution(
                    "truncated",
                    "warning",
                    f"{file.name} is truncated; its {count} whole records, of {expected}, are used",
                    "copy it again",
                ),
            )

    def _current_a(self, raw: Real) -> complex | None:
        """Amplitude, and phase at the end of the pulse; None where no pulse fired."""
        if not np.isfinite(raw[CURRENT, self._pulse]).all():
            return None
        monitor_v = raw[CURRENT, self._pulse].astype(float)
        fit_v = self._to_phasor @ monitor_v
        if np.ptp(monitor_v) == 0 or np.var(monitor_v - self._carrier @ fit_v) >= np.var(monitor_v) / 2:
            return None
        return self._amperes_per_v * complex(fit_v[0], fit_v[1])

    def _pulse_shape(self, raw: Real, current_a: complex) -> Shape | None:
        """Its area also holds the tail, which the stated moment leaves out."""
        rate_hz, length_s = self._header.sample_rate_hz, self._header.pulse_length_s
        pulse = ((_PULSE_START_S + length_s) * rate_hz, float(np.angle(current_a)), abs(current_a) * length_s)
        monitor_a = self._amperes_per_v * raw[CURRENT].astype(float)
        return measure_shape(monitor_a, rate_hz, self._header.frequency_hz, (-length_s - LEAD_S, TAIL_S), [pulse])

    def _voltages(self, file: Path, raw: Real) -> tuple[Real, Real | None]:
        """The decay at the loop, and the noise before the pulse where the receiver was open for it."""
        decay_v = with_gaps(raw[self._rows, self._decay], file, self._warnings) / self._gain
        for row in decay_v:
            row[: np.argmax(row != 0)] = np.nan  # still muted
        if self._header.software < 3 or not raw[self._rows[0], self._noise].any():
            return decay_v, None
        return decay_v, with_gaps(raw[self._rows, self._noise], file, self._warnings) / self._gain
