"""Checks of the computer: its driver libraries, its disk and its clock."""

import contextlib
import shutil
import sqlite3
import statistics
import tempfile
import time
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from pathlib import Path

from acq.doctor.check import Check, Status
from acq.rig import Rig
from acq.rig.digitizers import AudioConfig, ScopeConfig
from acq.rig.suspend import SuspendLimits
from acq.rig.transmitter import TransmitterConfig
from drivers.digitizers.audio import load_sounddevice
from drivers.errors import InstrumentError

_PICO_FAMILIES = ("ps4000", "ps4000a", "ps5000a")
_FIELD_DAY_H = 8.0
_SLOW_COMMIT_S = 0.25
_EARLIEST_YEAR = 2025
_MAX_CLOCK_ERROR_S = 5.0  # NMEA sentences trail their second, and are read later still
_WEEK_ROLLOVER = timedelta(weeks=1024)


def check_libraries(rig: Rig | None) -> list[Check]:
    """Those that the rig needs. With no rig all but PortAudio are tried, and a missing one is only a warning."""
    missing: Status = "fault" if rig else "warning"
    checks = []
    if not rig or isinstance(rig.digitizer, ScopeConfig):
        checks.append(_check_pico(rig.digitizer if rig and isinstance(rig.digitizer, ScopeConfig) else None, missing))
    if rig and isinstance(rig.digitizer, AudioConfig):
        try:
            checks.append(Check("audio library", "ok", load_sounddevice().get_portaudio_version()[1]))
        except InstrumentError as error:
            checks.append(Check.worded("audio library", missing, error))
    if not rig or rig.transmitter:
        checks.append(_check_visa(rig.transmitter if rig else None, missing))
    if not rig or rig.magnetometer or rig.position:
        from serial.tools.list_ports import comports

        ports = ", ".join(sorted(port.device for port in comports())) or "none"
        checks.append(Check("serial library", "ok", f"pyserial {version('pyserial')}, ports: {ports}"))
    return checks


def _check_pico(scope: ScopeConfig | None, missing: Status) -> Check:
    """With no rig, the library of any one family will do."""
    from drivers.digitizers.ps4000_wrapper import load_wrapper

    loaded, errors = [], []
    for family in [scope.family] if scope else _PICO_FAMILIES:
        try:
            load_wrapper(scope.library if scope else None, family)
            loaded.append(family)
        except InstrumentError as error:
            errors.append(error)
    if not loaded:
        return Check.worded("PicoScope library", missing, errors[0])
    return Check("PicoScope library", "ok", f"{', '.join(loaded)} loaded by picosdk {version('picosdk')}")


def _check_visa(config: TransmitterConfig | None, missing: Status) -> Check:
    import pyvisa

    library = config.visa_library if config else "@py"
    try:
        pyvisa.ResourceManager(library)
    except (OSError, ValueError, pyvisa.Error) as error:
        remedy = "reinstall Spinwell" if library == "@py" else "install the vendor's VISA, or correct visa_library"
        return Check("VISA library", missing, f"{library} did not load ({' '.join(str(error).split())})", remedy)
    return Check("VISA library", "ok", f"pyvisa-py {version('pyvisa-py')}" if library == "@py" else library)


def check_disk(data_dir: Path, rig: Rig | None) -> Check:
    """A folder that does not exist yet is judged by its nearest parent, and is not created."""
    folder = data_dir.absolute()
    try:
        folder = next(path for path in (folder, *folder.parents) if path.exists())
        free_bytes, commit_s = shutil.disk_usage(folder).free, _commit_s(folder)
    except (OSError, sqlite3.Error, StopIteration) as error:
        remedy = "choose a --data folder on a local disk that you may write to"
        return Check("disk", "fault", f"cannot write a run file in {folder} ({error})", remedy)
    spare_bytes = free_bytes - 1e6 * (rig.suspend if rig else SuspendLimits.model_validate({})).free_disk_mb
    detail, hours = f"{free_bytes / 1e9:.1f} GB free in {folder}", float("inf")
    if rig:
        sample_bytes = 2 if isinstance(rig.digitizer, ScopeConfig) else 4
        hours = max(spare_bytes, 0) / (3600 * sample_bytes * len(rig.channels) * rig.digitizer.sample_rate_hz)
        detail += f", enough for {hours:.1f} h of recording"
    if spare_bytes <= 0 or hours < _FIELD_DAY_H:
        return Check("disk", "warning" if spare_bytes > 0 else "fault", detail, "free some space, or use another disk")
    if commit_s > _SLOW_COMMIT_S:
        return Check("disk", "warning", f"a write takes {commit_s:.2f} s to be safe", "record to the internal disk")
    return Check("disk", "ok", detail)


def _commit_s(folder: Path) -> float:
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        contextlib.closing(sqlite3.connect(Path(scratch) / "trial", isolation_level=None)) as db,
    ):
        if db.execute("PRAGMA journal_mode = WAL").fetchone()[0] != "wal":
            raise OSError("its file system has no write-ahead log")
        db.executescript("PRAGMA synchronous = FULL; CREATE TABLE trial (counts)")
        times_s = []
        for _ in range(5):
            started_s = time.perf_counter()
            db.execute("INSERT INTO trial VALUES (zeroblob(100000))")
            times_s.append(time.perf_counter() - started_s)
    return statistics.median(times_s)


def check_clock(now: datetime, ahead_of_gps: timedelta | None) -> Check:
    """The date names the run files and sets the reference field. Samples are never timed by it."""
    detail, remedy = f"{now.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC", "set the computer's date, time and time zone"
    if now.year < _EARLIEST_YEAR:
        return Check("computer clock", "fault", f"{detail} is long past", remedy)
    if ahead_of_gps is None:
        return Check("computer clock", "ok", f"{detail}, with no GPS time to check it by")
    rollovers = max(0, round(ahead_of_gps / _WEEK_ROLLOVER))
    error_s = (ahead_of_gps - rollovers * _WEEK_ROLLOVER).total_seconds()
    if abs(error_s) > _MAX_CLOCK_ERROR_S:
        side = "ahead of" if error_s > 0 else "behind"
        return Check("computer clock", "warning", f"{detail} is {abs(error_s):.0f} s {side} the GPS", remedy)
    if rollovers:
        early = f"the GPS gives a date {1024 * rollovers} weeks early, though its positions are good"
        return Check("computer clock", "warning", early, "update the receiver's firmware")
    return Check("computer clock", "ok", f"{detail} agrees with the GPS")
