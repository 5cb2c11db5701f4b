"""Score proteins by their matched peptides: DirectMS1's binomial score, or a likelihood ratio."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc

from pepcast.search.ms1.space import SearchSpace

# Takes some proteins, and the matches that count for them: each one's position among those
# proteins and its row in the table of matches. Both ascend, the second within a protein.
ProteinScorer = Callable[[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]], NDArray]

# DirectMS1's number of quality classes.
CLASSES = 10
# How often a protein's peptides are seen, relative to those of the confident proteins.
_ABUNDANCES = np.array([0.08, 0.16, 0.32, 0.64, 1.28])
# In SDs of the log intensity of true matches: the mean at each abundance, and the SD about it.
_MEAN_LEVEL, _LEVEL_SD = 0.5 * np.log(_ABUNDANCES), 0.8


def quality_classes(scores: NDArray) -> NDArray[np.int64]:
    """Number the tenths of the matches from 1, the best. Equal scores share a class."""
    if len(scores) == 0:
        return np.empty(0, np.int64)
    bounds = np.quantile(-scores, np.arange(1, CLASSES) / CLASSES)
    return np.searchsorted(bounds, -scores) + 1


def binomial_scorer(
    space: SearchSpace, matches: pd.DataFrame, searched: NDArray[np.bool_]
) -> ProteinScorer:
    """Average, over the cumulative classes of `quality`, -log10 of the chance that so many of a
    protein's `searched` peptides match at the rate at which those of decoys do.
    """
    peptide, quality = matches["peptide"].to_numpy(), matches["quality"].to_numpy() - 1
    classes = int(quality.max(initial=0)) + 1
    best = np.full(len(searched), classes)
    np.minimum.at(best, peptide, quality)
    decoys = best[space.decoy & searched]
    matched = np.bincount(decoys, minlength=classes + 1)[:classes].cumsum()
    rate = np.maximum(matched, 1) / max(len(decoys), 1)
    theoretical = space.sum_by_protein(searched).astype(np.int64)

    def score(proteins: NDArray, position: NDArray, rows: NDArray) -> NDArray:
        starts = _peptide_starts(position, peptide[rows])
        cells = position[starts] * classes + np.minimum.reduceat(quality[rows], starts)
        counts = np.bincount(cells, minlength=len(proteins) * classes).reshape(-1, classes)
        chance = bdtrc(counts.cumsum(axis=1) - 1, theoretical[proteins, None], rate)
        return -np.log10(np.maximum(chance, 1e-300)).mean(axis=1)

    return score


def likelihood_scorer(
    space: SearchSpace, matches: pd.DataFrame, detectability: NDArray
) -> ProteinScorer:
    """log10 of how much likelier a protein's matches are if it is present, at some abundance.

    A peptide is seen with its `detectability`, so an unlikely one that is absent costs little.
    `support` is the rate of true matches like this one over that of random ones, and `level` its
    standardised log intensity (NaN to leave that out).
    """
    peptide, level = matches["peptide"].to_numpy(), matches["level"].to_numpy()[:, None]
    log_unseen = np.log1p(-detectability)
    seen = -np.expm1(log_unseen[peptide, None] * _ABUNDANCES)
    fit = np.exp(0.5 * (level**2 - ((level - _MEAN_LEVEL) / _LEVEL_SD) ** 2)) / _LEVEL_SD
    gain = (matches["support"].to_numpy() / detectability[peptide])[:, None] * seen / (1 - seen)
    gain *= np.nan_to_num(fit, nan=1.0)
    absent = space.sum_by_protein(log_unseen)[:, None] * _ABUNDANCES

    def score(proteins: NDArray, position: NDArray, rows: NDArray) -> NDArray:
        starts = _peptide_starts(position, peptide[rows])
        logs = absent[proteins]
        np.add.at(logs, position[starts], np.log1p(np.add.reduceat(gain[rows], starts)))
        return (np.logaddexp.reduce(logs, axis=1) - np.log(len(_ABUNDANCES))) / np.log(10)

    return score


def _peptide_starts(position: NDArray, peptide: NDArray) -> NDArray[np.int64]:
    new = np.ones(len(position), bool)
    new[1:] = (position[1:] != position[:-1]) | (peptide[1:] != peptide[:-1])
    return np.flatnonzero(new)
