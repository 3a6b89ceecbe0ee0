"""Named faults, switched on and off while the bench runs."""

import math
import threading
from collections.abc import Callable, Mapping


class Faults:
    def __init__(self, now_s: Callable[[], float] = lambda: 0.0) -> None:
        self.known: dict[str, str] = {}  # name to what it does
        self._now_s = now_s
        self._spans: dict[str, list[tuple[float, float]]] = {}
        self._lock = threading.Lock()

    def declare(self, faults: Mapping[str, str]) -> None:
        self.known.update(faults)

    def start(self, name: str) -> None:
        if name not in self.known:
            raise ValueError(f"the bench has no fault {name!r}; it has {', '.join(sorted(self.known))}")
        with self._lock:
            if name not in self:
                self._spans[name] = [*self.spans(name), (self._now_s(), math.inf)]

    def stop(self, name: str) -> bool:
        """End a fault and say whether it was on, which is also how a fault that strikes once is taken."""
        with self._lock:
            if was_on := name in self:
                *earlier, (start_s, _) = self._spans[name]
                self._spans[name] = [*earlier, (start_s, self._now_s())]
            return was_on

    def obey(self, line: str) -> str:
        """Answer a line typed at a running bench: a fault's name switches it, and anything else lists them."""
        if (name := line.strip()) not in self.known:
            return "\n".join(f"{'ON' if name in self else '':<3}{name:<30}{does}" for name, does in self.known.items())
        if self.stop(name):
            return f"{name} is off."
        self.start(name)
        return f"{name} is on. {self.known[name]}"

    def spans(self, name: str) -> list[tuple[float, float]]:
        """When it was on, in the bench's time, for whatever renders the past. One still on ends at infinity."""
        return self._spans.get(name, [])

    def __contains__(self, name: str) -> bool:
        return bool(spans := self.spans(name)) and spans[-1][1] == math.inf
