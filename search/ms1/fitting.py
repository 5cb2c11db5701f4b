"""Small fits to matches of which many are random."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_ROWS_AT_ONCE = 100_000
_T_AT_ZERO = 8 / (3 * np.pi * np.sqrt(5))


class ErrorMixture(NamedTuple):
    """Errors of true matches: a Gaussian that holds `share` of them, on a uniform `width`."""

    centre: float
    sigma: float
    share: float
    width: float

    def posterior(self, errors: NDArray) -> NDArray[np.float64]:
        """The chance that each error belongs to the Gaussian."""
        z = (errors - self.centre) / self.sigma
        true = self.share * np.exp(-0.5 * z * z) / (self.sigma * np.sqrt(2 * np.pi))
        return true / (true + (1 - self.share) / self.width)

    def refit(self, errors: NDArray) -> "ErrorMixture":
        """One step of expectation-maximisation."""
        weights = self.posterior(errors) + 1e-12
        centre = float(np.average(errors, weights=weights))
        sigma = float(np.sqrt(np.average((errors - centre) ** 2, weights=weights)))
        # The floors keep exact input, such as computed masses, from giving a width of zero.
        share = float(np.clip(weights.mean(), 0.01, 0.99))
        return ErrorMixture(centre, max(sigma, 1e-3 * self.width), share, self.width)


def fit_peak(errors: NDArray, width: float, centre: float = 0.0) -> ErrorMixture:
    """Fit the sum of a Gaussian near `centre` and a uniform distribution to at least one error."""
    peak = ErrorMixture(centre, width / 20, 0.5, width)
    for _ in range(40):
        peak = peak.refit(errors)
    return peak


def log_t_density(errors: NDArray, sigma: float | NDArray) -> NDArray[np.float64]:
    """Student's t with 5 degrees of freedom: real errors have longer tails than a Gaussian."""
    return np.log(_T_AT_ZERO / sigma) - 3 * np.log1p((errors / sigma) ** 2 / 5)


def ridge(design: NDArray, values: NDArray, weights: NDArray, penalty: float) -> NDArray:
    weighted = design.T * weights
    return np.linalg.solve(weighted @ design + penalty * np.eye(design.shape[1]), weighted @ values)


def linear_spline_basis(values: NDArray, knots: NDArray) -> NDArray[np.float64]:
    """The basis of lines that bend at `knots` and are flat beyond them."""
    return np.column_stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))])


def cross_fit(
    design: Callable[[NDArray], NDArray],
    folds: NDArray[np.int64],
    examples: NDArray[np.int64],
    fit: Callable[[NDArray, NDArray[np.bool_]], NDArray],
) -> NDArray[np.float64]:
    """Give every row the value of a linear model that saw no example of its fold.

    `design(rows)` makes their columns. `fit(columns, used)` returns the coefficients for the
    columns of the `used` ones among the rows `examples`.
    """
    columns = design(examples)
    others = (folds[examples] != fold for fold in range(folds.max() + 1))
    coefficients = np.column_stack([fit(columns[used], used) for used in others])
    values = np.empty(len(folds))
    for start in range(0, len(folds), _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(folds)))
        values[rows] = (design(rows) @ coefficients)[rows - start, folds[rows]]
    return values
