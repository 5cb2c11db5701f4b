"""Turn the features of elution peaks into one score. Simulated runs chose the constants."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pepcast.search.dia.scoring.candidates import Candidates
from pepcast.search.dia.scoring.elution import share
from pepcast.search.dia.scoring.network import Network
from pepcast.search.stats.fdr import accepted, best_of_each
from pepcast.search.stats.rescore import confident_targets, rescore
from pepcast.search.stats.trees import BoostedTrees

# With few hits, many folds keep the folds' scores alike.
_MANY_FOLDS, _FEW_FOLDS = 12, 4
# Only promising candidates are scored, so that the classifier learns from hard decoys.
_SCORED_FOR_EACH_HIT, _ALWAYS_SCORED = 8, 1_500
# These need far more examples than a linear score does.
_HITS_FOR_NETWORK, _HITS_FOR_TREES = 600, 2_000
_LEAVES = 31
# Below this many hits, the score that needs no training is kept unless a trained one finds more.
_FEW_HITS = 100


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
    own, start = candidates.features.to_numpy(), candidates.features["evidence"].to_numpy()
    # Such as the priors of a library that has none.
    own = own[:, (own != own[:1]).any(axis=0)]
    features = np.column_stack([own, *_fragment_sums(candidates.fragments)])
    few_hits = confident_targets(start, decoy).sum() < _HITS_FOR_NETWORK
    folds = groups % (_MANY_FOLDS if final and few_hits else _FEW_FOLDS)
    scores = rescore(features, decoy, folds, start=start)
    if scores is None or _count(candidates, scores) <= _count(candidates, start) < _FEW_HITS:
        return start.astype(np.float64), "untrained evidence (too few hits to train a classifier)"
    kind, hits = "a linear classifier", _count(candidates, scores) if final else 0
    # These take all targets for positives, or they would relearn the score that chose some of them.
    if hits >= _HITS_FOR_NETWORK:
        network, rows = Network(own, candidates.fragments, seed), np.arange(len(decoy))
        if (odds := rescore(rows, decoy, groups % _FEW_FOLDS, network)) is not None:
            # Their sum, each in SDs of the decoys, is steadier than either.
            scores, kind = scores + share(odds, odds[decoy].std()), "a neural network"
    if hits >= _HITS_FOR_TREES:
        boosted = rescore(features, decoy, groups % _FEW_FOLDS, BoostedTrees(seed, leaves=_LEAVES))
        if boosted is not None and _count(candidates, boosted) > _count(candidates, scores):
            return boosted, "boosted trees"
    return scores, kind


def _fragment_sums(fragments: NDArray[np.float16]) -> tuple[NDArray, NDArray]:
    """The features of a candidate's fragments, summed plainly and by their library weights."""
    values = fragments.astype(np.float32)
    return values.sum(axis=1), np.einsum("cfi,cf->ci", values[:, :, 1:], values[:, :, 0])


def _count(candidates: Candidates, scores: NDArray) -> int:
    best = best_of_each(candidates.table["row"], scores)
    return int(accepted(scores[best], candidates.table["decoy"].to_numpy()[best]).sum())
