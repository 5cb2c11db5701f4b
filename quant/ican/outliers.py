"""Grubbs' test, for the frames of each peptide and for the peptides of each protein."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from pepcast.quant.stats.groups import Groups


def grubbs_outliers(values: NDArray[np.float64], groups: Groups, p: float) -> NDArray[np.bool_]:
    """Mark outliers in each group: two-sided, one at a time, while three or more values remain."""
    outlier = np.zeros(len(values), bool)
    left = pd.Series(values).dropna()
    while p > 0 and len(left):
        group = left.groupby(groups[left.index])
        spread = group.transform("std")
        distance = (left - group.transform("mean")).abs() / spread.where(spread > 1e-9)
        excess = distance - critical_distance(group.transform("size").to_numpy(), p)
        excess = excess[excess > 0]
        worst = excess.groupby(groups[excess.index]).idxmax().to_numpy(np.int64)
        outlier[worst] = True
        left = left[np.isin(groups[left.index], groups[worst]) & ~outlier[left.index]]
    return outlier


def critical_distance(size: NDArray[np.int64], p: float) -> NDArray[np.float64]:
    """How many standard deviations from the mean make an outlier; NaN below three values."""
    sizes, back = np.unique(size, return_inverse=True)
    n = np.where(sizes >= 3, sizes, np.nan)
    t_squared = special.stdtrit(n - 2, p / (2 * n)) ** 2
    return ((n - 1) / np.sqrt(n) * np.sqrt(t_squared / (n - 2 + t_squared)))[back]
