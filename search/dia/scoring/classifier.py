"""Turn the features of elution peaks into one score."""

import numpy as np
import pandas as pd

from pepcast.search.dia.assays import Assays
from pepcast.search.stats.fdr import accepted
from pepcast.search.stats.rescore import BoostedTrees, confident_targets, rescore

# With few hits, many folds keep the folds' scores alike.
_MANY_FOLDS, _FEW_FOLDS = 12, 3
_NOT_FEATURES = ["row", "place", "width"]
# Only promising candidates are scored, so that the classifier learns from hard decoys.
_SCORED_FOR_EACH_HIT, _ALWAYS_SCORED = 8, 1_500
# Trees need far more examples than a linear score does.
_HITS_FOR_TREES = 2_000


def score_candidates(
    candidates: pd.DataFrame, assays: Assays, seed: int, *, final: bool = True
) -> tuple[pd.DataFrame, str]:
    """Add a cross-validated `score`, or MaCC where hits are too few; and say which it is."""
    hits = confident_targets(candidates["evidence"].to_numpy(), assays.decoy[candidates["row"]])
    best = candidates.nlargest(max(_SCORED_FOR_EACH_HIT * hits.sum(), _ALWAYS_SCORED), "evidence")
    rows, start = best["row"].to_numpy(), best["evidence"].to_numpy()
    decoy, lots = assays.decoy[rows], assays.lot[rows]
    features = best.drop(columns=_NOT_FEATURES).to_numpy(np.float32)
    scores = rescore(features, decoy, lots % (_MANY_FOLDS if final else _FEW_FOLDS), start=start)
    if scores is None or len(scores) == 0:
        by_macc = best.assign(score=best["macc"].astype(np.float64))
        return by_macc, "chromatograms, by MaCC (too few hits to train a classifier)"
    if final and (found := accepted(scores, decoy).sum()) >= _HITS_FOR_TREES:
        # All targets are positives: trees would only relearn the score that chose some of them.
        boosted = rescore(features, decoy, lots % _FEW_FOLDS, BoostedTrees(seed, leaves=31))
        if boosted is not None and accepted(boosted, decoy).sum() > found:
            return best.assign(score=boosted), "chromatograms, by boosted trees"
    return best.assign(score=scores), "chromatograms, by a linear classifier"
