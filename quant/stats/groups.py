"""Sums over the rows that share a peptide or a protein, where a value may be missing."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Matrix = NDArray[np.float64]
# The number of each row's group. Every number from 0 to the largest occurs.
Groups = NDArray[np.int64]


def number_groups(*keys: pd.Series) -> Groups:
    """Number the distinct combinations of `keys`, in the order in which they appear."""
    return keys[0].groupby(list(keys), sort=False).ngroup().to_numpy(np.int64)


def first_rows(groups: Groups) -> NDArray[np.int64]:
    return np.unique(groups, return_index=True)[1]


def group_sum(values: Matrix, groups: Groups) -> Matrix:
    """Add up each group's rows; NaN where all of them are."""
    return pd.DataFrame(values).groupby(groups).sum(min_count=1).to_numpy(copy=True)


def group_median(values: Matrix, groups: Groups) -> Matrix:
    return pd.DataFrame(values).groupby(groups).median().to_numpy(copy=True)


def group_mean(values: Matrix, weights: Matrix, groups: Groups) -> Matrix:
    """Average each group's rows. `weights` broadcasts against `values`."""
    return group_sum(values * weights, groups) / group_sum(values * 0 + weights, groups)


def row_count(values: Matrix) -> NDArray[np.int64]:
    return np.isfinite(values).sum(axis=1)


def row_mean(values: Matrix) -> NDArray[np.float64]:
    """Like `np.nanmean`, without its warning of an empty row."""
    count = row_count(values)
    return np.nansum(values, axis=1) / np.where(count > 0, count, np.nan)
