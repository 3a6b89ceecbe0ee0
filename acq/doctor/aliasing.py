"""Looks for lines that move when the sample rate changes: radio that the digitizer folds onto the signal."""

import numpy as np

from acq.doctor.check import Check
from acq.doctor.listening import Heard, listen
from acq.rig import Rig
from acq.rig.digitizers import CLEAR_RATE_HZ
from drivers.errors import InstrumentError
from dsp.aliasing import LEAST_S, Alias, Spectra, find_aliases, folded_hz

_NAME = "aliasing"
_LARMOR_BAND_HZ = (800.0, 3000.0)
_STATION_HALF_WIDTH_HZ = 200.0
_NAVAL_TOP_HZ = 27_000.0
# Fast enough to show the naval band unfolded, and no multiple of a usual rate, at which a line would stay put.
_TRIAL_RATES_HZ = (1e9 / 10_700, 1e9 / 13_100)
_ADVISED_RATES_HZ = (CLEAR_RATE_HZ, 40_000.0, 50_000.0, 62_500.0, 100_000.0)
_FILTER = "put a low-pass filter of about 6 kHz before each input"


def check_aliasing(rig: Rig, heard: Heard) -> Check:
    """`heard` is at the rig's own rate."""
    try:
        if (listen_s := heard.samples.shape[1] / heard.rate_hz) < LEAST_S:
            heard = listen(rig, listen_s := LEAST_S)
        faster = listen(_at_trial_rate(rig), listen_s)
    except InstrumentError as error:
        return Check.worded(_NAME, "warning", f"it could not be checked, as {error}")
    found: list[tuple[Alias, str]] = []
    for index in rig.inputs("signal") + rig.inputs("reference"):
        name, (first, second) = rig.channels[index].name, (_spectra(take, index) for take in (heard, faster))
        if first is None or second is None:
            detail = f"it could not be checked, as too many samples of {name} were lost or clipped"
            return Check(_NAME, "warning", detail, "raise its range, close other programs, and try again")
        found += [(alias, name) for alias in find_aliases(first, second, _LARMOR_BAND_HZ)]
    if not found:
        detail = f"no line moves between {heard.rate_hz / 1e3:.4g} and {faster.rate_hz / 1e3:.4g} kS/s"
        if heard.rate_hz < _NAVAL_TOP_HZ + _LARMOR_BAND_HZ[1]:
            detail += f", but naval radio may fold in at another site; sample_rate_hz = {CLEAR_RATE_HZ:.0f} is clear"
        return Check(_NAME, "ok", detail)
    alias, name = max(found, key=lambda pair: pair[0].power_ratio)
    detail = (
        f"a line at {alias.seen_hz:.0f} Hz in {name}, {np.sqrt(alias.power_ratio):.1f} times the noise there, moves "
        f"when the rate changes: it is a source near {alias.source_hz / 1e3:.1f} kHz, folded down by sampling"
    )
    return Check(_NAME, "warning", detail, _remedy([alias for alias, _ in found], heard.rate_hz))


def _at_trial_rate(rig: Rig) -> Rig:
    own_hz = rig.digitizer.sample_rate_hz
    trial_hz = next(rate_hz for rate_hz in _TRIAL_RATES_HZ if abs(rate_hz / own_hz - 1) > 0.05)
    changes = {"sample_rate_hz": trial_hz} | ({"average_of": 1} if hasattr(rig.digitizer, "average_of") else {})
    return rig.model_copy(update={"digitizer": rig.digitizer.model_copy(update=changes)})


def _spectra(heard: Heard, index: int) -> Spectra | None:
    try:
        spectra = Spectra(heard.samples[index], heard.rate_hz)
    except ValueError:
        return None
    return spectra if spectra.duration_s >= LEAST_S / 2 else None


def _remedy(aliases: list[Alias], own_hz: float) -> str:
    top_hz = _LARMOR_BAND_HZ[1] + _STATION_HALF_WIDTH_HZ
    for rate_hz in _ADVISED_RATES_HZ:
        if rate_hz > own_hz and all(folded_hz(alias.source_hz, rate_hz) > top_hz for alias in aliases):
            return f"set digitizer.sample_rate_hz = {rate_hz:.0f}, or {_FILTER}"
    return _FILTER
