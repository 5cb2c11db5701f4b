import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from pepcast.data.experiments.design_table import read_design
from pepcast.quant.differential import compare_rows
from pepcast.quant.ican.outliers import critical_distance, grubbs_outliers
from pepcast.quant.stats.comparisons import comparisons_of
from pepcast.quant.stats.corrections import correct
from pepcast.quant.stats.variances import pooled_variance, variance_prior
from tests.quant.simulated import design_table

P_VALUES = np.random.default_rng(0).beta(0.3, 1, 60)


def t_test(treated, control, covariates=None, margin=0):
    design = read_design(design_table(A=control.shape[1], B=treated.shape[1]))
    values = np.hstack([control, treated])
    return compare_rows(values, comparisons_of(design)[0], covariates, margin)[1]


@pytest.mark.parametrize(("ours", "theirs"), [("bh", "fdr_bh"), ("holm", "holm")])
def test_corrections_agree_with_statsmodels_and_pass_over_nan(ours, theirs):
    adjusted = correct(np.append(np.nan, P_VALUES), ours)
    assert np.isnan(adjusted[0])
    np.testing.assert_allclose(adjusted[1:], multipletests(P_VALUES, method=theirs)[1])


def test_sequential_fisher_rejects_until_the_rest_looks_like_chance():
    left = sorted(P_VALUES)
    while stats.combine_pvalues(left).pvalue <= 0.05:
        left.pop(0)
    rejected = correct(P_VALUES, "sequential_fisher") <= 0.05
    assert rejected.any()
    np.testing.assert_array_equal(rejected, left[0] > P_VALUES)


def test_weighted_correction_favours_proteins_with_several_ions():
    np.testing.assert_allclose(correct(P_VALUES, "weighted_bh", 3), correct(P_VALUES, "bh"))
    lone, several, _ = correct(np.array([0.01, 0.01, 0.9]), "weighted_bh", [1, 9, 1])
    assert (lone, several) == pytest.approx((0.03, 0.015))


def test_student_agrees_with_scipy_where_values_are_missing():
    values = np.random.default_rng(1).normal(20, 1, (30, 7))
    values[:10, 0] = np.nan
    expected = stats.ttest_ind(values[:, :4], values[:, 4:], axis=1, nan_policy="omit").pvalue
    np.testing.assert_allclose(t_test(values[:, :4], values[:, 4:]), expected)


def test_one_value_or_no_spread_is_no_test():
    treated, control = np.array([[5, np.nan], [5, 5]]), np.array([[1, 2.0], [1, 1]])
    assert np.isnan(t_test(treated, control)).all()


def scattered(rows, seed):
    """Variances as the moderated test models them: falling with a level, with 5 degrees."""
    random = np.random.default_rng(seed)
    level = random.uniform(0, 2, (rows, 1))
    variance = 0.1 * np.exp(-level) * 5 / random.chisquare(5, (rows, 1))
    return random.normal(0, np.sqrt(variance), (rows, 6)), level


def test_the_prior_is_recovered():
    values, level = scattered(5000, 2)
    prior, df = variance_prior(*pooled_variance([values[:, :3], values[:, 3:]]), level)
    assert df == pytest.approx(5, rel=0.2)
    np.testing.assert_allclose(prior, 0.1 * np.exp(-level[:, 0]), rtol=0.15)


def test_moderation_keeps_the_level_and_gains_power():
    values, level = scattered(5000, 3)
    treated, control = values[:, :3], values[:, 3:]
    assert stats.kstest(t_test(treated, control, covariates=level), "uniform").pvalue > 0.01
    moderated, plain = (t_test(treated + 0.8, control, covariates=c) for c in (level, None))
    assert (moderated < 0.005).mean() > 1.3 * (plain < 0.005).mean()


def test_a_change_as_large_as_the_margin_is_called_at_the_level():
    values, _ = scattered(5000, 4)
    p_values = t_test(values[:, :3] + 1, values[:, 3:], margin=1)
    assert (p_values < 0.05).mean() == pytest.approx(0.05, abs=0.01)


def test_critical_distances_are_those_of_the_tables():
    found = critical_distance(np.array([3, 10, 20, 2]), 0.05)
    np.testing.assert_allclose(found, [1.154, 2.290, 2.708, np.nan], atol=0.001)


def test_grubbs_agrees_with_a_plain_loop():
    random = np.random.default_rng(5)
    values, groups = random.standard_t(1.5, 400), random.integers(0, 50, 400)
    values[::17] = np.nan
    expected = np.zeros(400, bool)
    for group in range(50):
        rows = list(np.flatnonzero((groups == group) & np.isfinite(values)))
        while len(rows) > 2:
            distance = np.abs(stats.zscore(values[rows], ddof=1))
            if distance.max() <= critical_distance(np.array([len(rows)]), 0.05)[0]:
                break
            expected[rows.pop(distance.argmax())] = True
    assert expected.sum() > 10
    np.testing.assert_array_equal(grubbs_outliers(values, groups, 0.05), expected)
    assert not grubbs_outliers(values, groups, 0).any()
