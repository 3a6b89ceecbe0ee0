"""Vista Clara's processed `.mat`: one stacked decay per pulse moment, still on the carrier."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from acq.errors import InputError
from acq.formats.sources import DecayFile, Reader
from dsp.fid.records import Geometry, Record

_FID_SEQUENCE = 1
_FILTER_EDGE_S = 0.03  # the vendor's band-pass, 100 Hz either side, rings for three periods of that at the end
_NEEDED = ("pulse_sequence", "fs", "detect_frequency", "T_pulse", "time_fid", "pulse_moment", "coil_1_fid")


def _read(path: Path, _options: Mapping[str, str]) -> DecayFile:
    from scipy.io import loadmat

    try:
        variables = loadmat(path, mat_dtype=True, variable_names=_NEEDED)
    except Exception as error:  # scipy raises many kinds on a damaged file
        raise InputError(f"{path}: truncated or damaged MATLAB file ({error}); copy it again") from error
    for name in _NEEDED:
        if name not in variables or variables[name].dtype.kind != "f" or not variables[name].size:
            raise InputError(f"{path}: no numbers named {name}; give a whole processed GMR sounding")
        if not np.isfinite(variables[name]).all():
            raise InputError(f"{path}: {name} holds values that are not finite; export it again")
    sequence, rate_hz, frequency_hz, pulse_s = (float(variables[name].flat[0]) for name in _NEEDED[:4])
    if sequence != _FID_SEQUENCE:
        raise InputError(f"{path}: GMR sequence {sequence:g} is not a free-induction decay, the only kind processed")
    t_s, moments_as, decays_v = (
        variables["time_fid"].ravel(),
        variables["pulse_moment"].ravel(),
        variables["coil_1_fid"],
    )
    if decays_v.shape == (len(t_s), len(moments_as)):
        decays_v = decays_v.T
    elif decays_v.shape != (len(moments_as), len(t_s)):
        raise InputError(f"{path}: coil_1_fid has shape {decays_v.shape}, which fits neither its times nor its moments")
    samples = max(0, len(t_s) - round(_FILTER_EDGE_S * rate_hz))

    def records() -> Iterator[Record]:
        for index, moment_as in enumerate(moments_as):
            yield Record(index, float(moment_as), decays_v[None, index, :samples])

    warning = "the phase is as the file gives it, not relative to the transmitter current"
    return DecayFile(Geometry(rate_hz, frequency_hz, pulse_s, float(t_s[0]), samples), records, warnings=[warning])


READER = Reader("a processed GMR sounding (.mat)", lambda _path, head: head.startswith(b"MATLAB"), _read)
