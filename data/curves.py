"""One robust curve fit, for putting retention times of one scale on another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

MIN_POINTS = 3
_MAX_KNOTS = 30
_POINTS_PER_KNOT = 12
# Fewer points get a straight line.
FEWEST_FOR_A_CURVE = 2 * _POINTS_PER_KNOT
_FEWEST_FOR_GENTLE = 50
_MAX_POINTS = 20_000
_STIFFNESS = (0.03, 0.3, 3.0, 30.0, 1e3, 1e6)


@dataclass(frozen=True)
class Curve:
    """A line through the knots (`x`, `y`), continued at its overall slope beyond them."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    # Robust standard deviation of the points about the curve.
    spread: float = 0.0

    def __call__(self, values: ArrayLike) -> NDArray[np.float64]:
        at = np.asarray(values, dtype=np.float64)
        width = self.x[-1] - self.x[0]
        slope = (self.y[-1] - self.y[0]) / width if width > 0 else 0.0
        return np.interp(at, self.x, self.y) + slope * (at - np.clip(at, self.x[0], self.x[-1]))


def robust_spread(residuals: NDArray) -> float:
    """The standard deviation about zero, from the median absolute residual."""
    return float(1.4826 * np.median(np.abs(residuals)))


def inlier_weights(residuals: NDArray, least_spread: float = 0.0) -> NDArray[np.float64]:
    """Tukey's biweight: 1 for a point on the fit, 0 for an outlier."""
    spread = max(robust_spread(residuals), least_spread)
    limit = max(4.685 * spread, 1e-9 * float(np.abs(residuals).max()), 1e-300)
    return np.square(1 - np.square(np.minimum(np.abs(residuals), limit) / limit))


def fit_curve(x: ArrayLike, y: ArrayLike, *, monotone: bool = True) -> Curve:
    """Fit y as a smooth function of x, rising if `monotone`, through up to a third of outliers.

    Pairs with a NaN are ignored. Raises ValueError for fewer than MIN_POINTS.
    """
    xs, ys = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    known = np.isfinite(xs) & np.isfinite(ys)
    if known.sum() < MIN_POINTS:
        raise ValueError(f"a curve needs at least {MIN_POINTS} points, got {known.sum()}")
    order = np.lexsort((ys[known], xs[known]))[:: -(-int(known.sum()) // _MAX_POINTS)]
    xs, ys = xs[known][order], ys[known][order]
    knots = _knots(xs)
    if len(knots) < 2:
        return Curve(knots, np.array([np.median(ys)]), robust_spread(ys - np.median(ys)))
    basis = np.column_stack([np.interp(xs, knots, unit) for unit in np.eye(len(knots))])
    fitted = _resistant_start(xs, ys)
    least = _spread_of_few(ys - fitted) if len(xs) < FEWEST_FOR_A_CURVE else 0.0
    for step in range(10):
        # Gentle weights first: the flat end of a gradient must not be written off as outliers.
        gently = step < 7 and len(xs) >= _FEWEST_FOR_GENTLE
        weights = _gentle_weights(ys - fitted) if gently else inlier_weights(ys - fitted, least)
        heights = _smooth(basis, knots, ys, weights)
        fitted = basis @ heights
    if monotone:
        heights = (np.maximum.accumulate(heights) + np.minimum.accumulate(heights[::-1])[::-1]) / 2
    return Curve(knots, heights, max(robust_spread(ys - basis @ heights), least))


def _spread_of_few(residuals: NDArray) -> float:
    """A line passes through two points and near a third by chance, so the median is far too low."""
    count = len(residuals)
    past_half = np.sort(np.abs(residuals))[(count + 1) // 2]
    return float(1.25 * past_half * count / (count - 2))


def _gentle_weights(residuals: NDArray) -> NDArray[np.float64]:
    """Huber's: a far point still pulls, but no harder than a near one."""
    near = max(robust_spread(residuals), 1e-300)
    return near / np.maximum(np.abs(residuals), near)


def _knots(xs: NDArray) -> NDArray:
    """Halfway between even spacing and quantiles, so that sparse ends can still bend."""
    shares = np.linspace(0, 1, int(np.clip(len(xs) // _POINTS_PER_KNOT + 1, 2, _MAX_KNOTS)))
    low, high = np.quantile(xs, [0.002, 0.998])
    knots = (np.quantile(xs, shares) + low + shares * (high - low)) / 2
    knots[[0, -1]] = xs[0], xs[-1]
    return np.unique(knots)


def _resistant_start(xs: NDArray, ys: NDArray) -> NDArray:
    """Siegel's repeated-median line, bent through the medians of its residuals."""
    step = max(len(xs) // 300, 1)
    run, rise = (values[::step, None] - values[::step] for values in (xs, ys))
    slopes = np.ma.masked_array(rise / np.where(run == 0, 1, run), run == 0)
    slope = float(np.ma.filled(np.ma.median(np.ma.median(slopes, axis=1)), 0.0))
    bins = np.array_split(np.arange(len(xs)), int(np.clip(len(xs) // 25, 1, _MAX_KNOTS)))
    centres = [np.median(xs[rows]) for rows in bins]
    offsets = [np.median(ys[rows] - slope * xs[rows]) for rows in bins]
    return slope * xs + np.interp(xs, centres, offsets)


def _smooth(basis: NDArray, knots: NDArray, ys: NDArray, weights: NDArray) -> NDArray:
    """Penalised least squares; generalised cross-validation decides how far it may bend."""
    gaps = np.diff(knots) / np.diff(knots).mean()
    bends = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
    gram, moment = basis.T @ (basis * weights[:, None]), basis.T @ (weights * ys)
    fits = []
    for stiffness in _STIFFNESS:
        inverse = np.linalg.pinv(gram + stiffness * bends.T @ bends, hermitian=True)
        heights = inverse @ moment
        freedom = max(weights.sum() - 1.4 * np.trace(inverse @ gram), 0.5)
        fits.append((weights @ np.square(ys - basis @ heights) / freedom**2, heights))
    return min(fits, key=lambda fit: fit[0])[1]
