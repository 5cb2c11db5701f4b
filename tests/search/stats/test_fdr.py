import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepcast.search.stats.entrapment import entrapment_curve, false_share
from pepcast.search.stats.fdr import (
    accepted,
    best_of_each,
    final_q_values,
    picked_q_values,
    q_values,
)


def plain_q_values(scores, decoy, plus_one):
    def rate(threshold):
        passing = [d for s, d in zip(scores, decoy, strict=True) if s >= threshold]
        targets = passing.count(False)
        return min((passing.count(True) + plus_one) / targets, 1) if targets else 1

    return [min(rate(lower) for lower in scores if lower <= score) for score in scores]


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans()), max_size=30), st.booleans())
def test_q_values_equal_the_definition(entries, plus_one):
    scores, decoy = [s for s, _ in entries], [d for _, d in entries]
    expected = plain_q_values(scores, decoy, plus_one)
    assert q_values(scores, decoy, plus_one=plus_one) == pytest.approx(expected)


def test_one_percent_takes_a_hundred_targets():
    assert not accepted(np.arange(99), np.zeros(99, bool)).any()
    assert accepted(np.arange(100), np.zeros(100, bool)).all()


def test_a_missing_score_ranks_last():
    assert q_values([np.nan, 2, 1], [True, False, False], plus_one=False).tolist() == [0.5, 0, 0]


def test_the_first_of_the_best_stands_for_its_group():
    assert best_of_each(list("abab"), [1, 5, 2, 5]).tolist() == [1, 2]


def test_picking_drops_the_loser_and_gives_a_tie_to_the_decoy():
    q = picked_q_values([9, 3, 5, 5, 7], [0, 1, 0, 1, 0], list("aabbc"), plus_one=False)
    np.testing.assert_array_equal(q, [0, np.nan, np.nan, 0.5, 0])


def test_entrapment_recovers_a_known_false_share():
    # False hits fall on 2 entrapment entries for each other entry: 20 seen, 30 in all.
    assert false_share(20, 1000, ratio=2) == pytest.approx(0.03)
    curve = entrapment_curve("peptide", [0.005] * 98 + [0.01, 0.05], [False] * 98 + [True] * 2, 1)
    estimated = curve.set_index("claimed")["estimated"]
    assert estimated[[0.001, 0.005, 0.01, 0.1]].tolist() == pytest.approx([0, 0, 2 / 99, 0.04])


def test_the_extra_decoy_fades_for_targets_far_above_all_decoys():
    decoys = np.arange(21) / 10
    scores, decoy = np.r_[decoys, 1.0, 9.0, 16.0, 16.0], np.arange(25) < 21
    q = final_q_values(scores, decoy)
    np.testing.assert_array_equal(q[:22], q_values(scores, decoy)[:22])
    # The 20 best decoys lead the next by 21 in all.
    nine, sixteen = ((1 + (score - 2) / (1.5 * 21)) ** -20 for score in (9, 16))
    np.testing.assert_allclose(q[22:], [nine / 3, sixteen / 2, sixteen / 2])
    assert final_q_values(scores[16:], decoy[16:])[-1] == 1 / 3


@pytest.mark.parametrize("tail", ["normal", "exponential", "gumbel"])
def test_pure_noise_gives_a_hit_no_more_often_than_the_fdr_allows(tail):
    draw, decoy = getattr(np.random.default_rng(0), tail), np.arange(400) % 2 == 0
    assert np.mean([accepted(draw(size=400), decoy).any() for _ in range(2_000)]) <= 0.01
