"""Target-decoy q-values. A higher score is better everywhere."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

# Summaries count targets up to the first; result tables go on to the second.
ACCEPTED_Q = 0.01
REPORTED_Q = 0.1
# The best decoys show how fast false scores thin out. Fewer than the least cannot.
_TAIL_DECOYS, _LEAST_TAIL_DECOYS = 20, 5
# They are taken to thin out this many times as slowly, in case their tail is heavier further on.
_TAIL_MARGIN = 1.5


def q_values(scores: ArrayLike, decoy: ArrayLike, *, plus_one: bool = True) -> NDArray[np.float64]:
    """The lowest (decoys + 1) / targets of any score threshold that accepts each entry.

    Tied entries are accepted together, and NaN ranks last. Without `plus_one` the estimate is
    too low for short lists: the best target of pure noise gets q = 0 half the time.
    """
    ranks = -np.nan_to_num(np.asarray(scores, np.float64), nan=-np.inf)
    is_decoy = np.asarray(decoy, bool)
    levels, level_of = np.unique(ranks, return_inverse=True)
    decoys = np.bincount(level_of[is_decoy], minlength=len(levels)).cumsum()
    targets = np.bincount(level_of[~is_decoy], minlength=len(levels)).cumsum()
    rates = np.where(targets > 0, (decoys + plus_one) / np.maximum(targets, 1), 1.0)
    return np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1.0)[level_of]


def final_q_values(
    scores: ArrayLike, decoy: ArrayLike, *, plus_one: bool = True, tail: NDArray | None = None
) -> NDArray[np.float64]:
    """The q-values that are reported: as `q_values`, and lower for targets far above all decoys.

    The extra decoy stands for the false targets that beat every decoy. Were it whole at any score,
    1% would take 100 targets, which a pull-down does not have. So it fades as the best decoys thin
    out: exponentially, but more slowly as their rate is only an estimate (a Lomax distribution).
    Proteins that score as their best peptides may give all decoy peptides' scores as that `tail`.
    """
    values, q = np.asarray(scores, np.float64), q_values(scores, decoy, plus_one=plus_one)
    tail = values[np.asarray(decoy, bool)] if tail is None else tail
    best = -np.sort(-tail[np.isfinite(tail)])[: _TAIL_DECOYS + 1]
    if len(best) > _LEAST_TAIL_DECOYS and (spread := _TAIL_MARGIN * (best - best[-1]).sum()) > 0:
        beyond = values > best[0]
        lead = values[beyond] - best[0]
        extra = (1 + lead / spread) ** (1.0 - len(best))
        targets = np.searchsorted(np.sort(-lead), -lead, side="right")
        weakest_first = np.argsort(lead)
        rates = np.minimum.accumulate((extra / targets)[weakest_first])
        q[beyond] = np.minimum(q[beyond], rates[np.argsort(weakest_first)])
    return q


def accepted(scores: ArrayLike, decoy: ArrayLike, q: float = ACCEPTED_Q) -> NDArray[np.bool_]:
    """Mark the targets whose q-value is at most `q`."""
    return (final_q_values(scores, decoy) <= q) & ~np.asarray(decoy, bool)


def best_of_each(groups: ArrayLike, scores: ArrayLike) -> NDArray[np.int64]:
    """The index of each group's highest score, in ascending order; the first wins a tie."""
    codes = pd.factorize(pd.Series(groups))[0]
    order = np.lexsort((-np.asarray(scores, np.float64), codes))
    return np.sort(order[np.diff(codes[order], prepend=-2) != 0])


def picked_q_values(
    scores: ArrayLike, decoy: ArrayLike, pairs: ArrayLike, *, plus_one: bool = True
) -> NDArray[np.float64]:
    """q-values after each target has met its own decoy: both have the same entry in `pairs`.

    The loser gets NaN. A tie goes to the decoy.
    """
    values, is_decoy = np.asarray(scores, np.float64), np.asarray(decoy, bool)
    decoys_first = np.argsort(~is_decoy, kind="stable")
    winners = decoys_first[best_of_each(np.asarray(pairs)[decoys_first], values[decoys_first])]
    result = np.full(len(values), np.nan)
    result[winners] = q_values(values[winners], is_decoy[winners], plus_one=plus_one)
    return result
