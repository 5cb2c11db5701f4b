"""Is a hit the peptide that it names, or a relative that is heavier or lighter at one residue?

A label, a modification or another residue moves the precursor and the ions that hold that residue,
and no others. Such a relative scores like a hit, and no shuffled decoy imitates it. So the ions
that would have moved must be there, as far as they are strong enough to be seen.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.scoring.pool import Floats
from pepcast.search.stats.rescore import confident_targets

# The inverse hyperbolic sine of the log-odds for a shift at either end, and anywhere between.
SHIFT_FEATURES = ["shifted_first", "shifted_last", "shifted_inside"]

# The constants of the two likelihoods follow the hits of simulated runs and of the HeLa run.
# A strong ion is seen this often, and half as often where it should be this far over the floor.
_MOST_SEEN, _HALF_SEEN = 0.93, 2.5
# How much likelier than chance a match can be, for a fragment and for a precursor.
_BEST_FRAGMENT, _BEST_PRECURSOR = 150, 100
# The share of hits with a precursor of this much evidence is taken in so many classes of intensity.
_PRECURSOR_SEEN, _INTENSITY_CLASSES = 0.1, 4
# Before its own hits, a run counts as having these: unshifted, and with each kind of shift.
_PRIOR_HITS = np.array([20, 0.1, 0.1, 0.1])
_ROUNDS = 50
# Hits are chosen for their matches, lucky ones too, so log-odds in their favour count by this much.
_DISCOUNT = 0.6
# A hit that is this likely a relative is dropped. Most of the others are far less so.
_MOST_DOUBT = 0.02
# Where relatives are under the first share of the hits, only until the second should be left.
_RARE_RELATIVES, _RELATIVES_LEFT = 0.02, 0.001
# With fewer among the confident hits, none is.
_FEWEST_RELATIVES = 1.0
# A short list needs its decoys to show their tail: with only a few, it loses just the likely ones.
_SHORT_LIST, _FEW_RELATIVES, _LIKELY = 200, 3.0, 0.5


class IonEvidence(NamedTuple):
    """All are (candidates, ions)."""

    is_b: NDArray[np.bool_]
    # The residues before the bond that broke.
    bond: NDArray[np.int64]
    # The height that it should have, over the detection limit; 0 where it can tell nothing.
    expected: Floats
    # The rarity of its match, lessened as far as that is inexact or elutes apart.
    support: Floats


def shift_features(ions: IonEvidence, lengths: NDArray[np.int64]) -> dict[str, NDArray]:
    seen = _MOST_SEEN * ions.expected / (ions.expected + _HALF_SEEN)
    for_ion = _log_odds(seen, np.minimum(2 * np.expm1(2 * ions.support), _BEST_FRAGMENT))
    # The first residue is in all b ions. Past each bond, its b ions leave and its y ions join.
    rows, width = np.arange(len(lengths)), int(lengths.max(initial=0)) + 1
    cells = rows[:, None] * width + ions.bond.clip(0, width - 1)
    steps = np.bincount(
        cells.ravel(), np.where(ions.is_b, for_ion, -for_ion).ravel(), len(rows) * width
    )
    shifted = steps.reshape(-1, width).cumsum(axis=1) - (for_ion * ions.is_b).sum(axis=1)[:, None]
    inside = (np.arange(width) > 0) & (np.arange(width) < lengths[:, None] - 1)
    odds = np.exp(shifted, where=inside, out=np.zeros(shifted.shape)).sum(axis=1)
    anywhere = np.log(np.where(odds > 0, odds, 1) / np.maximum(lengths - 2, 1))
    columns = shifted[:, 0], shifted[rows, lengths - 1], anywhere
    return dict(zip(SHIFT_FEATURES, map(np.arcsinh, columns), strict=True))


def unshifted(
    features: pd.DataFrame, score: NDArray, decoy: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark the candidates to keep, targets and decoys by one rule.

    The confident ones show how common relatives are in this run. Where they are rare, a hit stays
    unless its ions speak against it. In a labelled sample it stays only if they speak for it.
    """
    sure = score >= score[confident_targets(score, decoy)].min(initial=np.inf)
    shifted = np.sinh(features[SHIFT_FEATURES].to_numpy(np.float64))
    odds = np.exp(
        np.maximum(shifted, _DISCOUNT * shifted) - _for_precursor(features, sure)[:, None]
    )
    odds = np.column_stack([np.ones(len(odds)), odds])
    counts = _counts(odds[sure], decoy[sure])
    relatives, doubt = counts[1:].sum(), 1 - _posterior(odds, counts)[:, 0]
    if relatives < _FEWEST_RELATIVES:
        return np.ones(len(doubt), bool)
    if relatives < _FEW_RELATIVES and sure.sum() < _SHORT_LIST:
        return doubt < _LIKELY
    rising = np.sort(doubt[sure])
    left = _RELATIVES_LEFT * (relatives < _RARE_RELATIVES * counts.sum())
    tolerable = rising[rising.cumsum() <= left * np.arange(1, len(rising) + 1)]
    return doubt <= tolerable.max(initial=_MOST_DOUBT)


def _log_odds(seen: NDArray, match: NDArray) -> NDArray:
    """That an ion is the hit's, which shows it with the chance `seen`, and not a chance `match`."""
    return np.log1p(seen * (match - 1))


def _for_precursor(features: pd.DataFrame, sure: NDArray[np.bool_]) -> NDArray[np.float64]:
    """A missing precursor counts only as far as the run shows those of hits that are as strong."""
    evidence, intensity = features[["ms1_evidence", "intensity"]].to_numpy(np.float64).T
    if sure.sum() < _INTENSITY_CLASSES:
        return np.zeros(len(sure))
    classes = np.array_split(np.flatnonzero(sure)[np.argsort(intensity[sure])], _INTENSITY_CLASSES)
    means = [(intensity[c].mean(), (evidence[c] > _PRECURSOR_SEEN).mean()) for c in classes]
    seen = _MOST_SEEN * np.interp(intensity, *np.transpose(means))
    return _log_odds(seen, _BEST_PRECURSOR * np.square(evidence))


def _counts(odds: NDArray, decoy: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Of each kind of hit, by expectation-maximisation. Decoys take out the chance hits."""
    counts, votes = np.ones(len(_PRIOR_HITS)), np.where(decoy, -1.0, 1.0)
    for _ in range(_ROUNDS):
        counts = _PRIOR_HITS + np.maximum(votes @ _posterior(odds, counts), 0)
    return counts


def _posterior(odds: NDArray, shares: NDArray) -> NDArray[np.float64]:
    return odds * shares / (odds @ shares)[:, None]
