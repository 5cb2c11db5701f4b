"""Turn the features of elution peaks into one score."""

import numpy as np
import pandas as pd

from pepcast.search.dia.assays import Assays
from pepcast.search.fdr import accepted
from pepcast.search.rescore import BoostedTrees, rescore

_FOLDS = 6
_NOT_FEATURES = ["row", "place", "width"]
# Of very many candidates, only the more promising are scored. The choice is blind to decoys.
_ALWAYS_SCORED, _SCORED_SHARE = 300_000, 0.25
# Trees need far more examples than a linear score does.
_HITS_FOR_TREES = 2_000


def score_candidates(
    candidates: pd.DataFrame, assays: Assays, seed: int, *, trees: bool = True
) -> tuple[pd.DataFrame, str]:
    """Add a cross-validated `score`, or MaCC where hits are too few; and say which it is."""
    wanted = max(_ALWAYS_SCORED, int(_SCORED_SHARE * len(candidates)))
    if len(candidates) > wanted:
        candidates = candidates.nlargest(wanted, "evidence")
    rows = candidates["row"].to_numpy()
    decoy, folds = assays.decoy[rows], assays.lot[rows] % _FOLDS
    features = candidates.drop(columns=_NOT_FEATURES).to_numpy(np.float32)
    scores = rescore(features, decoy, folds, start=candidates["evidence"].to_numpy())
    if scores is None or len(scores) == 0:
        by_macc = candidates.assign(score=candidates["macc"].astype(np.float64))
        return by_macc, "chromatograms, by MaCC (too few hits to train a classifier)"
    if trees and accepted(scores, decoy).sum() >= _HITS_FOR_TREES:
        start = candidates["evidence"].to_numpy()
        boosted = rescore(features, decoy, folds % 3, BoostedTrees(seed), start=start, rounds=2)
        if boosted is not None:
            return candidates.assign(score=boosted), "chromatograms, by boosted trees"
    return candidates.assign(score=scores), "chromatograms, by a linear classifier"
