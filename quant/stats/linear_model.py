"""One linear model, fitted to each row of a matrix on the values that the row has."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import special

from pepcast.quant.stats.groups import Groups, Matrix, Vector

# What is smaller than this share of a sum of squares is rounding error.
_ROUNDING = 1e-10
# Rows are fitted in blocks whose cross products have about this many cells.
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class LinearModel:
    """value = columns × coefficients + an intercept for each block, such as each subject.

    `columns`, `blocks` and `units` have a row for each sample. The samples of one unit are not
    independent, and are averaged into one observation; those of unit -1 are left out. The
    `contrast` weighs the first columns, which are the ones tested; the rest are adjusted for.
    """

    columns: Matrix
    blocks: Groups
    units: Groups
    contrast: Vector

    @property
    def samples(self) -> NDArray[np.bool_]:
        return self.units >= 0

    def without_tested(self) -> "LinearModel":
        columns = self.columns.copy()
        columns[:, : len(self.contrast)] = 0
        return replace(self, columns=columns)


class Fit(NamedTuple):
    """For each row: the contrast's `effect`, NaN if its values do not determine it.

    The effect's variance is `scale` times the residual `variance`.
    """

    effect: Vector
    scale: Vector
    squares: Vector
    df: Vector

    @property
    def variance(self) -> Vector:
        return self.squares / np.where(self.df > 0, self.df, np.nan)


def fit_rows(values: Matrix, model: LinearModel) -> Fit:
    """Least squares for each row of a row-by-sample matrix, in which NaN is missing."""
    columns = np.ascontiguousarray(model.columns, np.float64)
    contrast = np.pad(model.contrast, (0, columns.shape[1] - len(model.contrast)))
    samples = np.flatnonzero(model.samples)
    samples = samples[np.lexsort((model.units[samples], model.blocks[samples]))]
    order = samples, model.units[samples].astype(np.int64), model.blocks[samples].astype(np.int64)
    width = columns.shape[1] + 1
    step = max(_CELLS_AT_ONCE // max(width**2, len(columns)), 1)
    parts = []
    for start in range(0, max(len(values), 1), step):
        rows = np.array(values[start : start + step], np.float64, order="C")
        products, within = np.zeros((len(rows), width, width)), np.zeros(len(rows))
        _cross_products(rows, columns, *order, products, within)
        parts.append(_solve(products, within, contrast))
    return Fit(*map(np.concatenate, zip(*parts, strict=True)))


def t_test(effect: Vector, error: Vector, df: Vector, margin: float = 0) -> Vector:
    """Two-sided p-values that an effect is larger than `margin` (McCarthy and Smyth 2009).

    Replicates that agree exactly were filled in or counted, and show no spread to test against.
    """
    error = np.where(error > 0, error, np.nan)
    distance = np.abs(effect)
    return special.stdtr(df, (margin - distance) / error) + special.stdtr(
        df, -(margin + distance) / error
    )


def f_test(full: Fit, reduced: Fit, variance: Vector, df: Vector) -> Vector:
    """p-values that the columns which the `reduced` model lacks explain anything."""
    tested = np.where(reduced.df > full.df, reduced.df - full.df, np.nan)
    explained = np.maximum(reduced.squares - full.squares, 0) / tested
    return special.fdtrc(tested, df, explained / np.where(variance > 0, variance, np.nan))


def _solve(products: NDArray[np.float64], within: Vector, contrast: Vector) -> Fit:
    """The last row and column of each of `products` are those of the values."""
    gram, moments, total = products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1]
    roots, axes = np.linalg.eigh(gram)
    # Columns are on a scale of 1, so a root this small is a direction without data.
    known = roots > _ROUNDING * np.maximum(roots[:, -1:], 1)
    inverse = known / np.where(known, roots, 1)
    weights, moments = contrast @ axes, np.einsum("ri,rij->rj", moments, axes)
    is_determined = (weights**2 * ~known).sum(axis=1) <= _ROUNDING * (contrast @ contrast)
    squares = total - (moments**2 * inverse).sum(axis=1)
    return Fit(
        np.where(is_determined, (weights * moments * inverse).sum(axis=1), np.nan),
        np.where(is_determined, (weights**2 * inverse).sum(axis=1), np.nan),
        np.where(squares > _ROUNDING * total, squares, 0),
        within - known.sum(axis=1),
    )


@njit(cache=True, nogil=True)
def _cross_products(
    values: Matrix,
    columns: Matrix,
    samples: NDArray,
    units: NDArray,
    blocks: NDArray,
    products: NDArray[np.float64],
    within: Vector,
) -> None:
    """Add up each row's `products` of columns and values, and degrees of freedom `within` blocks.

    Centring each block fits its intercept, so 250 subjects cost no more than one. `samples` are
    in order of their `blocks` and `units`.
    """
    width = columns.shape[1] + 1
    unit_sum, block_mean, deviation = np.zeros(width), np.zeros(width), np.zeros(width)
    for row in range(len(values)):
        in_unit = in_block = 0
        for at in range(len(samples)):
            sample = samples[at]
            if np.isfinite(values[row, sample]):
                for i in range(width - 1):
                    unit_sum[i] += columns[sample, i]
                unit_sum[-1] += values[row, sample]
                in_unit += 1
            is_last = at + 1 == len(samples)
            if in_unit > 0 and (is_last or units[at + 1] != units[at]):
                # Welford's update of the block's mean and cross products.
                in_block += 1
                for i in range(width):
                    deviation[i] = unit_sum[i] / in_unit - block_mean[i]
                    block_mean[i] += deviation[i] / in_block
                    unit_sum[i] = 0.0
                if in_block > 1:
                    within[row] += 1
                    share = (in_block - 1) / in_block
                    for i in range(width):
                        for j in range(width):
                            products[row, i, j] += share * deviation[i] * deviation[j]
                in_unit = 0
            if is_last or blocks[at + 1] != blocks[at]:
                in_block = 0
                for i in range(width):
                    block_mean[i] = 0.0
