"""Correct predicted times for how this column and solvent treat each residue.

It gains nearly what tuning the network gains, at a small part of the cost. So it can learn from
every match of the confident proteins, each weighted by its chance to be true.
"""

import numpy as np
from numpy.typing import NDArray

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.search.ms1.fitting import cross_fit, linear_spline_basis, log_t_density, ridge
from pepcast.search.ms1.space import SearchSpace

_LETTERS = np.frombuffer(AMINO_ACIDS.encode(), np.uint8)
_LENGTH_KNOTS, _TIME_KNOTS = np.array([7, 10, 15, 22, 35]), 8
# An effect is shrunk as if so many more peptides had shown none. The terms that bend the gradient
# are scaled up, and so shrunk less.
_SHRINKAGE, _CURVE_SCALE = 10.0, 5.0
_ROUNDS = 6
# The share of its effect that a residue loses for each e-fold of length beyond 15.
_LENGTH_DAMPING = 0.21


def residue_columns(space: SearchSpace, rows: NDArray) -> NDArray[np.float32]:
    """The residue counts of peptides. A residue counts for less in a long one."""
    size = np.log(space.peptides.lengths[rows] / 15, dtype=np.float32)[:, None]
    return space.composition[rows] * (1 - _LENGTH_DAMPING * size)


def corrected_times(
    space: SearchSpace,
    folds: NDArray[np.int64],
    times: NDArray[np.float64],
    wanted: NDArray[np.int64],
    examples: tuple[NDArray[np.int64], NDArray, NDArray],
    sigma: float,
) -> NDArray[np.float64]:
    """Correct the `times` of the `wanted` rows, which ascend and hold those of the examples.

    An example is a match: its peptide, its feature's time, and its odds of being true, but for the
    density of a true match's error in time. That error has the scale `sigma` to begin with.
    """
    peptide, rt, odds = examples
    knots, peptides = np.quantile(rt, np.linspace(0, 1, _TIME_KNOTS)), space.peptides

    def design(chosen: NDArray) -> NDArray:
        rows = wanted[chosen]
        curves = np.hstack(
            [
                linear_spline_basis(times[rows], knots),
                linear_spline_basis(peptides.lengths[rows], _LENGTH_KNOTS),
            ]
        )
        ends = (peptides.offsets[rows], peptides.offsets[rows + 1] - 1)
        termini = [peptides.residues[end, None] == _LETTERS for end in ends]
        return np.hstack([_CURVE_SCALE * curves, residue_columns(space, rows), *termini])

    def fit(columns: NDArray, used: NDArray[np.bool_]) -> NDArray:
        own, scale = peptide[used], sigma
        errors = residuals = rt[used] - times[own]
        for _ in range(_ROUNDS):
            ratio = odds[used] * np.exp(log_t_density(residuals, scale))
            # At most one of a peptide's matches is taken to be true.
            chance = ratio / (1 + np.bincount(own, ratio)[own])
            # The weights of least squares under Student's t with 5 degrees of freedom.
            weights = chance * 6 / (5 + (residuals / scale) ** 2)
            coefficients = ridge(columns, errors, weights, _SHRINKAGE)
            residuals = errors - columns @ coefficients
            scale = max(np.sqrt(weights @ residuals**2 / (chance.sum() + 1e-9)), sigma / 10)
        return coefficients

    corrected = times.copy()
    corrected[wanted] += cross_fit(design, folds[wanted], np.searchsorted(wanted, peptide), fit)
    return corrected
