"""Learn a score from targets and decoys, without ever scoring what was trained on."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides
from pepcast.search.stats.fdr import q_values

Scorer = Callable[[NDArray], NDArray[np.float64]]
# Takes features (rows, columns) and which rows are positive. The scores of two fits on like
# data must be on one scale, as those of the folds are pooled.
Classifier = Callable[[NDArray, NDArray[np.bool_]], Scorer]

# Of each class, to fit anything: a classifier, or a curve of calibration.
MIN_EXAMPLES = 15
# Positives are taken at the first of these q-values that gives enough of them.
_TRAINING_Q, _ENOUGH_POSITIVES = (0.02, 0.05, 0.15), 4 * MIN_EXAMPLES
# Correlations are shrunk by the first, and by the second for each feature over each positive.
# These and the q-values above were chosen on simulated runs and on the HeLa run.
_LEAST_SHRINKAGE, _SHRINKAGE_FOR_FEW = 0.1, 0.25


def sequence_folds(peptides: Peptides, count: int, seed: int) -> NDArray[np.int64]:
    """Deal peptides into folds by their amino acid composition, with I = L.

    So all forms of a sequence share a fold, and a reversed or shuffled decoy joins them.
    """
    codes = np.random.default_rng(seed).integers(0, 2**40, 256)
    codes[ord("I")] = codes[ord("L")]
    sums = ragged.reduce_rows(np.add, codes[peptides.residues], peptides.offsets)
    return (sums >> 8) % count


def linear_discriminant(features: NDArray, positive: NDArray[np.bool_]) -> Scorer:
    """Shrunken LDA, scoring in standard deviations above the negatives. Features must be finite."""
    negatives, positives = (features[rows].astype(np.float64) for rows in (~positive, positive))
    centre = negatives.mean(axis=0)
    among_negatives = np.atleast_2d(np.cov(negatives, rowvar=False))
    within = (among_negatives + np.atleast_2d(np.cov(positives, rowvar=False))) / 2
    # The fewer the positives, the less their correlations can be trusted.
    shrinkage = _LEAST_SHRINKAGE + _SHRINKAGE_FOR_FEW * features.shape[1] / len(positives)
    within += np.diag(shrinkage * np.diag(within) + 1e-9)
    weights = np.linalg.solve(within, positives.mean(axis=0) - centre)
    weights /= np.sqrt(weights @ among_negatives @ weights) + 1e-9
    return lambda rows: rows @ weights - centre @ weights


def rescore(
    features: NDArray,
    decoy: NDArray[np.bool_],
    folds: NDArray[np.int64],
    classifier: Classifier = linear_discriminant,
    *,
    start: NDArray | None = None,
    rounds: int = 3,
) -> NDArray[np.float64] | None:
    """Score each fold with a classifier trained on the others; None if examples are too few.

    Without `start`, all targets are positives. With it, only those that this score accepts are,
    and they are chosen anew with the learned score in each of `rounds`.
    """
    scores = np.zeros(len(decoy))
    for fold in np.unique(folds):
        held_out = folds == fold
        first = None if start is None else start[~held_out]
        scorer = fit_scorer(features[~held_out], decoy[~held_out], classifier, first, rounds)
        if scorer is None:
            return None
        scores[held_out] = scorer(features[held_out])
    return scores


def fit_scorer(
    features: NDArray,
    decoy: NDArray[np.bool_],
    classifier: Classifier,
    start: NDArray | None,
    rounds: int,
) -> Scorer | None:
    """Train as `rescore` does for one fold. Never score these rows with the result."""
    scorer = None
    for _ in range(1 if start is None else rounds):
        if start is None:
            positive = ~decoy
        else:
            positive = confident_targets(start if scorer is None else scorer(features), decoy)
        if min(positive.sum(), decoy.sum()) < MIN_EXAMPLES:
            break
        used = positive | decoy
        scorer = classifier(features[used], positive[used])
    return scorer


def confident_targets(scores: NDArray, decoy: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark targets that are sure enough to learn from, at a looser q-value where few are."""
    q = q_values(scores, decoy)
    for limit in _TRAINING_Q:
        if (chosen := (q <= limit) & ~decoy).sum() >= _ENOUGH_POSITIVES:
            break
    return chosen
