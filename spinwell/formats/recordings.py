"""Any recording as a stream of short pieces of noise, so that its length does not set the memory needed."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dsp.arrays import Mask, Real
from dsp.survey.piece import Piece, find_clipping
from spinwell.analyses.noise_levels.terms import ASSUMED_LARMOR_HZ
from spinwell.documents.findings import Caution
from spinwell.errors import InputError
from spinwell.formats.npz import ZIP_MAGIC, GivenArrays
from spinwell.formats.npz_stretches import LongArrayFile
from spinwell.formats.opening import open_source
from spinwell.formats.sources import DecayFile
from spinwell.formats.wav import is_wav, open_wav
from spinwell.jsonable import Document
from spinwell.store.pieces import PIECE_S, Channel, cuts, run_channels, run_pieces
from spinwell.store.reader import RunReader

RUN_MAGIC = b"SQLite format 3"
_MOST_CHANNELS = 256
_PULSE_LEAD_S, _RINGING_S = 0.002, 0.01
_LEAST_PULSE_A = 0.1
_HOLDS_SIGNAL = Caution(
    "signal_in_noise",
    "warning",
    "there are no noise records, so the levels include any NMR signal",
    "record noise with the transmitter off",
)


@dataclass(frozen=True)
class Recording:
    """The detection channel comes first. `pieces` may be called again, and reads only as far as it is iterated."""

    path: Path
    sample_rate_hz: float
    channels: tuple[Channel, ...]
    pieces: Callable[[], Iterator[Piece]]
    larmor_hz: float | None = None
    truncated: bool = False
    warnings: Sequence[str] = field(default_factory=list)
    blanked: bool = False  # its pulses are gaps


def read_head(path: Path) -> bytes:
    """Enough of a file to tell its kind; nothing of a folder."""
    try:
        if not path.is_file() and path.stat():
            return b""
        with path.open("rb") as file:
            return file.read(len(RUN_MAGIC))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error


def open_recording(path: Path | GivenArrays, piece_s: float = PIECE_S) -> Recording:
    """Of a sounding, only the noise records are read if it has any; else its pulses are blanked."""
    if isinstance(path, GivenArrays):
        return _arrays(path, piece_s)
    head = read_head(path)
    if is_wav(head):
        return _wav(path, piece_s)
    if head.startswith(RUN_MAGIC):
        return _run(path, piece_s)
    return _arrays(path, piece_s) if head.startswith(ZIP_MAGIC) else _vendor(path, piece_s)


def _numbered(count: int, volts_per_unit: float | None) -> tuple[Channel, ...]:
    return tuple(Channel(f"channel {index + 1}", volts_per_unit) for index in range(count))


def _wav(path: Path, piece_s: float) -> Recording:
    wav = open_wav(path)
    if wav.channels > _MOST_CHANNELS:
        raise InputError(f"{path}: claims {wav.channels} channels, over {_MOST_CHANNELS}; export fewer")
    rate_hz, truncated = wav.sample_rate_hz, wav.frames < wav.frames_promised

    def pieces() -> Iterator[Piece]:
        for first, stop in cuts(0, wav.frames, rate_hz, wav.channels, piece_s):
            recorded = wav.read(first, stop)
            yield Piece(first / rate_hz, recorded, find_clipping(recorded, wav.rails))

    warning = Caution(
        "truncated",
        "warning",
        f"truncated: it holds {wav.frames / rate_hz:.4g} s of {wav.frames_promised / rate_hz:.4g}; copy it again",
    )
    return Recording(path, rate_hz, _numbered(wav.channels, None), pieces, None, truncated, [warning] * truncated)


def _pulses(current_a: Real, threshold_a: float, rate_hz: float, ringing_s: float) -> Mask:
    """Samples from just before any current flows until it has rung down."""
    flowed = np.r_[0, np.cumsum(~(np.abs(current_a) <= threshold_a))]
    at = np.arange(len(current_a))
    before = np.maximum(at - round(ringing_s * rate_hz), 0)
    return np.asarray(flowed[np.minimum(at + 1 + round(_PULSE_LEAD_S * rate_hz), len(at))] > flowed[before])


def _cut_rows(rows: Iterator[Real], rate_hz: float, piece_s: float) -> Iterator[Piece]:
    """Separate records, timed as if they lay end to end."""
    done = 0
    for row in rows:
        for first, stop in cuts(0, row.shape[1], rate_hz, len(row), piece_s):
            yield Piece((done + first) / rate_hz, row[:, first:stop], find_clipping(row[:, first:stop]))
        done += row.shape[1]


def _arrays(path: Path | GivenArrays, piece_s: float) -> Recording:
    file = LongArrayFile(path)
    key = next((key for key in ("noise", "trains") if key in file.keys), "records")
    shape, rate_hz = file.shape(key), file.scalar("sample_rate")
    if not shape or 0 in shape:
        raise file.complain(f"{key} has shape {shape}; its last axes must be channels and samples, none empty")
    if key == "trains" and (len(shape) != 3 or file.shape("current") != (shape[0], shape[2])):
        raise file.complain(f"trains has shape {shape}; it must be (trains, channels, samples), like current")

    if (count := math.prod(shape[-2:-1])) > _MOST_CHANNELS:
        raise file.complain(f"{key} has shape {shape}, so {count} channels; its last axis must be the samples")
    spans = list(cuts(0, shape[-1], rate_hz, count, piece_s))

    def blanked(stretches: Iterator[Real]) -> Iterator[Real]:
        ringing_s = file.scalar("dead_time", may_be_zero=True) if "dead_time" in file.keys else _RINGING_S
        earlier_a = np.zeros(0)  # a pulse may ring on into the next stretch
        for samples, (current_a,) in zip(stretches, file.stretches("current", 1, spans), strict=True):
            both_a = np.r_[earlier_a, current_a]
            threshold_a = max(0.1 * np.abs(np.nan_to_num(both_a)).max(), _LEAST_PULSE_A)
            yield np.where(
                _pulses(both_a, threshold_a, rate_hz, ringing_s + _PULSE_LEAD_S)[len(earlier_a) :], np.nan, samples
            )
            earlier_a = current_a

    def pieces() -> Iterator[Piece]:
        stretches = file.stretches(key, count, spans)
        return _cut_rows(blanked(stretches) if key == "trains" else stretches, rate_hz, piece_s)

    larmor_hz = file.scalar("transmit_frequency") if "transmit_frequency" in file.keys else None
    warnings = [_HOLDS_SIGNAL] * (key != "noise")
    return Recording(file.path, rate_hz, _numbered(count, 1.0), pieces, larmor_hz, False, warnings, key == "trains")


def _vendor(path: Path, piece_s: float) -> Recording:
    try:
        source = open_source(path)
    except InputError as error:
        raise InputError(str(error).replace("; give it ", "; give it a WAV file, ")) from error
    if not isinstance(source, DecayFile) or source.geometry.demodulated:
        raise InputError(f"{path}: holds no samples on the carrier, so its noise cannot be split; give raw records")
    if (first := next(source.records(), None)) is None:
        raise InputError(f"{path}: holds no records; copy it again")
    rate_hz, has_noise = source.geometry.sample_rate_hz, first.noise_v is not None

    def pieces() -> Iterator[Piece]:
        rows = (record.noise_v if has_noise else record.samples_v for record in source.records())
        return _cut_rows((row for row in rows if row is not None), rate_hz, piece_s)

    channels, warnings = _numbered(len(first.samples_v), 1.0), [_HOLDS_SIGNAL] * (not has_noise)
    return Recording(path, rate_hz, channels, pieces, source.geometry.transmit_frequency_hz, False, warnings)


def _quiet_stretches(entries: Sequence[Document]) -> list[tuple[int, int]]:
    """Every mode marks the noise that it records with the same two keys."""
    marked = [data for data in entries if data.get("noise_samples")]
    return [(data["noise_first_sample"], data["noise_first_sample"] + data["noise_samples"]) for data in marked]


def _run(path: Path, piece_s: float) -> Recording:
    with RunReader(path) as run:
        entries, rate_hz = run.entries(), run.sample_rate_hz
        stretches, monitor = _quiet_stretches([entry.data for entry in entries]), run.inputs("current")
        tunings = [entry.data for entry in entries if entry.kind in ("tuning", "noise")]
        larmor_hz = next((data.get("larmor_hz") or data.get("transmit_frequency_hz") for data in tunings), None)
        calibrated_hz = larmor_hz or ASSUMED_LARMOR_HZ
        channels, cautions = run_channels(run, calibrated_hz), run.calibration_cautions(calibrated_hz)

    def pieces() -> Iterator[Piece]:
        with RunReader(path) as run:
            if stretches:
                yield from itertools.chain.from_iterable(run_pieces(run, *span, piece_s) for span in stretches)
                return
            for piece in run_pieces(run, *run.span(), piece_s):
                if monitor:
                    first, lead = round(piece.start_s * rate_hz), round(_RINGING_S * rate_hz)
                    current_a = run.samples(first - lead, first + piece.recorded.shape[1], monitor)[0]
                    blanked = _pulses(current_a, _LEAST_PULSE_A, rate_hz, _RINGING_S)[lead:]
                    piece.recorded[:, blanked], piece.clipped[:, blanked] = np.nan, False
                yield piece

    blanks = bool(monitor and not stretches)
    return Recording(path, rate_hz, channels, pieces, larmor_hz, False, [*[_HOLDS_SIGNAL] * blanks, *cautions], blanks)
