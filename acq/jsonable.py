"""Strict JSON from numpy's values."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

Document = dict[str, Any]


def plain(value: Any) -> Any:
    """Lists, dicts and Python scalars, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def dumps(value: Any, indent: int | None = None) -> str:
    return json.dumps(plain(value), allow_nan=False, indent=indent, separators=None if indent else (",", ":"))
