"""A run that calibrates."""

from typing import TYPE_CHECKING

from spinwell.documents.calibration_run import CalibrationDocument, ToneRow
from spinwell.results.result import Column, Result, Table, tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CalibrationResult(Result[CalibrationDocument]):
    """Its arrays have one value for each channel and tone."""

    title = "Calibration"
    channel = Column("tones", str)
    frequency_hz = Column("tones")
    gain = Column("tones")
    gain_ratio = Column("tones")
    gain_ratio_sd = Column("tones")
    phase_rad = Column("tones")
    phase_sd_rad = Column("tones")

    def table(self) -> Table:
        return tabulated(self.document["tones"], list(ToneRow.__annotations__))

    def _draw(self) -> "Figure":
        from spinwell.plots.calibration import responses

        return responses(self.document["tones"])
