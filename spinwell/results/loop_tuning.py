"""The tuning of a transmitter loop."""

from typing import TYPE_CHECKING

from spinwell.documents.loop_tuning import SweepPoint, TuningDocument
from spinwell.results.result import Column, Result, Table, tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TuningResult(Result[TuningDocument]):
    """Its arrays have one value for each pulse of the sweep."""

    title = "Loop tuning"
    frequency_hz = Column("points")
    current_a = Column("points")
    amps_per_volt = Column("points")

    def table(self) -> Table:
        return tabulated(self.document["points"], list(SweepPoint.__annotations__))

    def _draw(self) -> "Figure":
        from spinwell.plots.loop_tuning import resonance_curve

        return resonance_curve(self.document)
