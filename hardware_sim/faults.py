"""Named faults, switched on and off while the bench runs."""

import threading
from collections.abc import Mapping


class Faults:
    def __init__(self) -> None:
        self.known: dict[str, str] = {}  # name to what it does
        self._active: set[str] = set()
        self._lock = threading.Lock()

    def declare(self, faults: Mapping[str, str]) -> None:
        self.known.update(faults)

    def start(self, name: str) -> None:
        if name not in self.known:
            raise ValueError(f"the bench has no fault {name!r}; it has {', '.join(sorted(self.known))}")
        with self._lock:
            self._active.add(name)

    def stop(self, name: str) -> bool:
        """End a fault and say whether it was on, which is also how a fault that strikes once is taken."""
        with self._lock:
            was_on = name in self._active
            self._active.discard(name)
            return was_on

    def __contains__(self, name: str) -> bool:
        return name in self._active
