"""Posterior error probabilities, which put the scores of different runs on one scale."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import isotonic_regression

from pepcast.search.stats.fdr import q_values

# The decoys' scores are smoothed over at least this many, so that the estimate for an entry hardly
# depends on whether it is a decoy itself. The count within a step is then known to about 15%.
_DECOYS_PER_STEP = 50
# Keeps the logarithm finite. Entries that are this sure are ordered by their scores.
_LEAST_PROBABILITY = 1e-200


def error_probabilities(scores: ArrayLike, decoy: ArrayLike) -> NDArray[np.float64]:
    """The chance that a target with each score is false, in one run. It never rises with the score.

    A decoy gets what a target with its score would. Isotonic regression on the labels themselves
    would not do: it gives 0 to every target that leads pure noise, and to no decoy.
    """
    values, is_decoy = np.asarray(scores, np.float64), np.asarray(decoy, bool)
    known = np.isfinite(values)
    result = np.ones(len(values))
    if not known.any():
        return result
    falling, level_of, counts = np.unique(-values[known], return_inverse=True, return_counts=True)
    expected = _expected_decoys(-falling, counts.cumsum(), values[known & is_decoy])
    decoy_share = isotonic_regression(np.diff(expected, prepend=0) / counts, weights=counts).x
    # Each decoy stands for one false target.
    decoy_share = decoy_share.clip(_LEAST_PROBABILITY, 0.5)
    result[known] = (decoy_share / (1 - decoy_share))[level_of]
    return result


def run_error_probabilities(table: pd.DataFrame) -> NDArray[np.float64]:
    """`error_probabilities` within each `run` of a table with `score` and `decoy`."""
    scores, decoy = table["score"].to_numpy(np.float64), table["decoy"].to_numpy(bool)
    result = np.ones(len(table))
    for rows in table.groupby("run", observed=True).indices.values():
        result[rows] = error_probabilities(scores[rows], decoy[rows])
    return result


def global_q_values(
    entries: ArrayLike,
    probabilities: ArrayLike,
    scores: ArrayLike,
    decoy: ArrayLike,
    *,
    plus_one: bool = True,
) -> NDArray[np.float64]:
    """For each row, the q-value of its entry when entries are ranked by their best run.

    `entries` number the distinct precursors, peptides or proteins. The best run is that with the
    lowest error probability. The score breaks ties, so that one run keeps its own order.
    """
    pairs = np.column_stack([probabilities, -np.asarray(scores, np.float64)])
    order = np.lexsort(pairs.T[::-1])
    rank = np.empty(len(order))
    rank[order] = np.cumsum((np.diff(pairs[order], axis=0, prepend=np.nan) != 0).any(axis=1))
    _, first, entry_of = np.unique(np.asarray(entries)[order], True, True)
    best = order[first]
    result = np.empty(len(order))
    result[order] = q_values(-rank[best], np.asarray(decoy)[best], plus_one=plus_one)[entry_of]
    return result


def union_q_values(least_q: NDArray[np.float64], lists: int) -> NDArray[np.float64]:
    """Valid for the union of any lists, whose false shares at most add up. It serves short ones."""
    return np.minimum(least_q * lists, 1)


def _expected_decoys(levels: NDArray, ranks: NDArray, decoy_scores: NDArray) -> NDArray[np.float64]:
    """A smooth count of the decoys that reach each of the falling `levels`.

    It falls off exponentially among the best decoys, and is linear in rank between later steps.
    """
    falling = -np.sort(-decoy_scores)
    tail = min(_DECOYS_PER_STEP, len(falling))
    # The very best count only as being that high, or each would raise its own estimate.
    censored = tail // 4
    if tail < 2 or falling[censored] == falling[tail - 1]:
        # No rate can be had: all entries share one error rate, with the usual extra decoy.
        return ranks * (len(falling) + 1) / ranks[-1]
    excess = np.minimum(falling[:tail], falling[censored]) - falling[tail - 1]
    scale = excess.sum() / (tail - 1 - censored)
    knots = np.unique(np.append(falling[tail - 1 :: _DECOYS_PER_STEP], levels[-1]))[::-1]
    reaching = np.searchsorted(-falling, -knots, side="right")
    within = np.interp(ranks, ranks[np.searchsorted(-levels, -knots)], reaching)
    return within * np.exp(-np.maximum(levels - knots[0], 0) / scale)
