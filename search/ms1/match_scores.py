"""Score peptide-feature matches with LightGBM, each by a model that never saw its sequence."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.ms1.space import SearchSpace
from pepcast.search.stats.fdr import accepted
from pepcast.search.stats.rescore import fit_scorer
from pepcast.search.stats.trees import BoostedTrees

# With fewer positives or decoys, trees learn less than the errors say by themselves.
MIN_EXAMPLES = 500
_MAX_EXAMPLES = 40_000
# The FDR at which sets of parameters are compared.
_TRIAL_Q = 0.25
# Few and small, since most examples on both sides are random matches.
_FIXED_TREES = BoostedTrees(0, trees=50, leaves=12, learning_rate=0.15, min_leaf_rows=80)


def describe_matches(
    space: SearchSpace, features: pd.DataFrame, matches: pd.DataFrame, evidence: Collection[str]
) -> NDArray[np.float32]:
    """The classifier's columns. None of them says whether a sequence looks natural or shuffled."""
    peptide, found = matches["peptide"].to_numpy(), features.iloc[matches["feature"]]
    columns = [matches[name] for name in ("score", "mass_error", "rt_error", "feature_density")]
    columns += [found["mass"], found["rt"], space.prior[peptide], matches["detectability"]]
    if "signal" in evidence:
        columns += [found[name] for name in ("intensity", "scans", "isotopes", "faims")]
    if "charge" in evidence:
        charge = found["charge"].to_numpy()
        columns += [charge, charge - space.count_residues("KRH", peptide), found["mz"]]
    if "mobility_error" in matches:
        columns.append(matches["mobility_error"])
    return np.column_stack([np.asarray(column, np.float32) for column in columns])


def classify_matches(
    columns: NDArray,
    positive: NDArray[np.bool_],
    decoy: NDArray[np.bool_],
    folds: NDArray[np.int64],
    trials: int,
    seed: int,
) -> NDArray[np.float64] | None:
    """The log of how many `positive` matches there are for each decoy match like this one.

    Of `trials` random sets of parameters, the one that accepts most matches at 25% FDR is used.
    Returns None if the examples are too few.
    """
    if min(positive.sum(), decoy.sum()) < MIN_EXAMPLES:
        return None
    random = np.random.default_rng(seed)
    shares = [min(_MAX_EXAMPLES / kind.sum(), 1.0) for kind in (positive, decoy)]
    used = random.random(len(decoy)) < positive * shares[0] + decoy * shares[1]

    def held_out_scores(trees: BoostedTrees, wanted: NDArray[np.bool_]) -> NDArray[np.float64]:
        scores = np.zeros(len(decoy))
        for fold in np.unique(folds[wanted]):
            rows, train = wanted & (folds == fold), used & (folds != fold)
            if scorer := fit_scorer(columns[train], decoy[train], trees, None, 1):
                scores[rows] = scorer(columns[rows])
        return scores[wanted]

    best = max(
        (_random_trees(random, seed) for _ in range(trials)),
        key=lambda trees: accepted(held_out_scores(trees, used), decoy[used], _TRIAL_Q).sum(),
        default=replace(_FIXED_TREES, seed=seed),
    )
    return held_out_scores(best, np.ones(len(decoy), bool)) + np.log(shares[1] / shares[0])


def _random_trees(random: np.random.Generator, seed: int) -> BoostedTrees:
    return BoostedTrees(
        seed,
        trees=int(random.integers(30, 120)),
        leaves=int(random.integers(4, 40)),
        learning_rate=float(10 ** random.uniform(-1.7, -0.6)),
        min_leaf_rows=int(10 ** random.uniform(1.3, 2.7)),
    )
