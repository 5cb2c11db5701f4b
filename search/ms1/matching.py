"""Pair peptides with features by mass, and say how often that happens by chance."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.search.ms1.fitting import log_t_density

_DENSITY_PPM = 40.0
_MASS_BINS, _TIME_BINS = 10, 30


def match_masses(masses: NDArray, features: pd.DataFrame, ppm: float) -> pd.DataFrame:
    """List every `peptide` and `feature` (row numbers) within `ppm`, by peptide.

    `feature_density` is the number of features to a ppm around the peptide's mass.
    """
    order = np.argsort(features["mass"].to_numpy(), kind="stable").astype(np.int32)
    measured = features["mass"].to_numpy()[order]
    # Looking masses up in ascending order keeps the features in the processor's cache.
    ascending, bounds = np.argsort(masses), np.empty((4, len(masses)), np.int64)
    shifts = np.array([-ppm, ppm, -ppm - _DENSITY_PPM, ppm + _DENSITY_PPM])[:, None]
    bounds[:, ascending] = np.searchsorted(measured, masses[ascending] * (1 + shifts * 1e-6))
    low, high, below, above = bounds
    position, offsets = ragged.gather_spans(low, high - low)
    peptide = ragged.row_of_each(offsets).astype(np.int32)
    columns = {
        "peptide": peptide,
        "feature": order[position],
        "ppm": ((measured[position] / masses[peptide] - 1) * 1e6).astype(np.float32),
        "feature_density": ((above - below) / (2 * (ppm + _DENSITY_PPM))).astype(np.float32)[
            peptide
        ],
    }
    return pd.DataFrame(columns, copy=False)


def time_density(features: pd.DataFrame) -> NDArray[np.float64]:
    """For each feature, the share of those of like mass that elute in a minute around it."""
    rt = features["rt"].to_numpy()
    step = np.ptp(rt) / _TIME_BINS
    column = np.minimum((rt - rt.min()) / step, _TIME_BINS - 1).astype(np.int64)
    row = (features["mass"].rank(method="first").to_numpy(np.int64) - 1) * _MASS_BINS // len(rt)
    counts = np.ones((_MASS_BINS, _TIME_BINS))
    np.add.at(counts, (row, column), 1)
    return (counts / counts.sum(axis=1, keepdims=True))[row, column] / step


def log_error_ratio(
    matches: pd.DataFrame, features: pd.DataFrame, mass_sigma: float, rt_sigma: float
) -> NDArray[np.float64]:
    """How much denser a true match is than a random one at its `mass_error` and `rt_error`."""
    random = matches["feature_density"].to_numpy() * time_density(features)[matches["feature"]]
    true = log_t_density(matches["mass_error"].to_numpy(), mass_sigma)
    return true + log_t_density(matches["rt_error"].to_numpy(), rt_sigma) - np.log(random)
