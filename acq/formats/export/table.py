"""Results as CSV. The headings are the JSON's keys, which end in their units."""

from pathlib import Path

from acq.errors import InputError
from acq.formats.export.job import Job
from acq.formats.output import write_csv
from acq.jsonable import Document

_MOMENT_COLUMNS = (
    *("pulse_moment_as", "stacks", "stacks_used", "detected", "amplitude_nv", "amplitude_sd_nv", "t2star_s"),
    *("t2star_sd_s", "frequency_hz", "frequency_sd_hz", "phase_rad", "phase_sd_rad", "snr", "noise_nv"),
)
_TRAIN_COLUMNS = (
    "pulse_moment_as",
    "transmit_frequency_hz",
    "repetition_time_s",
    "pulse_length_s",
    "polarity",
    "pulses",
)
_WINDOW_COLUMNS = ("start_s", "end_s", "amplitude_nv", "sd_nv", "phase_rad")


def write(job: Job, path: Path) -> None:
    document = job.document
    if document["kind"] == "decays":
        rows = [{key: moment[key] for key in _MOMENT_COLUMNS} for moment in document["moments"]]
    elif document["kind"] == "steady_state":
        rows = [_window(train, window) for train in document["trains"] for window in train["windows"]]
    else:
        from acq.survey.export import table

        write_csv(path, *table(document), overwrite=True)
        return
    if not rows:
        raise InputError(f"{job.path}: has no results to list; export it as hdf5")
    write_csv(path, ["name", *rows[0]], ([job.name, *row.values()] for row in rows), overwrite=True)


def _window(train: Document, window: Document) -> Document:
    return {
        "train": train["index"] + 1,
        **{key: train[key] for key in _TRAIN_COLUMNS},
        **{key: window[key] for key in _WINDOW_COLUMNS},
    }
