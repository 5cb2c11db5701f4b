"""Turn the features of elution peaks into one score. Simulated runs chose the constants."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pepcast.search.dia.run.candidates import Candidates
from pepcast.search.stats.fdr import accepted, best_of_each
from pepcast.search.stats.rescore import confident_targets, rescore
from pepcast.search.stats.trees import BoostedTrees

# With few hits, many folds keep the folds' scores alike.
_MANY_FOLDS, _FEW_FOLDS = 12, 3
# Only promising candidates are scored, so that the classifier learns from hard decoys.
_SCORED_FOR_EACH_HIT, _ALWAYS_SCORED = 8, 1_500
# Trees need far more examples than a linear score does.
_HITS_FOR_TREES, _LEAVES = 2_000, 31


def score_candidates(
    candidates: Candidates, seed: int, *, final: bool = True
) -> tuple[Candidates, str]:
    """Keep the promising ones, best first, with a cross-validated `score`; and say what it is."""
    evidence = candidates.features["evidence"].to_numpy()
    hits = confident_targets(evidence, candidates.table["decoy"].to_numpy()).sum()
    count = max(_SCORED_FOR_EACH_HIT * hits, _ALWAYS_SCORED)
    best = candidates.take(np.argsort(-evidence, kind="stable")[:count])
    scores, kind = _scores(best, seed, final)
    scored = replace(best, table=best.table.assign(score=scores))
    return scored.take(np.argsort(-scores, kind="stable")), f"chromatograms, by {kind}"


def _scores(candidates: Candidates, seed: int, final: bool) -> tuple[NDArray[np.float64], str]:
    decoy, groups = (candidates.table[name].to_numpy() for name in ("decoy", "sequence_group"))
    features, start = candidates.features.to_numpy(), candidates.features["evidence"].to_numpy()
    scores = rescore(features, decoy, groups % (_MANY_FOLDS if final else _FEW_FOLDS), start=start)
    if scores is None or len(scores) == 0:
        macc = candidates.features["macc"].to_numpy(np.float64)
        return macc, "MaCC (too few hits to train a classifier)"
    if final and (found := _count(candidates, scores)) >= _HITS_FOR_TREES:
        # All targets are positives: trees would only relearn the score that chose some of them.
        boosted = rescore(features, decoy, groups % _FEW_FOLDS, BoostedTrees(seed, leaves=_LEAVES))
        if boosted is not None and _count(candidates, boosted) > found:
            return boosted, "boosted trees"
    return scores, "a linear classifier"


def _count(candidates: Candidates, scores: NDArray) -> int:
    best = best_of_each(candidates.table["row"], scores)
    return int(accepted(scores[best], candidates.table["decoy"].to_numpy()[best]).sum())
