"""The file that holds a rig's calibration."""

import json
import shutil
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from dsp.calibration.response import FEWEST_TONES
from spinwell.documents.calibration import CalibratedRig, Calibration
from spinwell.errors import InputError
from spinwell.formats.output import new_file
from spinwell.jsonable import dumps
from spinwell.store.calibration import AGAIN
from spinwell.text.typed import read_text

_MOST = 1e9  # no number in a calibration is larger, and no gain smaller than its inverse


def read_calibration(path: Path) -> Calibration:
    """As the daemon writes it, or within what `spinwell process --json` prints of a run that calibrated."""
    try:
        data = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON ({error!s:.80}); mend it, or {AGAIN}") from error
    return checked(data.get("measured", data) if isinstance(data, dict) else data, str(path))


def checked(data: object, source: str) -> Calibration:
    try:
        calibration = TypeAdapter(Calibration).validate_python(data, strict=True)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"])) or "the whole"
        raise InputError(f"{source}: is no calibration, as {key!r:.60} is missing or wrong; {AGAIN}") from error
    if flaw := _flaw(calibration):
        raise InputError(f"{source}: is no calibration, as {flaw}; {AGAIN}")
    return calibration


def write_calibration(path: Path, calibration: Calibration) -> None:
    with new_file(path, overwrite=True) as scratch:
        scratch.write_text(dumps(calibration, indent=1), encoding="utf-8")
        if path.exists():
            shutil.copyfile(path, previous(path))


def previous(path: Path) -> Path:
    """Where the calibration that was last replaced or withdrawn is kept."""
    return path.with_suffix(".previous.json")


def difference(then: CalibratedRig, now: CalibratedRig) -> str | None:
    """How the rig of a calibration differs from this one."""
    if then["digitizer"] != now["digitizer"]:
        return f"its digitizer was {then['digitizer']!r:.80}, not {now['digitizer']!r}"
    for key in sorted(then["inputs"].keys() | now["inputs"].keys()):
        if (was := then["inputs"].get(key)) != (present := now["inputs"].get(key)):
            return f"its digitizer's {key!s:.40} was {was!r:.60}, not {present!r}"
    if len(then["channels"]) != len(now["channels"]):
        return f"it had {len(then['channels'])} channels, not {len(now['channels'])}"
    for number, (old, new) in enumerate(zip(then["channels"], now["channels"], strict=True), 1):
        for key, present in new.items():
            if (was := old.get(key)) != present:
                return f"the {key} of its channel {number} was {was!r:.40}, not {present!r}"
    return None


def _flaw(calibration: Calibration) -> str | None:
    """Comparisons are written so that NaN fails them."""
    tones_hz, channels = calibration["frequency_hz"], calibration["channels"]
    try:
        if datetime.fromisoformat(calibration["measured_utc"]).tzinfo is None:
            return "its date has no time zone"
    except ValueError:
        return "its date is not in ISO 8601"
    if len(tones_hz) < FEWEST_TONES or not all(low + 1 < high for low, high in pairwise([0, *tones_hz, _MOST])):
        return f"it needs {FEWEST_TONES} or more frequencies that rise"
    loops = [wired["name"] for wired in calibration["rig"]["channels"] if wired["role"] != "current"]
    if sorted(loops) != sorted(channel["name"] for channel in channels):
        return "its channels are not those of its rig"
    if not 0 <= calibration["scale_sd"] <= 1:
        return "its scale_sd is not between 0 and 1"
    for channel in channels:
        for key, least in (("gain_ratio", 1 / _MOST), ("gain_ratio_sd", 0), ("phase_rad", -_MOST), ("phase_sd_rad", 0)):
            values = channel[key]  # type: ignore[literal-required]
            if len(values) != len(tones_hz) or not all(least <= value < _MOST for value in values):
                return f"{key} lacks a possible value for each frequency"
    return None
