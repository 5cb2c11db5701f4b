import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from pepcast.search.stats.error_probability import error_probabilities, global_q_values
from pepcast.search.stats.fdr import q_values


def test_the_probabilities_are_those_of_a_known_mixture():
    random = np.random.default_rng(0)
    scores = np.r_[random.normal(size=40_000), random.normal(4, 1, 5_000)]
    decoy = np.arange(len(scores)) < 20_000
    false, true = 20_000 * norm.pdf(scores), 5_000 * norm.pdf(scores, 4)
    errors = error_probabilities(scores, decoy) - false / (false + true)
    assert np.abs(errors[scores > 1]).mean() < 0.03


def test_in_pure_noise_a_leading_target_looks_no_surer_than_a_leading_decoy():
    random, leaders = np.random.default_rng(0), {False: [], True: []}
    for _ in range(600):
        decoy = random.random(1_000) < 0.5
        scores = -np.sort(-random.normal(size=1_000))
        leaders[decoy[0]].append(error_probabilities(scores, decoy)[0])
    assert np.median(leaders[False]) == pytest.approx(np.median(leaders[True]), abs=0.12)
    assert np.median(leaders[False]) > 0.2


@given(st.lists(st.tuples(st.integers(-5, 5) | st.floats(-9, 9), st.booleans()), max_size=60))
def test_one_run_keeps_its_order_and_so_its_q_values(entries):
    scores, decoy = (
        np.array([e[0] for e in entries], float),
        np.array([e[1] for e in entries], bool),
    )
    probabilities = error_probabilities(scores, decoy)
    assert ((probabilities > 0) & (probabilities <= 1)).all()
    overall = global_q_values(np.arange(len(scores)), probabilities, scores, decoy)
    np.testing.assert_array_equal(overall, q_values(scores, decoy))
