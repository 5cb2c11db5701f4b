"""Put the retention times of several runs on one scale."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.calibration import Curve, fit_curve

MIN_SHARED_PEPTIDES = 20
# Runs that scatter by more than this share of the gradient differ in their chemistry.
_WIDEST_SCATTER = 0.08


def align_runs(
    peptides: pd.Series, rt: NDArray[np.float64], runs: Sequence[NDArray[np.int64]]
) -> tuple[NDArray[np.float64], list[list[int]]]:
    """Map each run, given by its rows, onto the largest; also tell which runs now share a scale.

    A run joins through any that have joined before it, as neighbouring fractions do. Runs that
    cannot join form groups of their own. Each group starts with its reference run.
    """
    codes, distinct = pd.factorize(peptides)
    medians = [pd.Series(rt[rows]).groupby(codes[rows]).median().dropna() for rows in runs]
    waiting = sorted(
        (i for i in range(len(runs)) if len(medians[i])), key=lambda i: -len(medians[i])
    )
    aligned, groups = rt.copy(), []
    while waiting:
        group = [waiting.pop(0)]
        reference = np.full(len(distinct), np.nan)
        reference[medians[group[0]].index] = medians[group[0]]
        size = 0
        while size < len(group):
            size = len(group)
            for run in list(waiting):
                known, times = medians[run].index.to_numpy(), medians[run].to_numpy()
                if curve := mapping_curve(times, reference[known]):
                    aligned[runs[run]] = curve(rt[runs[run]])
                    new = np.isnan(reference[known])
                    reference[known[new]] = curve(times[new])
                    waiting.remove(run)
                    group.append(run)
        groups.append(group)
    return aligned, groups


def mapping_curve(times: NDArray, reference: NDArray) -> Curve | None:
    """Fit one scale to the other; None if too few peptides have both, or they scatter."""
    shared = np.isfinite(times) & np.isfinite(reference)
    if shared.sum() < MIN_SHARED_PEPTIDES:
        return None
    curve = fit_curve(times[shared], reference[shared])
    span = np.ptp(np.quantile(reference[shared], [0.01, 0.99]))
    return curve if curve.spread < _WIDEST_SCATTER * span else None
