"""Keeps costly tables: in memory, and on a shelf that outlasts the process if the library has put one up."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, Protocol

from numpy.typing import NDArray

P = ParamSpec("P")
Arrays = tuple[NDArray[Any], ...]


class Shelf(Protocol):
    def take(self, key: str) -> Arrays | None: ...
    def put(self, key: str, arrays: Arrays) -> None: ...


shelf: Shelf | None = None


def remembered(most: int) -> Callable[[Callable[P, Arrays]], Callable[P, Arrays]]:
    """For a function whose positional arguments are hashable, and are told apart by their `repr`."""

    def decorate(compute: Callable[P, Arrays]) -> Callable[P, Arrays]:
        @lru_cache(maxsize=most)
        def recalled(*arguments: Hashable) -> Arrays:
            key = f"{compute.__module__}.{compute.__name__}{arguments!r}"
            if (arrays := shelf.take(key) if shelf else None) is None:
                arrays = compute(*arguments)  # type: ignore[arg-type, call-arg]
                if shelf:
                    shelf.put(key, arrays)
            return arrays

        return wraps(compute)(recalled)  # type: ignore[return-value]

    return decorate
