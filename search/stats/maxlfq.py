"""MaxLFQ: a protein's intensity in each run, from the ratios of its ions between runs."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


def maxlfq(intensities: pd.DataFrame, proteins: ArrayLike) -> pd.DataFrame:
    """Turn an ion-by-run table (linear; NaN or 0 if missing) into a protein-by-run table.

    The runs are not normalised. A protein's values add up to the sum of its ions'.
    """
    values = intensities.to_numpy(np.float64)
    logs = np.log(np.where(values > 0, values, np.nan))
    rows_of = pd.Series(np.arange(len(logs))).groupby(np.asarray(proteins)).indices
    profiles = np.array([_profile(logs[rows]) for rows in rows_of.values()])
    shape = (len(rows_of), logs.shape[1])
    return pd.DataFrame(profiles.reshape(shape), list(rows_of), intensities.columns)


def _profile(logs: NDArray[np.float64]) -> NDArray[np.float64]:
    totals = np.nansum(np.exp(logs), axis=0)
    if min(logs.shape) == 1:
        return np.where(totals > 0, totals, np.nan)
    ratios, linked = _median_ratios(logs)
    laplacian = np.diag(linked.sum(axis=1)) - linked.astype(np.float64)
    levels = np.exp(np.linalg.lstsq(laplacian, ratios.sum(axis=1))[0])
    # Runs that share no ion, even through others, have no ratio: each set keeps its own total.
    together = linked
    for _ in range(len(linked).bit_length()):
        together = together @ together
    with np.errstate(invalid="ignore"):
        return levels * (together @ totals) / (together @ levels)


def _median_ratios(logs: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The median log ratio of each pair of runs (0 if it has none), and which pairs have one."""
    differences = np.sort(logs[:, :, None] - logs[:, None, :], axis=0)
    counts = np.isfinite(differences).sum(axis=0)
    middle = np.stack([np.maximum(counts - 1, 0) // 2, counts // 2])
    return np.nan_to_num(np.take_along_axis(differences, middle, axis=0).mean(axis=0)), counts > 0
