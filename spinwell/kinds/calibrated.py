"""Has any run's result say which calibration was applied."""

from typing import Any

from spinwell.documents.findings import with_warnings
from spinwell.jsonable import Document
from spinwell.store.reader import RunReader


def with_calibration(document: Any, run: RunReader) -> Any:
    if "calibration" not in run.header:
        return document
    at_hz = _frequency_hz(document)
    applied = run.responses.applied(at_hz)
    cautions = run.calibration_cautions(at_hz)
    if at_hz and (water_hz := document.get("larmor_hz")):
        cautions += run.responses.slope_cautions(at_hz, water_hz)
    return with_warnings(document | {"calibration": applied} if applied else document, cautions)


def _frequency_hz(document: Document) -> float | None:
    """That of the pulses or of the water, or else of the first train or trial."""
    first: Document = next(iter(document.get("trains") or document.get("trials") or ()), {})
    found: float | None = document.get("transmit_frequency_hz") or document.get("larmor_hz")
    return found or first.get("transmit_frequency_hz")
