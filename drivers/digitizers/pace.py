"""Notices samples that a digitizer with no counter has dropped, by the host's clock."""

import math

_CLOCK_ERROR = 2e-4  # the digitizer's and the host's together
_PATIENCE_S, _PATIENCE_POLLS = 1.0, 5


class Pace:
    """Compares the time that has passed with the time that the samples cover.

    A stream that falls behind is either late or has a hole. A late one catches up; one with a hole flows on at its
    usual pace and stays behind. A hole shorter than the tolerance cannot be told from the jitter of USB delivery.
    """

    def __init__(self, sample_rate_hz: float, tolerance_s: float) -> None:
        self._rate_hz, self._tolerance_s = sample_rate_hz, tolerance_s
        self._covered_until = math.inf  # the host's time of the newest sample; however late, the first is on time
        self._updated_at = 0.0
        self._stuck: tuple[float, float, int] | None = None  # since when, how far behind, and polls since
        self.behind = False
        self.lost = False

    def update(self, samples: int, asked_at: float, answered_at: float) -> None:
        """Take one poll in. Both of its times count, so that a host that stalls inside the poll is not misread."""
        if not samples and self._covered_until == math.inf:
            return
        self._covered_until += samples / self._rate_hz + _CLOCK_ERROR * (answered_at - self._updated_at)
        self._covered_until, self._updated_at = min(self._covered_until, answered_at), answered_at
        lag_s = asked_at - self._covered_until
        self.behind = 0 < self._tolerance_s < lag_s
        if not self.behind:
            self._stuck = None
        elif samples:
            since, then_s, polls = self._stuck or (asked_at, lag_s, 0)
            if lag_s < then_s - self._tolerance_s / 2:  # catching up
                since, then_s, polls = asked_at, lag_s, 0
            self._stuck = since, then_s, polls + 1
            self.lost = asked_at - since > _PATIENCE_S and polls >= _PATIENCE_POLLS
