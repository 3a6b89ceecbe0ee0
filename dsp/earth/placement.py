"""Where a nearby reference loop should lie (Mueller-Petke 2020, section 5.1)."""

from dataclasses import replace

import numpy as np

from dsp.arrays import DataError, Real
from dsp.earth.kernel import Layout
from dsp.earth.layout import Loop


def signal_gain(layout: Layout, reference: Loop, moments_as: Real) -> Real:
    """Each moment's signal from uniformly wet ground with the reference subtracted, over that without.

    The noise is taken as uniform over both loops, so the transfer function is the ratio of their effective areas.
    """
    areas_m2 = (layout.receiver or layout.transmitter).effective_area_m2, reference.effective_area_m2
    if 0 in areas_m2:
        raise DataError("an eight picks up no uniform noise, so it cannot be compared; use circles or squares")
    transfer = np.full((len(moments_as), 1), areas_m2[0] / areas_m2[1], complex)
    alone, combined = (
        layout.kernel(moments_as),
        replace(layout, references=(reference,)).kernel(moments_as, 0, transfer),
    )
    whole_m = np.array([0.0, alone.depth_m])
    return np.asarray(np.abs(combined.layers(whole_m) / alone.layers(whole_m))[:, 0])


def usual_candidates(layout: Layout) -> list[Loop]:
    """A loop a fifth the size and of equal effective area: at the centre, and outside on each magnetic bearing."""
    main = layout.receiver or layout.transmitter
    bearings_rad = np.radians(layout.earth.declination_deg + np.array([0, 90, 180, 270]))
    places = [0j, *(reach * main.size_m * np.exp(1j * bearing) for reach in (0.7, 1.0) for bearing in bearings_rad)]
    small = replace(main, size_m=main.size_m / 5, turns=25 * main.turns)
    return [
        replace(
            small, north_m=round(main.north_m + place.real, 1) + 0.0, east_m=round(main.east_m + place.imag, 1) + 0.0
        )
        for place in places
    ]
