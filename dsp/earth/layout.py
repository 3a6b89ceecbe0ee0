"""Loops and the ground under them. Axes are north, east and down; phasors go as exp(+i omega t)."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from dsp.arrays import Real

Shape = Literal["circle", "square", "eight", "square-eight"]
_gauss_points = cache(np.polynomial.legendre.leggauss)  # a kernel asks for the same ones hundreds of times


@dataclass(frozen=True)
class Lobe:
    """One circle or square of wire. Positive turns make a field that points down through it."""

    round: bool
    half_m: float  # radius, or half the side
    north_m: float
    east_m: float
    azimuth_rad: float
    turns: float

    def own_axes(self, north_m: Real, east_m: Real) -> tuple[Real, Real]:
        return turned(north_m - self.north_m, east_m - self.east_m, -self.azimuth_rad)

    def distance_m(self, north_m: Real, east_m: Real) -> Real:
        """From the wire, in plan."""
        x_m, y_m = np.abs(self.own_axes(north_m, east_m))
        if self.round:
            return np.asarray(np.abs(np.hypot(x_m, y_m) - self.half_m))
        outside_m = np.hypot(np.maximum(x_m - self.half_m, 0), np.maximum(y_m - self.half_m, 0))
        return np.asarray(outside_m + np.maximum(self.half_m - np.maximum(x_m, y_m), 0))

    def wire(self, per_quarter: int) -> tuple[Real, Real, Real]:
        """A quadrature along the wire: points from the centre (2, n), outward normals (2, n) and lengths (n)."""
        if self.round:
            angle_rad = (np.arange(4 * per_quarter) + 0.5) * np.pi / (2 * per_quarter)
            normals = np.array([np.cos(angle_rad), np.sin(angle_rad)])
            return self.half_m * normals, normals, np.full(len(angle_rad), np.pi * self.half_m / (2 * per_quarter))
        along, weights = _gauss_points(per_quarter)
        sides_rad = self.azimuth_rad + np.pi / 2 * np.arange(4)
        points = np.hstack([turned(np.ones_like(along), along, side_rad) for side_rad in sides_rad])
        normals = np.repeat([np.cos(sides_rad), np.sin(sides_rad)], per_quarter, axis=1)
        return self.half_m * points, normals, self.half_m * np.tile(weights, 4)


@dataclass(frozen=True)
class Loop:
    """`size_m` is a diameter or a side. An eight is two touching lobes of that size, in line along the azimuth."""

    shape: Shape
    size_m: float
    turns: float = 1
    north_m: float = 0.0
    east_m: float = 0.0
    azimuth_deg: float = 0.0

    @property
    def lobes(self) -> tuple[Lobe, ...]:
        half_m, azimuth_rad = self.size_m / 2, float(np.radians(self.azimuth_deg))
        return tuple(
            Lobe(
                round=self.shape in ("circle", "eight"),
                half_m=half_m,
                north_m=self.north_m + shift * half_m * float(np.cos(azimuth_rad)),
                east_m=self.east_m + shift * half_m * float(np.sin(azimuth_rad)),
                azimuth_rad=azimuth_rad,
                turns=self.turns * (shift or 1),
            )
            for shift in ((1, -1) if self.shape.endswith("eight") else (0,))
        )

    @property
    def lobe_area_m2(self) -> float:
        return self.size_m**2 * (np.pi / 4 if self.lobes[0].round else 1.0)

    @property
    def effective_area_m2(self) -> float:
        """What a uniform vertical field sees: nothing, for an eight."""
        return self.lobe_area_m2 * sum(lobe.turns for lobe in self.lobes)


@dataclass(frozen=True)
class Earth:
    """No resistivities means an insulator. The last layer has no thickness."""

    field_nt: float
    inclination_deg: float
    declination_deg: float = 0.0
    temperature_k: float = 293.0
    resistivity_ohm_m: tuple[float, ...] = ()
    thickness_m: tuple[float, ...] = ()

    @property
    def across(self) -> Real:
        """Two unit vectors (2, 3) that make a right-handed set with the field's direction."""
        dip, bearing = np.radians([self.inclination_deg, self.declination_deg])
        first = [np.sin(dip) * np.cos(bearing), np.sin(dip) * np.sin(bearing), -np.cos(dip)]
        return np.array([first, [-np.sin(bearing), np.cos(bearing), 0.0]])


def turned(north: Real, east: Real, angle_rad: float) -> tuple[Real, Real]:
    """Rotated from north towards east."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return cos * north - sin * east, sin * north + cos * east
