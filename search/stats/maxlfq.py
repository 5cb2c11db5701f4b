"""MaxLFQ: a protein's intensity in each run, from the ratios of its ions between runs."""

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import ArrayLike, NDArray

# Pairs of runs whose ratios are sorted side by side: few enough to stay in the processor's cache.
_PAIRS_AT_ONCE = 128
# The fit ends when its squared residual has fallen to this share, near the limit of rounding.
_CONVERGED = 1e-22


def maxlfq(intensities: pd.DataFrame, proteins: ArrayLike) -> pd.DataFrame:
    """Turn an ion-by-run table (linear; NaN or 0 if missing) into a protein-by-run table.

    The runs are not normalised. A protein's values add up to the sum of its ions'.
    """
    values = intensities.to_numpy()
    rows_of = pd.Series(np.arange(len(values))).groupby(np.asarray(proteins)).indices
    profiles = np.full((len(rows_of), values.shape[1]), np.nan)
    for profile, rows in zip(profiles, rows_of.values(), strict=True):
        ions = values[rows].astype(np.float64)
        ions = np.where(ions > 0, ions, np.nan)
        totals = np.nansum(ions, axis=0)
        seen = totals > 0
        profile[seen] = totals[seen] if len(rows) == 1 else _profile(ions[:, seen], totals[seen])
    return pd.DataFrame(profiles, list(rows_of), intensities.columns)


def _profile(ions: NDArray[np.float64], totals: NDArray[np.float64]) -> NDArray[np.float64]:
    count = len(totals)
    linked, ratio_sums = np.zeros((count, count)), np.zeros(count)
    _median_ratios(np.ascontiguousarray(np.log(ions)), linked, ratio_sums)
    levels = np.exp(_least_squares(linked, ratio_sums))
    # Runs that share no ion, even through others, have no ratio: each set keeps its own total.
    sets = _linked_sets(linked)
    return levels * (np.bincount(sets, totals) / np.bincount(sets, levels))[sets]


@njit(cache=True, nogil=True)
def _median_ratios(logs: NDArray, linked: NDArray, ratio_sums: NDArray) -> None:
    """Mark the pairs of runs that share an ion, and sum each run's median log ratios."""
    ions, runs = logs.shape
    ratios = np.empty((ions, _PAIRS_AT_ONCE))
    shared = np.empty(_PAIRS_AT_ONCE, np.int64)
    for run in range(runs):
        for start in range(run + 1, runs, _PAIRS_AT_ONCE):
            pairs, filled = min(_PAIRS_AT_ONCE, runs - start), 0
            shared[:] = 0
            for ion in range(ions):
                own = logs[ion, run]
                if np.isnan(own):
                    continue
                others, row = logs[ion, start:], ratios[filled]
                for pair in range(pairs):
                    ratio = own - others[pair]
                    shared[pair] += not np.isnan(ratio)
                    row[pair] = np.inf if np.isnan(ratio) else ratio
                filled += 1
            _sort_columns(ratios, filled, pairs)
            for pair in range(pairs):
                count, other = shared[pair], start + pair
                if count:
                    median = (ratios[(count - 1) // 2, pair] + ratios[count // 2, pair]) / 2
                    ratio_sums[run] += median
                    ratio_sums[other] -= median
                    linked[run, other] = linked[other, run] = 1


@njit(cache=True, nogil=True)
def _sort_columns(values: NDArray, rows: int, columns: int) -> None:
    """Batcher's merge exchange. Its steps do not depend on the values, so they are vectorised."""
    top = 1
    while 2 * top < rows:
        top *= 2
    bit = top
    while bit > 0:
        merged, wanted, distance = top, 0, bit
        while distance > 0:
            for row in range(rows - distance):
                if row & bit == wanted:
                    upper, lower = values[row], values[row + distance]
                    for column in range(columns):
                        first, second = upper[column], lower[column]
                        upper[column], lower[column] = min(first, second), max(first, second)
            merged, wanted, distance = merged // 2, bit, merged - bit
        bit //= 2


@njit(cache=True, nogil=True, fastmath=True)
def _least_squares(linked: NDArray, ratio_sums: NDArray) -> NDArray:
    """The log levels that best fit the ratios, by conjugate gradients: few steps if well linked."""
    runs = len(ratio_sums)
    levels, product = np.zeros(runs), np.zeros(runs)
    residual, direction = ratio_sums.copy(), ratio_sums.copy()
    error = _dot(residual, residual)
    enough = _CONVERGED * max(error, 1.0)
    for _ in range(4 * runs):
        if error <= enough:
            break
        for run in range(runs):
            total = 0.0
            for other in range(runs):
                total += linked[run, other] * (direction[run] - direction[other])
            product[run] = total
        step = error / _dot(direction, product)
        for run in range(runs):
            levels[run] += step * direction[run]
            residual[run] -= step * product[run]
        before, error = error, _dot(residual, residual)
        for run in range(runs):
            direction[run] = residual[run] + error / before * direction[run]
    return levels


@njit(cache=True, nogil=True)
def _dot(first: NDArray, second: NDArray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@njit(cache=True, nogil=True)
def _linked_sets(linked: NDArray) -> NDArray:
    """Number the connected sets of runs."""
    runs = len(linked)
    sets, waiting = np.full(runs, -1), np.empty(runs, np.int64)
    found = 0
    for first in range(runs):
        if sets[first] >= 0:
            continue
        sets[first], waiting[0], count = found, first, 1
        while count:
            count -= 1
            run = waiting[count]
            for other in range(runs):
                if sets[other] < 0 and linked[run, other]:
                    sets[other], waiting[count] = found, other
                    count += 1
        found += 1
    return sets
