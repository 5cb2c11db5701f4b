"""Learn from a run's confident proteins which of a protein's peptides get seen."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from pepcast.search.ms1.fitting import cross_fit, linear_spline_basis, ridge
from pepcast.search.ms1.space import SearchSpace

_LENGTH_KNOTS = np.array([6, 8, 11, 16, 24, 40])
_PRIOR_KNOTS = np.log([0.01, 0.05, 0.2, 0.6, 1.0])
_TIME_QUANTILES = [0, 0.05, 0.2, 0.6, 0.9, 1]
# No peptide is so sure to be seen, or unseen, that it alone decides on its protein.
_CHANCE_LIMITS = 0.005, 0.95


def learn_detectability(
    space: SearchSpace,
    folds: NDArray[np.int64],
    present: NDArray[np.int64],
    ratio: NDArray,
    times: NDArray | None,
) -> NDArray[np.float64]:
    """The chance of each peptide to be seen if its protein is there, by logistic regression.

    The peptides `present` are those of confident proteins; `ratio` is how much likelier their
    matches are if they were seen (0 for no match). The chance follows the cleavage prior, and
    with the predicted `times` also those, the length and the composition.
    """
    knots = None if times is None else np.quantile(times[present], _TIME_QUANTILES)

    def design(rows: NDArray) -> NDArray:
        columns = [
            np.full((len(rows), 1), 5),
            linear_spline_basis(np.log(space.prior[rows] + 1e-6), _PRIOR_KNOTS),
        ]
        if times is not None and knots is not None:
            columns += [
                linear_spline_basis(space.peptides.lengths[rows], _LENGTH_KNOTS),
                linear_spline_basis(times[rows], knots),
            ]
            columns += [np.minimum(space.composition[rows], 3) / 3]
        return np.hstack(columns)

    def fit(columns: NDArray, used: NDArray[np.bool_]) -> NDArray:
        coefficients = np.zeros(columns.shape[1])
        for _ in range(10):
            logit = columns @ coefficients
            chance = np.clip(expit(logit), 1e-3, 1 - 1e-3)
            # Whether a peptide was seen is not known: each step uses the chance given its matches.
            seen = chance * ratio[used] / (1 - chance + chance * ratio[used])
            variance = chance * (1 - chance)
            coefficients = ridge(columns, logit + (seen - chance) / variance, variance, 1.0)
        return coefficients

    return np.clip(expit(cross_fit(design, folds, present, fit)), *_CHANCE_LIMITS)
