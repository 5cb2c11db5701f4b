import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from pepcast.search.ms1.assignment import assign_features, peptide_fdr, score_proteins
from pepcast.search.ms1.intensities import protein_intensities
from pepcast.search.ms1.protein_scores import binomial_scorer, likelihood_scorer, quality_classes
from pepcast.search.ms1.tables import ResultTables
from pepcast.search.stats.fdr import q_values
from tests.search.ms1.samples import abstract_space

# The paper's supplement: PR1 to PR5, then their decoys, with 10 peptides each.
TEN_PROTEINS = abstract_space(np.arange(100).reshape(10, 10))
TABLE_1S = np.array([7, 6, 5, 2, 0, 3, 3, 2, 1, 1])
TABLE_2S_HIGH = np.array([5, 4, 3, 2, 0, 1, 1, 1, 0, 0])


def table_of(pairs, **columns):
    matches = pd.DataFrame(pairs, columns=["peptide", "feature"])
    return matches.assign(**{"quality": 1, "score": 0.0, "level": np.nan} | columns)


def worked_example(high):
    peptides = np.array([10 * p + n for p, count in enumerate(TABLE_1S) for n in range(count)])
    quality = 1 + (peptides % 10 >= high[peptides // 10])
    return table_of(zip(peptides, peptides, strict=True), quality=quality)


def binomial(space, matches):
    return binomial_scorer(space, matches, np.ones(len(space.peptides), bool))


def test_table_1s():
    matches = worked_example(TABLE_1S)
    scores = score_proteins(TEN_PROTEINS, matches, binomial(TEN_PROTEINS, matches))
    assert scores == pytest.approx(-np.log10(binom.sf(TABLE_1S - 1, 10, 0.2)))
    assert q_values(scores, TEN_PROTEINS.decoy_protein)[:3] == pytest.approx([1 / 3] * 3)
    assert peptide_fdr(20, 50, 10, 50) == pytest.approx(0.55)


def test_table_2s():
    matches = worked_example(TABLE_2S_HIGH)
    scores = score_proteins(TEN_PROTEINS, matches, binomial(TEN_PROTEINS, matches))
    high, both = binom.sf(TABLE_2S_HIGH - 1, 10, 3 / 50), binom.sf(TABLE_1S - 1, 10, 10 / 50)
    assert scores == pytest.approx(-(np.log10(high) + np.log10(both)) / 2)
    # With quality, PR4 rises above every decoy.
    assert np.flatnonzero(scores > scores[5:].max()).tolist() == [0, 1, 2, 3]


def test_picked_fdr_drops_the_loser_of_each_pair():
    matches = worked_example(TABLE_1S)
    found = assign_features(TEN_PROTEINS, matches, binomial(TEN_PROTEINS, matches))
    assert found.q_value[:4] == pytest.approx([1 / 4] * 4)
    assert np.isnan(found.q_value[4:9]).all()


def test_classes_are_tenths():
    assert np.bincount(quality_classes(np.arange(100.0))).tolist() == [0] + [10] * 10
    assert quality_classes(np.arange(100.0))[-1] == 1


@pytest.mark.parametrize("seed", range(4))
def test_assignment_agrees_with_rescoring_everything_each_time(seed):
    random = np.random.default_rng(seed)
    members = [40 * (p // 6) + np.sort(random.permutation(40)[:9]) for p in range(12)]
    space = abstract_space(members)
    pairs = np.unique(random.integers(0, [len(space.peptides), 45], (90, 2)), axis=0)
    support = random.lognormal(1, 1, len(pairs))
    matches = table_of(pairs, support=support, score=support)
    scorer = likelihood_scorer(space, matches, np.full(len(space.peptides), 0.4))

    expected, served, left = np.full(12, np.nan), np.full(len(matches), -1), matches
    while True:
        offers = []
        for protein in np.flatnonzero(np.isnan(expected)):
            own = left[left["peptide"].isin(members[protein])].sort_values("score")
            if len(rows := np.sort(own.drop_duplicates("feature", keep="last").index)):
                offers.append((scorer(np.array([protein]), rows * 0, rows)[0], protein, rows))
        if not offers:
            break
        score, protein, rows = max(offers, key=lambda offer: offer[0])
        expected[protein], served[rows] = score, protein
        left = left[~left["feature"].isin(matches["feature"][rows])]

    found = assign_features(space, matches, scorer)
    np.testing.assert_allclose(found.score, expected)
    assert found.protein.tolist() == served.tolist()
    assert matches["feature"][found.protein >= 0].is_unique


def test_an_unlikely_peptide_counts_for_less_against_its_protein():
    space = abstract_space(np.arange(20).reshape(4, 5))
    matches = table_of([(0, 0), (5, 1)], support=30.0)
    detectability = np.full(20, 0.6)
    detectability[6:10] = 0.02
    scores = score_proteins(space, matches, likelihood_scorer(space, matches, detectability))
    assert scores[1] > scores[0] > 0 > scores[2]


def test_proteins_with_the_same_evidence_form_a_group_with_its_coverage():
    space = abstract_space([[0, 1, 2], [0, 1, 3], [0, 4], [5], [6], [7]])
    matches = table_of([(0, 0), (1, 1), (1, 2)], score=[1.0, 1, 2], counted=True)
    found = assign_features(space, matches, binomial(space, matches))
    found = found._replace(q_value=np.where(np.isnan(found.score), np.nan, 0.0))
    ions = matches.assign(intensity=[1.0, 10, 100], charge=2, faims=0.0, rt_error=0.0)
    tables = ResultTables(space, ions, found)
    [group] = tables.proteins().itertuples()
    assert (group.proteins, group.peptides, group.theoretical) == ("P0;P1", 2, 3)
    assert group.coverage == 0.2
    assert protein_intensities(tables.ions().assign(run="A"))["A"].to_dict() == {0: 101}


def test_runs_are_compared_on_the_ions_that_they_share():
    """Peptide 0 is another ion in run B, 1 has another voltage there, and 2 is far too bright."""
    ions = pd.DataFrame({"leader": 7, "peptide": np.tile(range(8), 2), "charge": 2, "faims": -45.0})
    ions = ions.assign(run=np.repeat(["A", "B"], 8), score=np.repeat([2, 1], 8))
    ions = ions.assign(intensity=np.repeat([10.0, 20], 8), rt_error=np.repeat([0, 0.1], 8))
    ions.loc[8, ["intensity", "rt_error"]] = 150, 2
    ions.loc[9, ["intensity", "faims"]] = 5, -65
    ions.loc[[2, 10], "intensity"] = 1e6
    [(a, b)] = protein_intensities(ions).to_numpy()
    assert b / a == pytest.approx(2) and a + b == pytest.approx(5 * 30 + 10 + 10 + 5 + 2 * 150)
