"""Pair peptides with features by mass, and say how often that happens by chance."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged

_CROWD_PPM = 40.0
_MASS_BINS, _TIME_BINS = 10, 30


def match_masses(masses: NDArray, features: pd.DataFrame, ppm: float) -> pd.DataFrame:
    """List every `peptide` and `feature` (row numbers) within `ppm`, by peptide.

    `crowd` is the number of features to a ppm around the peptide's mass.
    """
    order = np.argsort(features["mass"].to_numpy(), kind="stable").astype(np.int32)
    measured = features["mass"].to_numpy()[order]
    low, high, below, above = (
        np.searchsorted(measured, masses * (1 + shift * 1e-6))
        for shift in (-ppm, ppm, -ppm - _CROWD_PPM, ppm + _CROWD_PPM)
    )
    place, offsets = ragged.gather_spans(low, high - low)
    peptide = ragged.row_of_each(offsets).astype(np.int32)
    columns = {
        "peptide": peptide,
        "feature": order[place],
        "ppm": ((measured[place] / masses[peptide] - 1) * 1e6).astype(np.float32),
        "crowd": ((above - below) / (2 * (ppm + _CROWD_PPM))).astype(np.float32)[peptide],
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
    random = matches["crowd"].to_numpy() * time_density(features)[matches["feature"]]
    true = _log_density(matches["mass_error"].to_numpy(), mass_sigma)
    return true + _log_density(matches["rt_error"].to_numpy(), rt_sigma) - np.log(random)


def _log_density(errors: NDArray, sigma: float) -> NDArray[np.float64]:
    """Student's t with 5 degrees of freedom: real errors have longer tails than a Gaussian."""
    return np.log(0.3796 / sigma) - 3 * np.log1p((errors / sigma) ** 2 / 5)
