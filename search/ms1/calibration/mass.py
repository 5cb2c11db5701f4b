"""Find a run's mass error: its offset, then its trends."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.ms1.fitting import ErrorMixture, cross_fit, linear_spline_basis, ridge

_BINS = 80
_KNOTS = 6


def find_offset(matches: pd.DataFrame, decoy: NDArray[np.bool_], ppm: float) -> float:
    """The mass error at which the matches of targets most outnumber those of decoys."""
    edges = np.linspace(-ppm, ppm, _BINS + 1)
    centres = (edges[:-1] + edges[1:]) / 2
    errors, weights = matches["ppm"].to_numpy(), 1 / matches["feature_density"].to_numpy(np.float64)
    excess = np.histogram(errors, edges, weights=np.where(decoy, -weights, weights))[0]
    # The width of the peak is not known yet; the filter that fits it gives the highest ratio.
    sigmas = ppm * np.array([0.04, 0.08, 0.16, 0.32])[:, None, None]
    filters = np.exp(-0.5 * ((centres[:, None] - centres) / sigmas) ** 2)
    ratio = filters @ excess / np.linalg.norm(filters, axis=2)
    return float(centres[ratio.max(axis=0).argmax()])


def fit_mass_trends(
    matches: pd.DataFrame,
    features: pd.DataFrame,
    folds: NDArray[np.int64],
    trusted: NDArray[np.int64],
    peak: ErrorMixture,
) -> NDArray[np.float64]:
    """The expected `ppm` of each match, as smooth functions of m/z, time and intensity.

    It is learned from the `trusted` matches of the other `folds` (one for each match).
    """
    ranks = features[["mz", "rt", "intensity"]].rank(pct=True).fillna(0.5).to_numpy()
    columns = np.hstack([linear_spline_basis(rank, np.linspace(0, 1, _KNOTS)) for rank in ranks.T])
    feature = matches["feature"].to_numpy()
    errors = matches["ppm"].to_numpy(np.float64)[trusted] - peak.centre

    def fit(design: NDArray, used: NDArray[np.bool_]) -> NDArray:
        scatter, residuals = peak._replace(centre=0.0), errors[used]
        for _ in range(5):
            coefficients = ridge(design, errors[used], scatter.posterior(residuals), 10.0)
            residuals = errors[used] - design @ coefficients
            scatter = scatter.refit(residuals)
        return coefficients

    return peak.centre + cross_fit(lambda rows: columns[feature[rows]], folds, trusted, fit)
