"""How much and how often a client may ask. `docs/api.md` states these figures."""

import time
from collections.abc import Callable
from dataclasses import dataclass

MAX_BODY_BYTES = 1 << 20
MAX_TARGET_BYTES = 2048  # the path with its query
MAX_JSON_DEPTH = 20
BODY_TIMEOUT_S = 10.0
MAX_FEEDS_PER_ADDRESS = 32
MAX_REMOTE_FEEDS = 128
_MAX_CLIENTS = 4096


@dataclass(frozen=True)
class Rate:
    per_s: float
    burst: int


RATES = {  # by whether the client is this computer, and whether the request is a command
    (True, False): Rate(1000, 2000),
    (True, True): Rate(50, 200),
    (False, False): Rate(50, 300),
    (False, True): Rate(5, 40),
}


class Buckets:
    """A token bucket for each client and rate."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._levels: dict[tuple[str, Rate], tuple[float, float]] = {}  # what is left, and as of when

    def allows(self, address: str, rate: Rate) -> bool:
        now = self._clock()
        left, then = self._levels.pop((address, rate), (rate.burst, now))
        left = min(rate.burst, left + rate.per_s * (now - then))
        self._levels[address, rate] = left - (left >= 1), now
        if len(self._levels) > _MAX_CLIENTS:
            del self._levels[next(iter(self._levels))]  # the one silent for longest
        return left >= 1
