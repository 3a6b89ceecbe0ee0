"""The profile of results that keep coming: a provisional one at once, and the finished one when they stop."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from spinwell.documents.profile import LiveProfile
from spinwell.jsonable import Row
from spinwell.library.kept import digest_of
from spinwell.library.live import live_profile
from spinwell.results.result import Result

log = logging.getLogger(__name__)
QUIET_S = 20.0  # longer than a rest between records or trains: the run is paused, or waits


@dataclass
class _Inversion:
    run_id: str
    result: Result[Any]
    site: Row
    digest: str
    since_s: float
    message: LiveProfile = field(init=False)
    is_finishing: bool = False

    def invert(self, provisional: bool) -> None:
        """A run that cannot be inverted is reported, and stops nothing."""
        try:
            self.message = live_profile(self.run_id, self.result, self.site, provisional)
        except Exception as error:
            log.exception("the inversion failed")
            self.message = {"run_id": self.run_id, "document": None, "problem": str(error)}


class ProfileFollower:
    """The finished profile is made in a thread of its own, so newer results never wait for it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._newest: _Inversion | None = None
        self._entries_read, self._ended = 0, False
        self._thread: threading.Thread | None = None
        self._begun_s = 0.0

    def take(self, run_id: str, result: Result[Any], site: Row, entries_read: int, ended: bool) -> None:
        """Inverts briefly, unless neither the results nor the site have changed."""
        digest = digest_of(result.document, site)
        if not self._newest or (self._newest.run_id, self._newest.digest) != (run_id, digest):
            self._newest = _Inversion(run_id, result, site, digest, self._clock())
            self._newest.invert(provisional=True)
        self._entries_read, self._ended = entries_read, ended

    def message(self) -> LiveProfile | None:
        """The best profile yet of the newest results. Ask often: it also begins the finished one when that is due."""
        if not (newest := self._newest):
            return None
        message = newest.message
        is_due = self._ended or self._clock() - newest.since_s > QUIET_S
        is_wanted = message["document"] and message["document"]["provisional"] and not newest.is_finishing
        if is_due and is_wanted and self.finishing_for_s is None:
            newest.is_finishing, self._begun_s = True, self._clock()
            self._thread = threading.Thread(target=newest.invert, args=(False,), name="profile", daemon=True)
            self._thread.start()
        return message | {"entries_read": self._entries_read, "digest": newest.digest}

    @property
    def finishing_for_s(self) -> float | None:
        """None while no finished profile is being made."""
        return self._clock() - self._begun_s if self._thread and self._thread.is_alive() else None
