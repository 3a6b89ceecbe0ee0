"""The magnetic field of a loop lying on layered ground, in tesla per ampere.

The free-space field is in closed form, which stays exact beside the wire. The part that currents in the ground add
is smooth, and is integrated along the wire (n is its outward normal, and rho the distance from it in plan):

    B_down  =  mu0 / 4 pi  integral  n . (r' - r) / rho  [integral F(k, z) k J1(k rho) dk]  dl'
    B_plan  = -mu0 / 4 pi  integral  n                   [integral dF/dz (k, z) J0(k rho) dk]  dl'

F is the transverse-electric potential, exp(-k z) in free space. Displacement currents are neglected.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from dsp.arrays import Complex, Real, Samples
from dsp.earth.layout import Earth, Lobe, turned

MU0 = 4e-7 * np.pi
_NODES_PER_FILTER_STEP = 2  # linear interpolation between these distances is good to 0.1 %
_RADIAL_STEP = 0.02
_POINTS_AT_ONCE = 256  # their weights fit the processor's cache


def free_field(lobe: Lobe, north_m: Real, east_m: Real, depth_m: float) -> Real:
    """Shaped (3, points), at one depth."""
    x_m, y_m = lobe.own_axes(north_m, east_m)
    x, y, down = (_circle if lobe.round else _square)(lobe.half_m, x_m, y_m, depth_m)
    return MU0 * lobe.turns * np.array([*turned(x, y, lobe.azimuth_rad), down])


def _circle(a: float, x: Real, y: Real, z: float) -> tuple[Real, Real, Real]:
    from scipy.special import ellipe, ellipkm1

    r2 = np.maximum(x * x + y * y, 1e-10 * a * a)  # on the axis the radial part is 0 / 0
    r = np.sqrt(r2)
    near, far = (a - r) ** 2 + z * z, (a + r) ** 2 + z * z
    first, second, scale = ellipkm1(near / far), ellipe(1 - near / far) / near, 1 / (2 * np.pi * np.sqrt(far))
    radial = scale * z / r2 * ((a * a + z * z + r2) * second - first)
    return radial * x, radial * y, scale * ((a * a - z * z - r2) * second + first)


def _square(a: float, x: Real, y: Real, z: float) -> tuple[Real, Real, Real]:
    """Biot and Savart's law for four straight wires, gathered by corner."""
    along_x, along_y, down = np.zeros((3, len(x)))
    sides_y = [(sign, v, 1 / (v * v + z * z)) for sign in (1, -1) for v in [a - sign * y]]
    for sign_x in (1, -1):
        u = a - sign_x * x
        u2 = u * u + z * z
        for sign_y, v, per_v2 in sides_y:
            per_corner = 1 / np.sqrt(u2 + v * v)
            from_u, from_v = v * per_corner / u2, u * per_corner * per_v2
            along_x += sign_x * from_u
            along_y += sign_y * from_v
            down += u * from_u + v * from_v
    return z / (4 * np.pi) * along_x, z / (4 * np.pi) * along_y, down / (4 * np.pi)


def _added_potential(earth: Earth, frequency_hz: float, k: Real, depths_m: Real) -> tuple[Complex, Complex]:
    """F and dF/dz less their free-space values, shaped (wavenumbers, depths). No exponential in it grows."""
    u = np.sqrt(k**2 + 2j * np.pi * frequency_hz * MU0 / np.array(earth.resistivity_ohm_m)[:, None])
    thickness_m = np.array(earth.thickness_m)
    echo = np.zeros_like(u)  # upgoing over downgoing, at each layer's bottom
    at_top = np.zeros_like(u)  # and at its top
    for layer in reversed(range(len(thickness_m))):
        below = u[layer + 1] * (1 - at_top[layer + 1]) / (1 + at_top[layer + 1])
        echo[layer] = (u[layer] - below) / (u[layer] + below)
        at_top[layer] = echo[layer] * np.exp(-2 * u[layer] * thickness_m[layer])
    down = np.empty_like(u)
    down[0] = 2 * k / (k * (1 + at_top[0]) + u[0] * (1 - at_top[0]))
    for layer, height_m in enumerate(thickness_m):
        down[layer + 1] = down[layer] * np.exp(-u[layer] * height_m) * (1 + echo[layer]) / (1 + at_top[layer + 1])
    tops_m = np.r_[0.0, thickness_m.cumsum()]
    of = np.searchsorted(tops_m, depths_m, side="right") - 1
    inside_m = (depths_m - tops_m[of])[:, None]
    return_m = np.maximum(2 * np.r_[thickness_m, 0.0][of, None] - inside_m, 0)
    falling, rising = down[of] * np.exp(-u[of] * inside_m), down[of] * echo[of] * np.exp(-u[of] * return_m)
    free = np.exp(-k * depths_m[:, None])
    return (falling + rising - free).T, (u[of] * (rising - falling) + k * free).T


