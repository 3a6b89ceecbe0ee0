"""Adaptive reference cancellation by normalised least mean squares (thesis, section 2.6)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import Mask, Real
from dsp.noise.references import Transfer
from dsp.noise.spikes import narrowed

_REACH_S = 0.0005
_STEP = 0.02  # leaves about 1 % more noise than the Wiener filter that it converges to
_BLOCK = 16  # samples per update; step times block stays well under the stability limit of 2
_FIRST_PASSES = 3


class Nlms:
    """Its taps carry over from record to record, and the first record is run through until they settle."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._reach = max(1, round(_REACH_S * sample_rate_hz))
        self._taps: Real | None = None

    def cancel(self, samples: Real, good: Mask) -> tuple[Real, Mask, Transfer]:
        reach, usable = self._reach, narrowed(good, self._reach)
        scale = np.sqrt((samples[1:, good] ** 2).mean(axis=1)) + 1e-300  # so that a weak loop adapts as fast
        padded = np.pad(samples[1:] / scale[:, None], ((0, 0), (reach, reach)))
        inputs = sliding_window_view(padded, 2 * reach + 1, axis=1)[:, :, ::-1].transpose(1, 0, 2)
        inputs = inputs.reshape(len(good), -1) * usable[:, None]
        taps = np.zeros(inputs.shape[1]) if self._taps is None else (self._taps * scale[:, None]).ravel()
        cleaned = samples[0].copy()
        for _ in range(_FIRST_PASSES if self._taps is None else 1):
            for first in range(0, len(good), _BLOCK):
                block = slice(first, first + _BLOCK)
                cleaned[block] = samples[0, block] - inputs[block] @ taps
                power = max(np.vdot(inputs[block], inputs[block]) / _BLOCK, 0.5 * len(taps))
                taps = taps + (_STEP / power) * (cleaned[block] @ inputs[block])
        self._taps = taps.reshape(len(scale), -1) / scale[:, None]
        left = (cleaned[usable] ** 2).sum() / ((samples[0, usable] ** 2).sum() + 1e-300)
        return cleaned, usable, Transfer(self._taps, "adaptive", float(max(0.0, 1 - left)))
