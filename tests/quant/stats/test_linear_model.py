"""The models against statsmodels, and their moderation against Smyth's (2004) formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special, stats

from pepcast.data.experiments.design_table import read_design
from pepcast.quant.differential import compare_rows
from pepcast.quant.stats.comparisons import comparisons_of
from pepcast.quant.stats.linear_model import f_test, fit_rows
from pepcast.quant.stats.variances import moderate, variance_prior
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.quant.simulated import design_table

RANDOM = np.random.default_rng(0)
TABLE = design_table(A=5, B=5, C=5).assign(
    subject=list("vwxyz") * 3,
    batch=list("112212121221121"),
    age=RANDOM.uniform(20, 80, 15).round(1),
    hours=np.repeat([0.0, 2, 24], 5),
)
VALUES = RANDOM.normal(20, 1, (6, 15))
VALUES[[1, 2, 2, 3, 3, 3], [0, 4, 7, 1, 6, 11]] = np.nan


def asked(table=TABLE, **questions):
    return comparisons_of(read_design(table, **questions))


def ols(formula, row, table=TABLE):
    return smf.ols(f"y ~ {formula}", table.assign(y=row).dropna()).fit()


def test_a_contrast_with_subjects_batches_and_a_covariate_is_that_of_statsmodels():
    model = asked(contrasts=["(B + C)/2 - A"], covariates=["age"])[0].model
    fit = fit_rows(VALUES, model)
    for number, row in enumerate(VALUES):
        theirs = ols("condition + subject + batch + age", row)
        test = theirs.t_test("0.5 * condition[T.B] + 0.5 * condition[T.C]")
        found = fit.effect[number], np.sqrt(fit.variance * fit.scale)[number], fit.df[number]
        assert found == pytest.approx((test.effect[0], test.sd[0, 0], theirs.df_resid))


def test_the_f_test_is_that_of_statsmodels_also_where_a_condition_is_missing():
    values = np.vstack([VALUES, np.where(TABLE["condition"] == "B", np.nan, VALUES[0])])
    model = asked(contrasts=["any"])[0].model
    full = fit_rows(values, model)
    found = f_test(full, fit_rows(values, model.without_tested()), full.variance, full.df)
    expected = [
        ols("condition + subject + batch", row).compare_f_test(ols("subject + batch", row))[1]
        for row in values
    ]
    np.testing.assert_allclose(found, expected)


def test_a_trend_is_statsmodels_slope_over_the_whole_range():
    effect, p_values = compare_rows(VALUES, asked(trend="hours")[-1])
    fits = [ols("hours + subject + batch", row) for row in VALUES]
    np.testing.assert_allclose(effect / 24, [fit.params["hours"] for fit in fits])
    np.testing.assert_allclose(p_values, [fit.pvalues["hours"] for fit in fits])


def test_conditions_and_a_trend_that_cross_allow_for_each_other():
    table = TABLE[["run", "condition"]].assign(hours=[0.0, 1, 2, 3, 4, *range(2, 12)])
    first, _, trend = asked(table, trend="hours")
    theirs = ols("condition + hours", VALUES[1], table)
    assert fit_rows(VALUES, first.model).effect[1] == pytest.approx(theirs.params["condition[T.B]"])
    assert fit_rows(VALUES, trend.model).effect[1] == pytest.approx(11 * theirs.params["hours"])


def test_pairs_give_the_paired_t_test_on_the_complete_pairs():
    comparison = asked(TABLE[["run", "condition", "subject"]])[0]
    expected = stats.ttest_rel(VALUES[:, 5:10], VALUES[:, :5], axis=1, nan_policy="omit").pvalue
    np.testing.assert_allclose(compare_rows(VALUES, comparison)[1], expected)


@pytest.mark.parametrize("subjects", ["aabbccddeeff", "aabbccaabbcc"])
def test_samples_of_one_subject_and_condition_are_one_replicate(subjects):
    comparison = asked(design_table(A=6, B=6).assign(subject=list(subjects)))[0]
    means = np.nanmean(VALUES[:, :12].reshape(-1, 6, 2), axis=2)
    test = stats.ttest_ind if "f" in subjects else stats.ttest_rel
    expected = test(means[:, 3:], means[:, :3], axis=1).pvalue
    np.testing.assert_allclose(compare_rows(VALUES[:, :12], comparison)[1], expected)


def test_two_groups_at_two_times_are_compared_within_or_between_subjects():
    table = design_table(a0=3, a1=3, b0=3, b1=3).assign(subject=list("uvwuvwxyzxyz"))
    contrasts = ["(b1 - b0) - (a1 - a0)", "b1 - a1", "any"]
    interaction, between, anything = asked(table, contrasts=contrasts)
    a0, a1, b0, b1 = np.split(VALUES[4:, :12], 4, axis=1)
    for comparison, sides in ((interaction, (b1 - b0, a1 - a0)), (between, (b1, a1))):
        found = compare_rows(VALUES[4:, :12], comparison)[1]
        np.testing.assert_allclose(found, stats.ttest_ind(*sides, axis=1).pvalue)
    assert anything.model is None


def test_a_sample_without_its_pair_or_alone_in_its_batch_is_named():
    with ledger.recording() as record:
        asked(design_table(A=4, B=3).assign(subject=list("wxyzwxy")))
        asked(design_table(A=3, B=3).assign(batch=list("121123")))
    assert [warning[-3:] for warning in record.warnings] == ["A4.", "B3."]


def test_moderation_follows_limmas_formulas():
    random = np.random.default_rng(1)
    df = 6.0
    variance = 0.04 * 4 / random.chisquare(4, 3000) * random.chisquare(df, 3000) / df
    # Section 6.2: the moments of the log variances give the prior.
    e = np.log(variance) - special.digamma(df / 2) + np.log(df / 2)
    excess = e.var(ddof=1) - special.polygamma(1, df / 2)
    d0 = 2 * optimize.brentq(lambda x: special.polygamma(1, x) - excess, 0.01, 100)
    s0 = np.exp(e.mean() + special.digamma(d0 / 2) - np.log(d0 / 2))
    given = variance, np.full(3000, df), np.empty((3000, 0))
    prior, prior_df = variance_prior(*given)
    assert (prior[0], prior_df) == pytest.approx((s0, d0), rel=1e-4)
    # Section 3: the posterior variance, and its degrees of freedom.
    moderated, total_df = moderate(*given)
    np.testing.assert_allclose(moderated, (d0 * s0 + df * variance) / (d0 + df), rtol=1e-4)
    np.testing.assert_allclose(total_df, d0 + df, rtol=1e-4)


def test_the_moderated_t_has_the_variance_of_all_conditions():
    values = np.random.default_rng(2).normal(0, np.geomspace(0.1, 1, 300)[:, None], (300, 15))
    nothing = np.empty((300, 0))
    p_values = compare_rows(values, asked(TABLE[["run", "condition"]])[0], nothing)[1]
    groups = values.reshape(300, 3, 5)
    variance, df = moderate(groups.var(axis=2, ddof=1).mean(axis=1), np.full(300, 12.0), nothing)
    t = (groups[:, 1] - groups[:, 0]).mean(axis=1) / np.sqrt(variance * 2 / 5)
    np.testing.assert_allclose(p_values, 2 * stats.t.sf(np.abs(t), df))


def test_filled_values_are_no_replicates():
    comparison = asked(design_table(A=3, B=3))[0]
    values, measured = np.array([[15, 15, 15, 17, 18, 19.0]]), np.array([[False] * 3 + [True] * 3])
    # The variance is 1, from two degrees of freedom, and not 1/2 from four.
    expected = 2 * stats.t.sf(3 / np.sqrt(2 / 3), 2)
    assert compare_rows(values, comparison, measured=measured)[1] == pytest.approx([expected])


@pytest.mark.parametrize(
    ("columns", "questions", "message"),
    [
        ({"batch": list("112233")}, {}, "batch and condition are confounded"),
        ({"batch": list("121233")}, {}, "batch and condition .* in C against A"),
        ({"batch": list("112233"), "subject": list("xyxyxy")}, {}, "batch and condition"),
        ({"age": [1, 1, 2, 2, 4, 4]}, {"covariates": ["age"]}, "age and condition are confounded"),
        ({"day": [1, 2] * 3, "batch": list("xy" * 3)}, {"trend": "day"}, "batch and day"),
        ({"batch": list("122334")}, {}, "too few independent samples .* allow for batch"),
        ({"day": 3}, {"trend": "day"}, "every day is the same"),
    ],
)
def test_what_a_design_cannot_tell_apart_is_refused(columns, questions, message):
    with pytest.raises(InputError, match=message):
        asked(design_table(A=2, B=2, C=2).assign(**columns), **questions)


def test_conditions_in_different_batches_are_compared_through_a_third():
    table = design_table(A=2, B=4, C=2).assign(batch=list("11112222"))
    row = pd.Series([0, 0.2, 1, 1.2, 11, 11.2, 13, 13.2]).to_numpy()[None]
    assert compare_rows(row, asked(table)[1])[0] == pytest.approx([3])
