"""Array types, and the error for data that cannot be processed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Samples = NDArray[Any]  # real on the carrier, or complex once demodulated


class DataError(ValueError):
    """The data or settings cannot be processed; the message says why."""
