"""Put the retention times of several runs' identifications on one scale."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.alignment import MIN_SHARED_PEPTIDES, Observed, aligned_groups

# The last peptides of fractions elute within this factor of each other.
_SAME_SPAN = 1.5
# As a share of that last time. A short slice of two runs fits no curve, yet its times agree.
_SAME_TIME = 0.05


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


def on_other_gradient(
    peptides: pd.Series, rt: NDArray[np.float64], rows: NDArray, others: NDArray
) -> bool:
    """Whether two sets of rows that could not be aligned are plainly no fractions of one method."""
    own, theirs = (
        pd.Series(rt[each]).groupby(peptides.iloc[each].to_numpy()).median()
        for each in (rows, others)
    )
    if min(len(own), len(theirs)) < MIN_SHARED_PEPTIDES:
        return False
    early, late = sorted(times.quantile(0.95) for times in (own, theirs))
    apart = (own - theirs).dropna().abs()
    if len(apart) >= MIN_SHARED_PEPTIDES:
        return bool(apart.median() > _SAME_TIME * late)
    return bool(late > _SAME_SPAN * early)
