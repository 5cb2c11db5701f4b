"""Weigh a match by how well its feature's ion mobility agrees with its peptide's.

Any ion of the same m/z and charge lies near one line in 1/K0, so only the departure from that
line is evidence: a true match's follows the predicted departure, and a random one's does not.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from pepcast.data.curves import inlier_weights, robust_spread
from pepcast.search.ms1.fitting import log_t_density, ridge

# Gives the 1/K0 of rows of the search space at these charges; NaN where it cannot.
MobilityPredictor = Callable[[NDArray[np.int64], NDArray[np.int64]], NDArray]

# A charge with fewer likely matches than this cannot be calibrated, and gives no evidence.
_MIN_CALIBRANTS = 30
_ROUNDS = 8
# In 1/K0: keeps computed mobilities from giving a width of zero.
_NARROWEST = 1e-3


def mobility_evidence(
    matches: pd.DataFrame,
    features: pd.DataFrame,
    predicted: NDArray,
    odds: NDArray,
    folds: NDArray[np.int64],
) -> pd.DataFrame:
    """Give each match its `mobility_error` in 1/K0, and the `log_ratio` of true to random there.

    `odds` say how likely each match is to be true, by other evidence. Each charge is calibrated
    by itself, as labs differ by charge, and for each of the `folds` on the others.
    """
    found = features.iloc[matches["feature"]]
    observed, charge = found["ion_mobility"].to_numpy(), found["charge"].to_numpy()
    line = np.column_stack([np.ones(len(found)), np.sqrt(found["mz"].to_numpy() / 1000)])
    known = np.isfinite(observed) & np.isfinite(predicted)
    error, log_ratio = np.full(len(found), np.nan), np.zeros(len(found))
    for rows in (np.flatnonzero(known & (charge == each)) for each in np.unique(charge)):
        if (odds[rows] / (1 + odds[rows])).sum() < _MIN_CALIBRANTS:
            continue
        design = np.column_stack([line[rows], predicted[rows]])
        random = _random_log_density(
            np.column_stack([line[rows], line[rows, 1] ** 2]), observed[rows]
        )
        for fold in np.unique(folds[rows]):
            own = folds[rows] == fold
            used = ~own & (odds[rows] > 0)
            if used.sum() < _MIN_CALIBRANTS:
                continue
            coefficients, sigma = _fit(
                design[used], observed[rows[used]], np.log(odds[rows[used]]) - random[used]
            )
            error[rows[own]] = observed[rows[own]] - design[own] @ coefficients
            log_ratio[rows[own]] = log_t_density(error[rows[own]], sigma) - random[own]
    return pd.DataFrame({"mobility_error": error, "log_ratio": log_ratio}, index=matches.index)


def _random_log_density(line: NDArray, observed: NDArray) -> NDArray[np.float64]:
    """How dense features are at each mobility, among those of their m/z and charge."""
    weights = np.ones(len(observed))
    for _ in range(3):
        departure = observed - line @ ridge(line, observed, weights, 1e-6)
        weights = inlier_weights(departure)
    return log_t_density(departure, max(robust_spread(departure), _NARROWEST))


def _fit(design: NDArray, observed: NDArray, log_odds: NDArray) -> tuple[NDArray, float]:
    """Expectation-maximisation. `log_odds` lack only the density of a true match's error."""
    weights = expit(log_odds + log_t_density(np.zeros(1), observed.std() + _NARROWEST))
    for _ in range(_ROUNDS):
        coefficients = ridge(design, observed, weights / weights.mean(), 1e-6)
        error = observed - design @ coefficients
        sigma = max(_weighted_spread(error, weights), _NARROWEST)
        weights = expit(log_odds + log_t_density(error, sigma))
    return coefficients, sigma


def _weighted_spread(errors: NDArray, weights: NDArray) -> float:
    """Like `robust_spread`."""
    return float(1.4826 * np.quantile(np.abs(errors), 0.5, weights=weights, method="inverted_cdf"))
