"""The figure of a planned loop."""

import numpy as np
from matplotlib.figure import Figure

from spinwell.documents.loop_plan import LoopPlanDocument
from spinwell.plots.style import BLUE, GREY, ORANGE, legend_above, panels


def expected_resonance(plan: LoopPlanDocument) -> Figure:
    """The current per volt of drive, with the resistance held at its value for the Larmor frequency."""
    figure, (axes,) = panels(1, 1, 2.6)
    frequency_hz = plan["larmor_hz"] * np.linspace(0.7, 1.3, 601)
    omega, tunings = 2 * np.pi * frequency_hz, [("Exactly tuned", plan["capacitance_f"], BLUE, "-")]
    if plan["bank"]:
        tunings.append(("With the bank", plan["bank"]["capacitance_f"], ORANGE, "--"))
    for label, capacitance_f, colour, dashes in tunings:
        impedance_ohm = np.hypot(plan["resistance_ohm"], omega * plan["inductance_h"] - 1 / (omega * capacitance_f))
        axes.plot(frequency_hz, 1 / impedance_ohm, dashes, color=colour, label=label)
    axes.axvline(plan["larmor_hz"], color=GREY, linestyle=":", label="Larmor frequency")
    axes.set(xlabel="Frequency (Hz)", ylabel="Current (A per V)", ylim=(0, None))
    legend_above(figure, axes)
    return figure
