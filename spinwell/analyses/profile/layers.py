"""The rows of a profile's table."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from dsp.arrays import Real
from spinwell.documents.profile import ProfileLayer


def layer_rows(boundaries_m: Real, columns: Mapping[str, Real]) -> list[ProfileLayer]:
    """A column may be left out, end early or hold NaN, and is then null."""
    known = {"top_m": boundaries_m[:-1], "bottom_m": boundaries_m[1:], **columns}
    assert known.keys() <= ProfileLayer.__annotations__.keys()

    def cell(key: str, at: int) -> float | None:
        column = known.get(key, ())
        return float(column[at]) if at < len(column) and not np.isnan(column[at]) else None

    rows = [{key: cell(key, at) for key in ProfileLayer.__annotations__} for at in range(len(boundaries_m) - 1)]
    return cast(list[ProfileLayer], rows)
