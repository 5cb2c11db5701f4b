"""Put the retention times of several runs' identifications on one scale."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.alignment import MIN_SHARED_PEPTIDES, Observed, aligned_groups, mapping_curve

__all__ = ["MIN_SHARED_PEPTIDES", "align_runs", "mapping_curve"]


def align_runs(
    peptides: pd.Series, rt: NDArray[np.float64], runs: Sequence[NDArray[np.int64]]
) -> tuple[NDArray[np.float64], list[list[int]]]:
    """Map each run, given by its rows, onto the largest; also tell which runs now share a scale."""
    codes, distinct = pd.factorize(peptides)
    medians = (pd.Series(rt[rows]).groupby(codes[rows]).median().dropna() for rows in runs)
    observed = [Observed(each.index.to_numpy(), each.to_numpy()) for each in medians]
    aligned, groups = rt.copy(), list(aligned_groups(observed, len(distinct)))
    for group in groups:
        for run, curve in group.items():
            aligned[runs[run]] = curve(rt[runs[run]])
    return aligned, [list(group) for group in groups]
