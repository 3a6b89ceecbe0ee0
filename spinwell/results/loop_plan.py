"""The plan of a loop."""

from typing import TYPE_CHECKING

from spinwell.documents.loop_plan import LoopPlanDocument
from spinwell.results.result import Result, Table, tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CIRCUIT = ("loop", "turns", "cable_m", "inductance_h", "resistance_ohm", "capacitance_f")
_LARGEST = ("moment_as", "limited_by", "depth_m")


class LoopPlanResult(Result[LoopPlanDocument]):
    title = "Loop"

    @property
    def inductance_h(self) -> float:
        return self.document["inductance_h"]

    @property
    def resistance_ohm(self) -> float:
        return self.document["resistance_ohm"]

    @property
    def capacitance_f(self) -> float:
        """What tunes the loop exactly."""
        return self.document["capacitance_f"]

    @property
    def verdict(self) -> str:
        return self.document["summary"]

    def table(self) -> Table:
        """The loop, and after it any others that were considered."""
        plans = self.document["candidates"] or [self.document]
        return tabulated(
            ({**plan, **(plan["largest"] or dict.fromkeys(_LARGEST))} for plan in plans), _CIRCUIT + _LARGEST
        )

    def _draw(self) -> "Figure":
        from spinwell.plots.loop_plan import expected_resonance

        return expected_resonance(self.document)
