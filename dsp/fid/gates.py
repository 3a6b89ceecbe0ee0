"""Logarithmic gates of a stacked decay, with errors."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real


@dataclass(frozen=True)
class Gates:
    """Means of the complex envelope. Times are from the end of the pulse; a gate with no data is NaN."""

    edges_s: Real
    value_v: Complex
    sd_v: Real  # of the real part, and of the imaginary part


def gate(amplitude_v: Complex, variance_v2: Real, t_s: Real, per_decade: int) -> Gates:
    """Average bins into gates that widen with time, none narrower than one bin."""
    step_s = float(t_s[1] - t_s[0])
    first_s, last_s = t_s[0] - step_s / 2, t_s[-1] + step_s / 2
    origin_s = max(first_s, step_s)
    wanted_s = np.geomspace(origin_s, last_s, max(2, round(per_decade * np.log10(last_s / origin_s)) + 1))
    cuts = np.unique(np.r_[0, np.rint((wanted_s - first_s) / step_s).astype(int)])
    good = np.isfinite(amplitude_v)
    count = np.add.reduceat(good.astype(float), cuts[:-1])
    share = np.where(count > 0, 1 / np.maximum(count, 1), np.nan)
    return Gates(
        edges_s=first_s + step_s * cuts,
        value_v=np.add.reduceat(np.where(good, amplitude_v, 0), cuts[:-1]) * share,
        sd_v=np.sqrt(np.add.reduceat(np.where(good, variance_v2, 0), cuts[:-1]) / 2) * share,
    )
