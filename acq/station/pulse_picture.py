"""The last pulse, as the dashboard draws it."""

import numpy as np

from acq.station.waiting import Waiting
from dsp.circuit.response import envelope, ring_down_s
from spinwell.jsonable import Document

_BEFORE_S, _AFTER_S = 0.008, 0.05
_POINTS = 300


def pulse_picture(
    station: Waiting, frequency_hz: float, span: tuple[float, float], asked_a: float | None, current_a: float
) -> Document:
    """The envelopes of the current and of the receiver, about a pulse that lasted over this `span` of samples.

    `peak_a` is the current's highest. The receiver's envelope has a gap where it was clipped.
    """
    rate_hz, inputs = station.sample_rate_hz, station.rig.inputs("current") + station.rig.inputs("signal")
    first, stop = (
        round(span[0] - _BEFORE_S * rate_hz),
        min(round(span[1] + _AFTER_S * rate_hz), station.stream.position),
    )
    loop_a, receiver_v = (envelope(row, rate_hz, frequency_hz) for row in station.stream.samples(first, stop, inputs))
    shown = slice(None, None, max(1, (stop - first) // _POINTS))
    return {
        "run_id": station.run.id,
        "frequency_hz": frequency_hz,
        "asked_a": asked_a,
        "current_a": current_a,
        "peak_a": float(np.nan_to_num(loop_a).max()),
        "moment_as": current_a * (span[1] - span[0]) / rate_hz,
        "ring_s": ring_down_s(np.nan_to_num(loop_a), rate_hz),
        "t_ms": np.round(1e3 * (np.arange(first, stop)[shown] - span[1]) / rate_hz, 2),
        "envelope_a": np.round(loop_a[shown], 4),
        "receiver_uv": np.round(1e6 * receiver_v[shown], 2),
    }
