"""A few seconds of a digitizer's samples, for the checks to judge."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

from acq import instruments
from acq.rig import Rig
from drivers.roles.digitizer import Block, Condition, Digitizer, Ranging
from dsp.arrays import Real
from spinwell.store.blocks import assemble

_POLL_S, _PATIENCE_S = 0.02, 15.0


@dataclass(frozen=True)
class Heard:
    identity: str
    rate_hz: float
    samples: Real  # (channels, samples), in volts at the loop or amperes; NaN where lost or clipped
    host_s: float  # how long they took to come
    whole: bool  # none was lost
    conditions: list[Condition]


def listen(rig: Rig, listen_s: float) -> Heard:
    """Opens the digitizer, lets its ranges settle, and closes it again."""
    with contextlib.closing(instruments.digitizer(rig)) as digitizer:
        digitizer.open()
        if isinstance(digitizer, Ranging):
            for _ in _polls(digitizer):
                if digitizer.ranges_settled():
                    break
            digitizer.allow_ranging(False)
        blocks, host_s = _record(digitizer, listen_s)
        conditions = digitizer.conditions()
    first, stop = (blocks[0].first_sample, blocks[-1].stop_sample) if blocks else (0, 0)
    samples = assemble(blocks, first, stop, range(len(rig.channels)), [channel.gain for channel in rig.channels])
    whole = not any(gap.stop_sample > first for gap in digitizer.gaps)
    return Heard(digitizer.identity, digitizer.sample_rate_hz, samples, host_s, whole, conditions)


def _polls(digitizer: Digitizer, patience_s: float = _PATIENCE_S) -> Iterator[list[Block]]:
    deadline = time.monotonic() + patience_s
    while time.monotonic() < deadline:
        yield digitizer.read()
        time.sleep(_POLL_S)


def _record(digitizer: Digitizer, listen_s: float) -> tuple[list[Block], float]:
    """The blocks after the first to arrive, and the host's seconds that they took."""
    blocks: list[Block] = []
    started_at = None
    for arrived in _polls(digitizer, listen_s + _PATIENCE_S):
        if started_at is None:
            started_at = time.monotonic() if arrived else None
            continue
        blocks += arrived
        if blocks and blocks[-1].stop_sample - blocks[0].first_sample >= listen_s * digitizer.sample_rate_hz:
            break
    return blocks, time.monotonic() - (started_at or 0.0)
