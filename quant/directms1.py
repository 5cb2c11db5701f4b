"""DirectMS1Quant: call a protein by how many of its peptides change together.

Many matches of an MS1-only search are false. Decoys tell how often a false one changes.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from pepcast.conf.quant import QuantSettings
from pepcast.data.curves import robust_spread
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.combine import combine
from pepcast.quant.differential import (
    ComparisonResult,
    Quantification,
    any_of_pairs,
    compare_levels,
    compare_rows,
    fewest_values,
    imputed_values,
    log_ratio,
    result_tables,
    uncallable,
    with_untested,
)
from pepcast.quant.inputs.checks import check_samples
from pepcast.quant.inputs.pooling import pool_runs
from pepcast.quant.stats.comparisons import (
    MIN_VALUES,
    Comparison,
    comparisons_of,
    single_comparisons,
)
from pepcast.quant.stats.corrections import correct
from pepcast.quant.stats.groups import (
    Matrix,
    Vector,
    first_rows,
    group_sum,
    number_groups,
    row_mean,
)
from pepcast.quant.stats.linear_model import fit_rows
from pepcast.quant.stats.missing import fill_missing
from pepcast.quant.stats.normalise import normalise
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_MIN_DECOY_IONS = 20


def quantify(ions: Ions, design: Design, settings: QuantSettings) -> Quantification:
    """Make the design's comparisons.

    `ions` has a row for each ion and each protein that holds it, with `ion` (a number that the
    rows of one ion share) and `decoy`.
    """
    ions, design = pool_runs(ions, design, settings.ms1.normalisation, settings)
    check_samples(
        ions.take(~ions.table["decoy"].to_numpy()), design, settings.ms1.normalisation, settings
    )
    questions, plan = comparisons_of(design), design.of_tested()
    tested = ions.of_runs(design.tested)
    compared = {pair.name: pair.samples for pair in single_comparisons(questions)}
    common = [
        _recurring_ions(tested, *each, settings)
        for each in (compared or {"the search": plan.tested}).items()
    ]
    usual = ions.take(np.any(common, axis=0))
    is_target = ~usual.table["decoy"].to_numpy()
    raw, targets = usual.take(is_target), _normalised(usual, design, settings).take(is_target)
    levels, raw_levels = (
        _matrix(each.of_runs(design.tested), plan, settings) for each in (targets, raw)
    )

    @cache
    def compare(comparison: Comparison) -> ComparisonResult:
        return _compare(tested, levels, raw_levels, comparison, plan, settings)

    outcomes = {}
    for question in questions:
        if isinstance(question, Comparison):
            outcome = compare(question)
        else:
            outcome = any_of_pairs(question, compare, settings.alpha)
        outcomes[question] = replace(outcome, rows=_with_q_values(outcome.rows, settings))
    differential, imputed = result_tables(outcomes)
    if not design.tested.all():
        levels = with_untested(levels, _matrix(targets, design.of_all(), settings))
    return Quantification(differential, levels, design, raw, targets, imputed)


def binomial_p(agreeing: NDArray, ions: NDArray, rate: float) -> NDArray[np.float64]:
    """The chance of so many co-directed significant ions, or more; 1 for a single one."""
    return np.where(agreeing > 1, special.bdtrc(agreeing - 1, ions, rate), 1.0)


def tally_proteins(ions: pd.DataFrame) -> pd.DataFrame:
    """For each protein, count its `ions` and the `significant_ions` of its commoner direction.

    `ions` has `proteins`, `significant`, `missing`, `change` and `raw_change`. The protein's
    changes are the medians over those counted ions that have the fewest missing values, or over
    all of its ions if none is significant.
    """
    protein = ions["proteins"]
    signed = ions["change"].where(ions["significant"], 0)
    votes = np.sign(signed).groupby(protein).transform("sum")
    # On a tie, the larger changes decide.
    direction = np.where(
        votes.where(votes != 0, signed.groupby(protein).transform("sum")) < 0, -1, 1
    )
    agrees = signed * direction > 0
    missing = ions["missing"].where(agrees | ~agrees.groupby(protein).transform("any"))
    best = missing == missing.groupby(protein).transform("min")
    counts = agrees.groupby(protein, sort=False).agg(ions="size", significant_ions="sum")
    return counts.join(ions[best].groupby("proteins")[["change", "raw_change"]].median())


def _recurring_ions(
    ions: Ions, name: str, samples: NDArray[np.bool_], settings: QuantSettings
) -> NDArray[np.bool_]:
    missing = np.isnan(ions.intensity[:, samples])
    common = missing.mean(axis=1) <= settings.ms1.max_missing
    if missing[common & ~ions.table["decoy"].to_numpy()].all(axis=0).any():
        raise InputError(
            f"Too few peptides are matched in all the runs of {name}. Check the "
            "search's report, or raise quant.ms1.max_missing."
        )
    return common


def _normalised(ions: Ions, design: Design, settings: QuantSettings) -> Ions:
    """An ion counts once, however many proteins hold it."""
    numbers = number_groups(ions.table["ion"])
    distinct = ions.take(first_rows(numbers))
    proteins = number_groups(distinct.table["proteins"])
    normalised = normalise(distinct.intensity, settings.ms1.normalisation, design, proteins)
    return replace(ions, intensity=normalised[numbers])


def _levels(ions: Ions, design: Design, settings: QuantSettings) -> Matrix:
    proteins = number_groups(ions.table["proteins"])
    peptides = number_groups(ions.table["proteins"], ions.table["sequence"])
    return combine(ions.intensity, peptides, proteins, settings.combine, design)


def _matrix(ions: Ions, design: Design, settings: QuantSettings) -> pd.DataFrame:
    names = pd.Index(ions.table["proteins"].unique(), name="protein")
    return pd.DataFrame(_levels(ions, design, settings), names, design.runs)


def _compare(
    ions: Ions,
    levels: pd.DataFrame,
    raw_levels: pd.DataFrame,
    comparison: Comparison,
    design: Design,
    settings: QuantSettings,
) -> ComparisonResult:
    """The ions are normalised, filled in and tested on the samples that the comparison needs."""
    own = comparison.local.samples
    part = design.subset(own)
    comparison = comparison.on_own_samples()
    raw = ions.of_runs(own)
    raw = raw.take(_recurring_ions(raw, comparison.name, comparison.samples, settings))
    decoy = raw.table["decoy"].to_numpy()
    filled = _filled(_normalised(raw, part, settings), part, settings)
    tally = tally_proteins(_test_ions(raw, filled, comparison, part, settings))
    is_decoy = decoy[first_rows(number_groups(raw.table["proteins"]))]
    rate, tally = _chance_rate(tally, is_decoy), tally[~is_decoy].rename_axis("protein")
    counts, agreeing = tally["ions"].to_numpy(), tally["significant_ions"].to_numpy()
    p_values, direction = binomial_p(agreeing, counts, rate), tally["change"].to_numpy()

    targets = filled.take(~decoy)
    filled_levels = _levels(targets, part, settings)
    seen = group_sum(raw.intensity[~decoy], number_groups(targets.table["proteins"]))
    measured = np.isfinite(seen)
    bound, own_p = compare_levels(filled_levels, measured, counts, comparison, part, settings)
    if settings.ms1.confirm:
        # The binomial test takes a protein's ions for independent, but they vary together from
        # one biological replicate to the next.
        p_values = np.maximum(p_values, np.where(bound * direction > 0, own_p, 1))
    change, raw_change = direction, tally["raw_change"].to_numpy()
    if settings.ms1.fold_change == "all_ions":
        change, raw_change = (
            _change(table.loc[tally.index, own], fallback, comparison)
            for table, fallback in ((levels, bound), (raw_levels, bound + raw_change - direction))
        )
        p_values = np.where(change * direction > 0, p_values, 1)
    if settings.ms1.confirm:
        # Most proteins have under two significant ions, and only their own intensities rank them.
        p_values = np.fmin(p_values, uncallable(own_p, settings.alpha))
    rows = pd.DataFrame(
        {
            "log2_fold_change": change,
            "p_value": np.nan_to_num(p_values, nan=1),
            "genes": targets.table.drop_duplicates("proteins")["genes"].to_numpy(),
            "log2_fold_change_raw": raw_change,
            "ions": counts,
            "significant_ions": agreeing,
            "chance_rate": rate,
            "presence_absence": (fewest_values(seen, comparison) < MIN_VALUES)
            & np.isfinite(change),
        },
        tally.index,
    )
    return ComparisonResult(rows, imputed_values(rows.index, filled_levels, measured, part))


def _change(levels: pd.DataFrame, bound: Vector, comparison: Comparison) -> Vector:
    """The change that the protein matrix shows; the `bound` where a condition has no value."""
    change = fit_rows(np.log2(levels.to_numpy()), comparison.local).effect
    return np.where(np.isnan(change), bound, change)


def _test_ions(
    raw: Ions, filled: Ions, comparison: Comparison, design: Design, settings: QuantSettings
) -> pd.DataFrame:
    """Decoys are filled in like targets, so their rate of significant ions allows for that."""
    numbers = number_groups(raw.table["ion"])
    distinct = filled.intensity[first_rows(numbers)]
    if settings.test == "student":
        p_values = compare_rows(distinct, comparison)[1]
    else:
        level = row_mean(np.log2(distinct))
        covariates = np.column_stack([level, level**2])
        p_values = compare_rows(np.log2(distinct), comparison, covariates)[1]
    change = log_ratio(distinct, comparison)
    background = change[p_values > settings.ms1.peptide_p]
    threshold = settings.ms1.background_sds * (robust_spread(background) if len(background) else 0)
    significant = (p_values < settings.ms1.peptide_p) & (np.abs(change) > threshold)
    return raw.table[["proteins"]].assign(
        significant=significant[numbers],
        missing=np.isnan(raw.intensity).sum(axis=1),
        change=change[numbers],
        raw_change=log_ratio(_filled(raw, design, settings).intensity, comparison),
    )


def _filled(ions: Ions, design: Design, settings: QuantSettings) -> Ions:
    proteins = number_groups(ions.table["proteins"])
    filled = fill_missing(ions.intensity, settings.ms1.missing, design, proteins, settings.floor)
    return replace(ions, intensity=filled)


def _chance_rate(tally: pd.DataFrame, is_decoy: NDArray[np.bool_]) -> float:
    """How often an ion is significant, in its protein's direction, by chance."""
    if tally["ions"][is_decoy].sum() >= _MIN_DECOY_IONS:
        tally = tally[is_decoy]
    else:
        ledger.warn(
            f"Under {_MIN_DECOY_IONS} decoy peptides recur in the runs, so the chance rate is that "
            "of all peptides. This may hide changes, but adds none."
        )
    # A rate of zero would make any two ions a certainty.
    return float(max(tally["significant_ions"].sum(), 1) / tally["ions"].sum())


def _with_q_values(rows: pd.DataFrame, settings: QuantSettings) -> pd.DataFrame:
    p_values = rows["p_value"]
    if not settings.ms1.confirm:
        # As published: a protein with no significant ion is no test.
        p_values = p_values.where(rows["significant_ions"] > 0)
    q_values = correct(p_values.to_numpy(), settings.ms1.correction, rows["ions"].to_numpy())
    return rows.assign(
        q_value=np.nan_to_num(q_values, nan=1), significant=q_values <= settings.alpha
    )
