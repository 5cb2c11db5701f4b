"""Corrections of p-values for the number of tests."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

# More ions than this make a protein no more credible.
_MAX_WEIGHT = 4
_IN_STATSMODELS = {"bh": "fdr_bh", "holm": "holm"}


def correct(p_values: NDArray[np.float64], method: str, ions: ArrayLike = 1) -> NDArray[np.float64]:
    """Adjust p-values. NaN is no test: it does not count, and stays NaN.

    `weighted_bh` shares the error rate out by the number of `ions` behind each test (Genovese
    et al. 2006): a lone ion may be misidentified, which no replicate reveals.
    """
    tested = np.flatnonzero(np.isfinite(p_values))
    if method == "weighted_bh":
        weights = np.broadcast_to(np.clip(ions, 1, _MAX_WEIGHT), p_values.shape)
        mean = weights[tested].mean() if len(tested) else 1
        return np.maximum(correct(p_values * mean / weights, "bh"), p_values)
    order = tested[np.argsort(p_values[tested], kind="stable")]
    adjusted = p_values.copy()
    if method == "sequential_fisher":
        adjusted[order] = _sequential_fisher(p_values[order])
    elif method != "none" and len(order):
        from statsmodels.stats.multitest import multipletests

        adjusted[order] = multipletests(p_values[order], method=_IN_STATSMODELS[method])[1]
    return adjusted


def _sequential_fisher(ascending: NDArray[np.float64]) -> NDArray[np.float64]:
    """While Fisher's combined test of the p-values that are left rejects, take out the smallest."""
    logs = np.log(np.maximum(ascending, np.finfo(np.float64).tiny))
    statistics = -2 * np.cumsum(logs[::-1])[::-1]
    combined = special.chdtrc(2 * np.arange(len(ascending), 0, -1), statistics)
    adjusted = np.maximum.accumulate(np.maximum(combined, ascending))
    # Equal p-values stand or fall together.
    return adjusted[np.searchsorted(ascending, ascending, "right") - 1]
