"""Writes any file that Spinwell reads in a form that other programs take."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acq.errors import InputError
from acq.formats.export.job import Job
from acq.formats.output import new_file
from acq.formats.sources import naming, open_source
from acq.text.decoding import nearest


@dataclass(frozen=True)
class Format:
    title: str
    suffix: str
    module: str  # in this package, with `write(job, path)`; imported only when it is wanted
    soundings_only: bool = True


FORMATS = {
    "npz": Format("Plain arrays of the records", ".npz", "arrays"),
    "pygimli": Format("pyGIMLi data and kernel", ".npz", "gimli"),
    "mrsd": Format("MRSmatlab stacks and fits", ".mrsd", "mrsmatlab"),
    "hdf5": Format("HDF5 with the raw data", ".h5", "hdf5", soundings_only=False),
    "csv": Format("Table of results", ".csv", "table", soundings_only=False),
}


def export(
    source: Path,
    to: str,
    out: Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    options: Mapping[str, str] | None = None,
    site: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Writes `out` whole or not at all, and returns the warnings.

    `overrides` are processing settings and `options` those of the source's format. `site` is laid over the source's.
    """
    if to.lower() not in FORMATS:
        near = nearest(to, FORMATS)
        remedy = f"did you mean {near}?" if near else f"choose from {', '.join(FORMATS)}"
        raise InputError(f"{to!r:.40} is not a format to export to; {remedy}")
    job = Job(source, open_source(source, options), overrides or {}, site or {})
    writer = importlib.import_module(f"{__name__}.{FORMATS[to.lower()].module}")
    with naming(source):
        if out.exists() and out.samefile(source):
            raise InputError(f"{out}: is the file being exported; choose another name")
        with new_file(out, overwrite=overwrite) as scratch:
            writer.write(job, scratch)
    return list(dict.fromkeys([*(job.decays_if_any.warnings if job.decays_if_any else ()), *job.warnings]))
