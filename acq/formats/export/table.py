"""Results as CSV. The headings are the JSON's keys, which end in their units."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from acq.errors import InputError
from acq.formats.export.job import Job
from acq.formats.output import write_csv
from acq.jsonable import Document

_MOMENT_COLUMNS = (
    *("pulse_moment_as", "stacks", "stacks_used", "detected", "amplitude_nv", "amplitude_sd_nv", "t2star_s"),
    *("t2star_sd_s", "frequency_hz", "frequency_sd_hz", "phase_rad", "phase_sd_rad", "snr", "noise_nv"),
)
_LISTS = ("trains", "stations", "channels", "moments")  # a document's main list is the first of these that it has


def write(job: Job, path: Path) -> None:
    if not (rows := result_rows(job.document)):
        raise InputError(f"{job.path}: has no results to list; export it as hdf5")
    headings = list(dict.fromkeys(key for row in rows for key in row))
    write_csv(path, ["name", *headings], ([job.name, *map(row.get, headings)] for row in rows), overwrite=True)


def result_rows(document: Document) -> list[Document]:
    """One for each pulse moment, window of a train, station or channel."""
    if document["kind"] == "decays":
        return [{key: moment[key] for key in _MOMENT_COLUMNS} for moment in document["moments"]]
    main = next((key for key in _LISTS if isinstance(document.get(key), list) and document[key]), None)
    rows = []
    for number, item in enumerate(document[main] if main else (), 1):
        label = str(main).removesuffix("s")
        row = {label: number} | {f"{label}_name" if key == "name" else key: v for key, v in _scalars(item).items()}
        windows = [_scalars(window) for window in item.get("windows") or ()]
        shared = {f"{label}_{key}" if windows and key in windows[0] else key: value for key, value in row.items()}
        rows += [shared | window for window in windows] or [row]
    return rows


def _scalars(item: Mapping[str, Any]) -> Document:
    return {key: value for key, value in item.items() if not isinstance(value, list | dict)}
