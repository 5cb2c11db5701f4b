"""Sums over the rows that share a peptide or a protein, where a value may be missing."""

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray

from pepcast.data import ragged

Matrix = NDArray[np.float64]
Vector = NDArray[np.float64]
# The number of each row's group. Every number from 0 to the largest occurs.
Groups = NDArray[np.int64]

_SHARE_ROUNDS = 10
# A whole is not worked out from a smaller share of it, whose noise it would multiply.
_LEAST_SHARE = 0.05


def number_groups(*keys: pd.Series) -> Groups:
    """Number the distinct combinations of `keys`, in the order in which they appear."""
    return keys[0].groupby(list(keys), sort=False).ngroup().to_numpy(np.int64)


def first_rows(groups: Groups) -> NDArray[np.int64]:
    return np.unique(groups, return_index=True)[1]


def group_sum(values: Matrix, groups: Groups) -> Matrix:
    """Add up each group's rows; NaN where all of them are."""
    sums = np.full((groups.max(initial=-1) + 1, values.shape[1]), np.nan)
    _add_to_groups(np.require(values, np.float64, ["C", "W"]), np.array(groups, np.int64), sums)
    return sums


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
    return values.sum(axis=1, where=np.isfinite(values)) / np.where(count > 0, count, np.nan)


def rows_by_group(groups: Groups) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Group `g` has the rows `order[offsets[g]:offsets[g + 1]]`."""
    return np.argsort(groups, kind="stable"), ragged.offsets_from_lengths(np.bincount(groups))


def sum_of_parts(intensity: Matrix, groups: Groups) -> Matrix:
    """Add up a precursor's fragments or a peptide's charges, making up for those that are missing.

    Each part is taken to have one share of the whole in all runs. With none missing, it is the sum.
    """
    order, offsets = rows_by_group(groups)
    wholes = np.empty((len(offsets) - 1, intensity.shape[1]))
    _sum_of_parts(
        np.require(intensity, np.float64, ["C", "W"]), order, offsets, np.ones(len(order)), wholes
    )
    return wholes


@njit(cache=True, nogil=True)
def _add_to_groups(values: Matrix, groups: Groups, sums: Matrix) -> None:
    for row in range(len(groups)):
        for column in range(values.shape[1]):
            if np.isnan(sums[groups[row], column]):
                sums[groups[row], column] = values[row, column]
            elif not np.isnan(values[row, column]):
                sums[groups[row], column] += values[row, column]


@njit(cache=True, nogil=True)
def _sum_of_parts(
    intensity: Matrix, order: NDArray, offsets: NDArray, shares: Vector, wholes: Matrix
) -> None:
    """Fit `shares` and `wholes` in turn."""
    for group in range(len(wholes)):
        parts = order[offsets[group] : offsets[group + 1]]
        for done in range(1, _SHARE_ROUNDS + 1):
            is_last = done == _SHARE_ROUNDS or len(parts) == 1
            for run in range(intensity.shape[1]):
                seen = seen_share = all_shares = 0.0
                for part in parts:
                    all_shares += float(shares[part])
                    if intensity[part, run] > 0:
                        seen += intensity[part, run]
                        seen_share += float(shares[part])
                wholes[group, run] = seen * all_shares / seen_share if seen > 0 else np.nan
                if is_last and seen_share < _LEAST_SHARE * all_shares:
                    wholes[group, run] = np.nan
            if is_last:
                break
            for part in parts:
                seen = of_whole = 0.0
                for run in range(intensity.shape[1]):
                    if intensity[part, run] > 0:
                        seen += intensity[part, run]
                        of_whole += wholes[group, run]
                shares[part] = seen / of_whole if seen > 0 else 0.0
