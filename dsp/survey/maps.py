"""Levels between the points, and their fall-off from a line source (thesis, section 6.4)."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Mask, Real

SEARCH_RADIUS_M = 100.0
_FEWEST_FOR_GIVEN_LINE, _FEWEST_FOR_UNKNOWN_LINE = 4, 8
_NEAREST_M = 5.0  # half a survey loop
_EXPONENTS = (0.5, 4.0)
_SCATTER = 0.15  # in the logarithm: about what the correction for time leaves
_OUTLIER = 3 * _SCATTER
_CONVINCING = {"given": (0.2, 0.25), "sought": (0.11, 0.15)}  # misfit and outliers: a free line fits much by chance


def search_radius_m(points_m: Real) -> float:
    """The thesis's 100 m, or more where the points lie further apart."""
    apart_m = np.linalg.norm(points_m[:, None] - points_m[None], axis=2)
    nearest_m = np.where(apart_m > 1, apart_m, np.inf).min(axis=1)
    return max(SEARCH_RADIUS_M, 1.5 * float(np.median(np.nan_to_num(nearest_m, posinf=0.0))))


def grid_axes(points_m: Real, cells: int) -> tuple[Real, Real]:
    """East and north of square cells that cover the points with a margin."""
    low, high = points_m.min(axis=0), points_m.max(axis=0)
    margin_m = max(20.0, 0.1 * float((high - low).max()))
    step_m = (float((high - low).max()) + 2 * margin_m) / (cells - 1)
    east_m, north_m = (
        np.arange(a - margin_m, b + margin_m + step_m / 2, step_m) for a, b in zip(low, high, strict=True)
    )
    return east_m, north_m


def inverse_distance(points_m: Real, values: Real, east_m: Real, north_m: Real, radius_m: float) -> Real:
    """Shaped (north, east), and NaN beyond `radius_m` of every point.

    The weight is (1 / d - 1 / (2 radius))^2, which fades to nothing and so draws no circles.
    """
    distance_m = np.hypot(east_m[None, :, None] - points_m[:, 0], north_m[:, None, None] - points_m[:, 1])
    weights = np.maximum(1 / np.maximum(distance_m, 1e-6) - 0.5 / radius_m, 0) ** 2
    total = weights.sum(axis=2)
    return np.asarray(weights @ values / np.where(distance_m.min(axis=2) <= radius_m, total, np.nan))


@dataclass(frozen=True)
class LineSource:
    """level = level_at_100_m (distance / 100 m)^-exponent."""

    exponent: float
    level_at_100_m: float
    bearing_deg: float  # of the line, clockwise from north, under 180
    foot_m: tuple[float, float]  # the place on it that is nearest the middle of the points
    distance_m: Real  # of each point
    outlier: Mask  # points that another source, or the near field, takes far from the law
    misfit: float  # RMS in the logarithm, of the others
    convincing: bool


def fit_line_source(points_m: Real, levels: Real, line_m: Real | None = None) -> LineSource | None:
    """`line_m` is two places on the source. Without it the line is sought too; distance then trades with exponent."""
    if len(levels) < (_FEWEST_FOR_UNKNOWN_LINE if line_m is None else _FEWEST_FOR_GIVEN_LINE):
        return None
    middle_m, logs = points_m.mean(axis=0), np.log(levels)
    centred_m = points_m - middle_m
    if (reach_m := float(np.linalg.norm(centred_m, axis=1).max())) < 2 * _NEAREST_M:
        return None
    if line_m is None:
        angle, offset_m = _seek_line(centred_m, logs, reach_m)
    else:
        angle = float(np.arctan2(*(line_m[1] - line_m[0])[::-1]) + np.pi / 2)
        offset_m = float((line_m[0] - middle_m) @ [np.cos(angle), np.sin(angle)])
    distance_m = _distances(centred_m, np.array(angle), np.array(offset_m))
    intercept, exponent, residual = _power_law(distance_m, logs, rounds=20)
    outlier = np.abs(residual) > _OUTLIER
    misfit = float(np.sqrt(np.mean(residual[~outlier] ** 2))) if not outlier.all() else np.inf
    most_misfit, most_outliers = _CONVINCING["sought" if line_m is None else "given"]
    fits = _EXPONENTS[0] < exponent[0] < _EXPONENTS[1] and outlier.mean() <= most_outliers
    return LineSource(
        exponent=float(exponent[0]),
        level_at_100_m=float(np.exp(intercept[0])),
        bearing_deg=float(-np.degrees(angle) % 180),
        foot_m=(float(middle_m[0] + offset_m * np.cos(angle)), float(middle_m[1] + offset_m * np.sin(angle))),
        distance_m=distance_m,
        outlier=outlier,
        misfit=misfit,
        convincing=bool(fits and misfit < min(most_misfit, 0.3 * logs[~outlier].std())),
    )


def _distances(centred_m: Real, angle: Real, offset_m: Real) -> Real:
    """From lines whose normal points at `angle` from east, and which pass `offset_m` along it."""
    along_m = np.cos(angle)[..., None] * centred_m[:, 0] + np.sin(angle)[..., None] * centred_m[:, 1]
    return np.asarray(np.maximum(np.abs(offset_m[..., None] - along_m), _NEAREST_M))


def _power_law(distance_m: Real, logs: Real, rounds: int) -> tuple[Real, Real, Real]:
    """Least squares with Cauchy weights, along the last axis."""
    x, weights = np.log(distance_m / 100), np.ones(distance_m.shape)
    for _ in range(rounds):
        weights /= weights.sum(axis=-1, keepdims=True)
        mean_x, mean_y = ((weights * each).sum(axis=-1, keepdims=True) for each in (x, logs))
        spread = (weights * (x - mean_x) ** 2).sum(axis=-1, keepdims=True) + 1e-12
        exponent = np.clip(-(weights * (x - mean_x) * logs).sum(axis=-1, keepdims=True) / spread, *_EXPONENTS)
        intercept = mean_y + exponent * mean_x
        residual = logs - intercept + exponent * x
        weights = 1 / (1 + (residual / _SCATTER) ** 2)
    return intercept, exponent, residual


def _seek_line(centred_m: Real, logs: Real, reach_m: float) -> tuple[float, float]:
    """A coarse search of every direction and distance, then ever finer ones around the best."""
    angles, offsets_m = np.radians(np.arange(0, 360, 6.0)), reach_m * (np.geomspace(1, 6, 24) - 1)
    angle_step, offset_step_m = np.radians(6.0), 0.25 * reach_m
    for _ in range(8):
        angle, offset_m = (each.ravel() for each in np.meshgrid(angles, offsets_m))
        residual = _power_law(_distances(centred_m, angle, offset_m), logs, rounds=4)[2]
        best = int(np.argmin(np.log1p((residual / _SCATTER) ** 2).sum(axis=1)))
        steps = np.linspace(-1, 1, 9)
        angles, offsets_m = angle[best] + angle_step * steps, offset_m[best] + offset_step_m * steps
        angle_step, offset_step_m = angle_step / 2, offset_step_m / 2
    return float(angle[best]), float(offset_m[best])
