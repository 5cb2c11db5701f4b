import numpy as np
import pytest

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.search.stats.fdr import accepted
from pepcast.search.stats.rescore import rescore, sequence_folds
from pepcast.search.stats.trees import BoostedTrees

ROWS = 3_000
DECOY = np.arange(ROWS) % 2 == 0
TRUE = ~DECOY & (np.arange(ROWS) < 1_000)
FOLDS = np.arange(ROWS) // 2 % 3


@pytest.mark.parametrize("trees", [False, True])
def test_weak_features_add_up_to_many_more_hits(trees):
    false = []
    for seed in range(6):
        features = np.random.default_rng(seed).normal(size=(ROWS, 6)) + 2 * TRUE[:, None]
        way = {"classifier": BoostedTrees(0, trees=40)} if trees else {"start": features[:, 0]}
        found = accepted(rescore(features, DECOY, FOLDS, **way), DECOY)
        assert found.sum() > max(400, 2 * accepted(features[:, 0], DECOY).sum())
        false += list(~TRUE[found])
    assert np.mean(false) <= 0.015


def test_a_classifier_that_memorises_gains_nothing():
    def memorise(features, positive):
        return lambda rows: np.isin(rows[:, 0], features[positive, 0]).astype(float)

    assert not rescore(np.arange(ROWS)[:, None], DECOY, FOLDS, memorise).any()


def test_noise_gives_nothing_to_learn_from():
    features = np.random.default_rng(0).normal(size=(ROWS, 6))
    assert rescore(features, DECOY, FOLDS, start=features[:, 0]) is None


def test_all_forms_and_shuffles_of_a_sequence_share_a_fold():
    forms = parse_peptides(["PEPTIDEMK", "PEPTLDEM[UNIMOD:35]K", "PMEDITPEK"])
    folds = [set(sequence_folds(forms, 5, seed)) for seed in range(20)]
    assert {len(fold) for fold in folds} == {1}
    assert len(set.union(*folds)) > 3
