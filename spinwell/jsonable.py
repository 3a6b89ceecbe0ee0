"""Strict JSON from numpy's values."""

import json
import math
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np

Document = dict[str, Any]  # JSON of no fixed shape, such as settings; `documents` defines the rest
Row = Mapping[str, Any]  # any part of any document, for code that picks its keys at run time
T = TypeVar("T")


def plain(value: T) -> T:
    """A copy made of lists, dicts and Python scalars, with None for what is not finite."""
    return cast(T, _plain(value))


def _plain(value: Any) -> Any:
    if type(value) is float:  # most values are, so they skip the other questions
        return value if math.isfinite(value) else None
    if isinstance(value, np.ndarray) and value.dtype == float and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def native(value: Any) -> Any:
    """A caller's argument in Python's own types. Unlike `plain` it keeps NaN, which must not pass for "not given"."""
    if isinstance(value, Mapping):
        return {key: native(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def dumps(value: Any, indent: int | None = None) -> str:
    return json.dumps(plain(value), allow_nan=False, indent=indent, separators=None if indent else (",", ":"))
