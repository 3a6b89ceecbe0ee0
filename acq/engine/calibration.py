"""Which calibration the rig's runs are recorded under."""

import contextlib
import os
import re
import threading
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from acq.modes.request import RunRequest
from acq.rig.calibration import checked, difference, previous, read_calibration, write_calibration
from acq.station.hardware import Hardware
from spinwell.analyses.calibration import calibrated_rig
from spinwell.documents.calibration import Calibration, CalibrationStatus
from spinwell.documents.checks import Forecast
from spinwell.errors import InputError, StateError
from spinwell.store.calibration import AGAIN, OLD_AFTER_DAYS, age_days, missed, spelt_calibration
from spinwell.text.wording import sentence

_NONE = "None is in use: gains are the rig file's, and each phase includes the receiver's own."


def check_span(calibration: Calibration | None, frequencies_hz: Iterable[float]) -> None:
    for frequency_hz in frequencies_hz:
        if calibration and (why := missed(calibration, frequency_hz)):
            raise InputError(f"{why}; calibrate over a band that holds it")


class CalibrationInUse:
    """The file is read afresh for every run. The status is from memory, since a disk may hang."""

    def __init__(self, hardware: Hardware, data_dir: Path) -> None:
        self._hardware, self._named = hardware, hardware.rig.calibration
        plain_name = re.sub(r"\W+", "-", hardware.rig.name.lower())[:50]
        self._path = Path(self._named) if self._named else data_dir / f"calibration-{plain_name}.json"
        self._known: Calibration | InputError | None = None
        self._lock = threading.RLock()
        with contextlib.suppress(InputError):  # the status says so, and the rig can still be calibrated
            self.load()

    def load(self) -> Calibration | None:
        """Raises if there is one that this rig cannot use, or if the rig must have one."""
        with self._lock:
            try:
                self._known = calibration = self._read()
            except InputError as error:
                self._known = error
                raise
            return calibration

    def for_run(self, request: RunRequest) -> Calibration | None:
        return self.load() if request.resolve()[0].uses_calibration else None

    def check(self, request: RunRequest, forecast: Forecast) -> None:
        """It must span every pulse; or, for a run that only listens, the Larmor frequency where that is known."""
        field, pulses = self._hardware.field, forecast["pulses"]
        needed_hz = [at_hz for row in pulses for at_hz in (row["lowest_hz"], row["highest_hz"])]
        heard_hz = getattr(request.resolve()[1], "larmor_hz", None) or (field and field.larmor_hz())
        check_span(self.for_run(request), needed_hz or ([heard_hz] if heard_hz else []))

    def use(self, data: object) -> None:
        """From the next run on."""
        calibration = checked(data, "the run's result")
        self.check_rig(calibration)
        with self._lock:
            write_calibration(self._path, calibration)
            self.load()

    def withdraw(self) -> None:
        if self._named:
            raise StateError(
                "the rig file names the calibration; remove its key calibration, and start the daemon again"
            )
        with self._lock:
            try:
                with contextlib.suppress(FileNotFoundError):
                    self._path.replace(previous(self._path))
            except OSError as error:
                raise InputError(f"{self._path}: cannot be renamed ({error.strerror}); check the folder") from error
            with contextlib.suppress(InputError):  # the status says what the rig now lacks
                self.load()

    def check_rig(self, calibration: Calibration | None, remedy: str = AGAIN) -> None:
        rig = calibrated_rig(self._hardware.rig.model_dump(), self._hardware.digitizer.identity)
        if calibration and (differs := difference(calibration["rig"], rig)):
            raise InputError(f"{spelt_calibration(calibration)} is for another rig: {differs}; {remedy}")

    def status(self) -> CalibrationStatus:
        known, path = self._known, str(self._path)
        if known is None:
            return {"state": "none", "summary": _NONE, "run_id": None, "path": path}
        if isinstance(known, InputError):
            return {"state": "refused", "summary": f"No run can measure: {known}.", "run_id": None, "path": path}
        tones_hz, days = known["frequency_hz"], age_days(known, datetime.now(UTC))
        summary = sentence(f"{spelt_calibration(known)} is in use, from {tones_hz[0]:.0f} to {tones_hz[-1]:.0f} Hz")
        old = f" It is {days} days old; {AGAIN}." * (days > OLD_AFTER_DAYS)
        return {"state": "in_use", "summary": summary + old, "run_id": known["run_id"], "path": path}

    def _read(self) -> Calibration | None:
        if not os.path.lexists(self._path):
            if self._named:
                raise InputError(
                    f"{self._path}: the rig's calibration is missing; calibrate the rig, or correct the path"
                )
            return None
        calibration = read_calibration(self._path)
        self.check_rig(calibration, f"{AGAIN}, or stop using {self._path}")
        return calibration
