"""What a loop and its receiver make of one pulse: the current that it settles to, and how long both ring."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Real

QUIET_S = 0.02  # before the trigger, in which a monitor's noise is measured
TAIL_S = 0.1  # after a pulse, in which a loop with a Q of 100 has rung down to a thousandth
_EARLY_S = 0.005  # a slow rise is seen this much late, at most
_SEEN = 5.0  # times the quiet envelope
_ONSET_SHARE = 0.05  # of the peak
_HEARD = 4.0  # times the receiver's quiet envelope
HARMLESS_V = 1e-8  # ringing that is small beside any water worth measuring


@dataclass(frozen=True)
class Response:
    start_sample: int  # among the samples given
    current_a: float  # that it settles to, or would if the pulse were longer
    current_sd_a: float
    peak_a: float


def envelope(samples: Real, sample_rate_hz: float, frequency_hz: float) -> Real:
    """The amplitude of the tone that best fits the two cycles around each sample. NaN near a lost sample."""
    window = np.ones(max(4, round(2 * sample_rate_hz / frequency_hz)))
    carrier = np.exp(-2j * np.pi * frequency_hz / sample_rate_hz * np.arange(len(samples)))
    mixed, image = (np.convolve(values, window, "same") / len(window) for values in (samples * carrier, carrier**2))
    return np.asarray(2 * np.abs(mixed - image * mixed.conj()) / (1 - np.abs(image) ** 2))


def find_response(current_a: Real, sample_rate_hz: float, frequency_hz: float, length_s: float) -> Response | None:
    """The one pulse in a stretch that begins with `QUIET_S` of no current. None until it has rung down.

    A linear loop's current has the drive's spectrum times its admittance. So the integral of i(t) exp(-i omega t) over
    the pulse and its ring-down is I T / 2 in size, for a settled current I, however the loop beats or lags.
    """
    quiet, width = round(QUIET_S * sample_rate_hz), round(length_s * sample_rate_hz)
    if len(current_a) < quiet + width or np.isnan(current_a).any():
        return None
    flowing_a = current_a - current_a[:quiet].mean()
    amplitude_a = envelope(flowing_a, sample_rate_hz, frequency_hz)
    seen_a = _SEEN * float(amplitude_a[:quiet].mean())
    sums_a = np.r_[0.0, np.cumsum(amplitude_a)]
    strongest = int(np.argmax(sums_a[width:] - sums_a[:-width]))
    during_a = amplitude_a[strongest : strongest + width]
    if np.median(during_a) <= seen_a:  # a spike does not last
        return None
    before = max(0, strongest - width)
    start = before + int(np.argmax(amplitude_a[before:] > max(seen_a, _ONSET_SHARE * during_a.max())))
    first, stop = max(0, start - round(_EARLY_S * sample_rate_hz)), start + width + round(TAIL_S * sample_rate_hz)
    if stop > len(current_a):
        return None
    carrier = np.exp(-2j * np.pi * frequency_hz / sample_rate_hz * np.arange(stop - first))
    per_sample = 2 / (length_s * sample_rate_hz)
    return Response(
        start,
        current_a=per_sample * float(abs(flowing_a[first:stop] @ carrier)),
        current_sd_a=per_sample * float(flowing_a[:quiet].std()) * math.sqrt((stop - first) / 2),
        peak_a=float(amplitude_a[first:stop].max()),
    )


def ring_down_s(amplitude_a: Real, sample_rate_hz: float) -> float | None:
    """The time constant of an envelope's last fall, from 60 % of its peak to 10 %. None if it does not get there."""
    high, low = (np.flatnonzero(amplitude_a > share * np.nanmax(amplitude_a)) for share in (0.6, 0.1))
    if not len(low) or low[-1] == len(amplitude_a) - 1:
        return None
    return float(low[-1] - high[-1]) / sample_rate_hz / math.log(0.6 / 0.1)


def dead_time_s(after_v: Real, quiet_v: float, sample_rate_hz: float, ring_s: float, stronger: float) -> float:
    """When the receiver is clear after a pulse that is `stronger` times as strong as those measured.

    `after_v` holds its envelope from the end of the drive, a row for each pulse, and `quiet_v` the envelope of its
    noise. What sinks into the noise is taken to ring on as slowly as the loop, down to `HARMLESS_V`. So this errs long.
    It counts from the end of the current, which lags the drive by the loop's time constant.
    """
    usual_v = np.median(np.nan_to_num(after_v, nan=np.inf), axis=0)  # clipped is loud, and a spike is not usual
    heard_v = max(_HEARD * quiet_v, HARMLESS_V)
    heard_s = (np.flatnonzero(usual_v > heard_v).max(initial=-1) + 1) / sample_rate_hz
    return float(heard_s + ring_s * (math.log(heard_v * stronger / HARMLESS_V) - 1))
