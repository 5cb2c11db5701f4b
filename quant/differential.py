"""What the comparisons of all three methods share: the test of protein levels, and its result."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from pepcast.conf.quant import QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.stats.comparisons import MIN_VALUES, AnyDifference, Comparison
from pepcast.quant.stats.groups import Matrix, Vector, row_count, row_mean
from pepcast.quant.stats.linear_model import LinearModel, f_test, fit_rows, t_test
from pepcast.quant.stats.variances import moderate

_FIRST_COLUMNS = [
    "protein", "condition", "control", "log2_fold_change", "p_value", "q_value", "significant",
    "genes",
]  # fmt: skip


@dataclass(frozen=True)
class ComparisonResult:
    """One comparison. `rows` is indexed by protein; `imputed` has `protein`, `run`, `intensity`."""

    rows: pd.DataFrame
    imputed: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True)
class Quantification:
    """`differential` has a row for each protein and comparison; `levels` is protein by sample.

    `design` has a row for each sample. `raw` and `normalised` are the same ions, each of one
    protein, and `imputed` is what each comparison filled in.
    """

    differential: pd.DataFrame
    levels: pd.DataFrame
    design: Design
    raw: Ions
    normalised: Ions
    imputed: pd.DataFrame
    # Where each sample is one run with a reference channel: the two as they were measured.
    beside_reference: tuple[Ions, Design] | None = None


def with_untested(tested: pd.DataFrame, everyone: pd.DataFrame) -> pd.DataFrame:
    """Add the other samples' levels, from a fit of `everyone`, on each protein's `tested` scale."""
    tested = tested.reindex(everyone.index)
    shift = np.log2(tested / everyone[tested.columns]).mean(axis=1).fillna(0)
    levels = everyone.mul(2**shift, axis=0)
    levels[tested.columns] = tested
    return levels


def uncallable(p_values: ArrayLike, alpha: float) -> Vector:
    """Squeeze p-values into the range above the root of `alpha`: still ranked, but never called."""
    return np.sqrt(alpha) + (1 - np.sqrt(alpha)) * np.asarray(p_values, np.float64)


def log_ratio(intensity: Matrix, comparison: Comparison) -> Vector:
    """The log2 ratio of each row's mean intensities; beyond two plain groups, the model's."""
    if not comparison.is_plain:
        return fit_rows(np.log2(intensity), comparison.local).effect
    control, treated = (row_mean(intensity[:, runs]) for runs in comparison.groups)
    return np.log2(treated / control)


def compare_rows(
    values: Matrix,
    comparison: Comparison,
    covariates: Matrix | None = None,
    margin: float = 0,
    measured: NDArray[np.bool_] | None = None,
) -> tuple[Vector, Vector]:
    """Each row's effect and p-value: by the moderated test with `covariates`, else Student's.

    A value that is not `measured` counts towards the effect, but is no replicate: it adds no
    degree of freedom, and cannot lower the variance.
    """
    model = comparison.local if covariates is None else comparison.model
    effect, p_values = _test(values, values, model, covariates, margin)
    if measured is not None and (filled := (np.isfinite(values) & ~measured).any(axis=1)).any():
        # A filled value is the same in every subject, so it pairs with none.
        seen = np.where(measured, values, np.nan)
        bound, honest = _test(values, seen, comparison.unpaired, covariates, margin)
        effect, p_values = np.where(filled, bound, effect), np.where(filled, honest, p_values)
    return effect, np.where(fewest_values(values, comparison) >= MIN_VALUES, p_values, np.nan)


def compare_levels(
    levels: Matrix,
    measured: NDArray[np.bool_],
    ions: ArrayLike,
    comparison: Comparison,
    design: Design,
    settings: QuantSettings,
) -> tuple[Vector, Vector]:
    """The log2 fold change and p-value of each protein, which has this many `ions`."""
    logs, margin = np.log2(levels), np.log2(settings.null_fold_change)
    if settings.test == "moderated":
        return compare_rows(logs, comparison, _covariates(logs, ions, design), margin, measured)
    # As published, values that were filled in at a floor are tested like any other.
    known = measured if settings.missing == "limit" else None
    return log_ratio(levels, comparison), compare_rows(logs, comparison, None, margin, known)[1]


def any_difference_p(
    levels: Matrix, ions: ArrayLike, model: LinearModel, design: Design, settings: QuantSettings
) -> Vector:
    """The F-test that all conditions have one mean."""
    logs = np.log2(levels)
    full, reduced = fit_rows(logs, model), fit_rows(logs, model.without_tested())
    variance, df = full.variance, full.df
    if settings.test == "moderated":
        variance, df = moderate(variance, df, _covariates(logs, ions, design))
    return np.where(full.df > 0, f_test(full, reduced, variance, df), np.nan)


def fewest_values(values: Matrix, comparison: Comparison) -> NDArray[np.int64]:
    """How many values each row has in the compared condition where it has the fewest."""
    return np.min([row_count(values[:, runs]) for runs in comparison.groups], axis=0)


def imputed_values(
    proteins: pd.Index, levels: Matrix, measured: NDArray[np.bool_], design: Design
) -> pd.DataFrame:
    rows, columns = np.nonzero(np.isfinite(levels) & ~measured)
    runs = np.array(design.runs)[columns]
    return pd.DataFrame(
        {"protein": proteins[rows], "run": runs, "intensity": levels[rows, columns]}
    )


def any_of_pairs(
    question: AnyDifference,
    compare: Callable[[Comparison], ComparisonResult],
    alpha: float,
    joint_p: pd.Series | None = None,
) -> ComparisonResult:
    """Test for any difference. A protein's row is that of its largest change with p <= `alpha`.

    Without the F-test's `joint_p`, and for a protein that is absent somewhere, the smallest p of
    the pairs is corrected for their number (Šidák).
    """
    outcomes = [compare(pair) for pair in question.pairs]
    rows = pd.concat(
        outcome.rows.assign(largest_change=pair.name)
        for pair, outcome in zip(question.pairs, outcomes, strict=True)
    )
    p_values = -np.expm1(special.xlog1py(len(outcomes), -rows.groupby("protein")["p_value"].min()))
    if joint_p is not None:
        is_measured = p_values.notna() & ~rows.groupby("protein")["presence_absence"].any()
        p_values = joint_p.where(is_measured).fillna(p_values)
    own = rows["p_value"]
    best = rows.iloc[np.lexsort((-rows["log2_fold_change"].abs(), own > alpha, own.isna()))]
    best = best[~best.index.duplicated()].assign(p_value=p_values)
    imputed = pd.concat([outcome.imputed for outcome in outcomes])
    return ComparisonResult(
        best, imputed.drop_duplicates(["protein", "run"]) if len(imputed) else imputed
    )


def result_tables(
    outcomes: dict[Comparison | AnyDifference, ComparisonResult],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of differential.tsv, the most certain first, and the values that were filled in."""
    if not outcomes:
        return pd.DataFrame(columns=[*_FIRST_COLUMNS, "comparison"]), pd.DataFrame()
    parts = []
    for question, outcome in outcomes.items():
        rows = outcome.rows.reset_index().assign(
            condition=question.condition, control=question.control, comparison=question.name
        )
        if isinstance(question, Comparison) and question.trend_range:
            rows["slope"] = rows["log2_fold_change"] / question.trend_range
        order = ["significant", "q_value", "p_value", "protein"]
        parts.append(rows.sort_values(order, ascending=[False, True, True, True]))
    table = pd.concat(parts, ignore_index=True)
    imputed = [each.imputed.assign(comparison=asked.name) for asked, each in outcomes.items()]
    return table[[*_FIRST_COLUMNS, *table.columns.drop(_FIRST_COLUMNS)]], pd.concat(imputed)


def _test(
    values: Matrix, seen: Matrix, model: LinearModel, covariates: Matrix | None, margin: float
) -> tuple[Vector, Vector]:
    fit = fit_rows(values, model)
    own = fit if seen is values else fit_rows(seen, model)
    variance, df = np.fmax(fit.variance, own.variance), own.df
    if covariates is not None:
        variance, df = moderate(np.where(df > 0, variance, np.nan), df, covariates)
    p_values = t_test(fit.effect, np.sqrt(variance * fit.scale), df, margin)
    return fit.effect, np.where(own.df > 0, p_values, np.nan)


def _covariates(logs: Matrix, ions: ArrayLike, design: Design) -> Matrix:
    """What a protein's variance depends on. Its weakest condition is its noisiest."""
    level = row_mean(logs)
    if design.is_replicated:
        level = np.fmin.reduce([row_mean(logs[:, runs]) for runs in design.masks()])
    return np.column_stack([level, np.log(np.maximum(ions, 1)), level**2])