@cache
def _hankel_filter() -> tuple[Real, Real, Real]:
    from libdlf import hankel

    base, j0, j1 = hankel.key_401_2009()
    return base, j0, j1


class Induction:
    """The ground's part of the field, tabulated once against distance from the wire and depth."""

    def __init__(self, earth: Earth, frequency_hz: float, depths_m: Real, nearest_m: float, farthest_m: float) -> None:
        base, j0, j1 = _hankel_filter()
        self._nearest_m, self._step = float(nearest_m), float(np.log(base[1] / base[0])) / _NODES_PER_FILTER_STEP
        count = int(np.log(farthest_m / nearest_m) / self._step) + 2
        rho_m = nearest_m * np.exp(self._step * np.arange(count))[:, None]
        # With distances spaced like the filter, all of them share one set of wavenumbers.
        columns = _NODES_PER_FILTER_STEP * np.arange(len(base)) + np.arange(count)[::-1, None]
        k = base[0] / rho_m[-1, 0] * np.exp(self._step * np.arange(columns.max() + 1))
        transforms = np.zeros((2, count, len(k)))
        transforms[:, np.arange(count)[:, None], columns] = np.array([j0, j1])[:, None] / rho_m
        potential, slope = _added_potential(earth, frequency_hz, k, depths_m)
        self._plan, self._down = -transforms[0] @ slope, transforms[1] @ (k[:, None] * potential)

    def field(self, lobes: Sequence[Lobe], north_m: Real, east_m: Real, depths: slice, per_quarter: int) -> Complex:
        """Shaped (depths, 3, points)."""
        tables = np.array([self._plan[:, depths], self._plan[:, depths], self._down[:, depths]], np.complex64)
        total = np.zeros((3, len(north_m), tables.shape[2]), np.complex64)
        for lobe in lobes:
            method, at_once = (self._by_radius, len(north_m)) if lobe.round else (self._along_wire, _POINTS_AT_ONCE)
            for first in range(0, len(north_m), at_once):
                some = slice(first, first + at_once)
                total[:, some] += method(
                    lobe, north_m[some] - lobe.north_m, east_m[some] - lobe.east_m, tables, per_quarter
                )
        return total.transpose(2, 0, 1)

    def _by_radius(self, lobe: Lobe, north_m: Real, east_m: Real, tables: Complex, per_quarter: int) -> Complex:
        """A circle's field is the same along every radius, so it is integrated along one."""
        radius_m = np.maximum(np.hypot(north_m, east_m), 1e-9)
        scale_m = lobe.half_m / 4
        start = np.arcsinh(-lobe.half_m / scale_m)
        place = np.maximum(np.arcsinh((radius_m - lobe.half_m) / scale_m) - start, 0) / _RADIAL_STEP
        node = place.astype(int)
        nodes_m = lobe.half_m + scale_m * np.sinh(start + _RADIAL_STEP * np.arange(node.max() + 2))
        along = self._along_wire(lobe, nodes_m, 0 * nodes_m, tables, per_quarter)[::2]
        outward, down = along[:, node] + (place - node).astype(np.float32)[:, None] * np.diff(along, axis=1)[:, node]
        north, east = (np.array([north_m, east_m]) / radius_m).astype(np.float32)[..., None]
        return np.array([north * outward, east * outward, down])

    def _along_wire(self, lobe: Lobe, north_m: Real, east_m: Real, tables: Complex, per_quarter: int) -> Complex:
        """(3, points, depths), at points measured from the lobe's centre. Single precision is ample, and quicker."""
        points, nodes = len(north_m), tables.shape[1]
        wire_m, normals, lengths_m = lobe.wire(per_quarter)
        to_north_m, to_east_m = (wire_m[:, None] - np.array([north_m, east_m])[..., None]).astype(np.float32)
        rho_m = np.maximum(np.sqrt(to_north_m**2 + to_east_m**2), self._nearest_m)
        place = np.minimum(np.log(rho_m / self._nearest_m) / self._step, nodes - 1.001)
        node = np.floor(place)
        upper, cell = place - node, (node.astype(int) + nodes * np.arange(points)[:, None]).ravel()
        north, east = (MU0 / (4 * np.pi) * lobe.turns * lengths_m * normals).astype(np.float32)
        weights = np.zeros((3, points * nodes), np.float32)
        for row, share in zip(weights, (north, east, (north * to_north_m + east * to_east_m) / rho_m), strict=True):
            np.add.at(row, cell, (share * (1 - upper)).ravel())
            np.add.at(row[1:], cell, (share * upper).ravel())
        return np.asarray((weights.reshape(3, points, nodes) @ tables.view(np.float32)).view(np.complex64))


def loop_field(
    lobes: Sequence[Lobe], north_m: Real, east_m: Real, depth_m: float, induced: Complex | None = None
) -> Samples:
    """Shaped (3, points). `induced` is this depth's slice of `Induction.field`."""
    total: Samples = sum((free_field(lobe, north_m, east_m, depth_m) for lobe in lobes), np.zeros(1))
    return total if induced is None else total + induced
