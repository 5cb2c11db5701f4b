"""ICan's statistics, from ion intensities to changed proteins. `quant dia` uses them too."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.conf.quant import FROM_PSMS, QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.combine import combine
from pepcast.quant.differential import (
    ComparisonResult,
    Quantification,
    any_difference_p,
    any_of_pairs,
    compare_levels,
    fewest_values,
    imputed_values,
    log_ratio,
    result_tables,
    uncallable,
    with_untested,
)
from pepcast.quant.ican.indices import protein_index
from pepcast.quant.ican.outliers import grubbs_outliers
from pepcast.quant.inputs.channels import check_mixing, for_channels, over_reference
from pepcast.quant.inputs.checks import check_samples
from pepcast.quant.inputs.pooling import pool_runs
from pepcast.quant.stats.comparisons import (
    MIN_VALUES,
    AnyDifference,
    Comparison,
    comparisons_of,
    single_comparisons,
)
from pepcast.quant.stats.corrections import correct
from pepcast.quant.stats.groups import (
    Groups,
    Matrix,
    Vector,
    first_rows,
    group_sum,
    number_groups,
    row_count,
)
from pepcast.quant.stats.linear_model import fit_rows
from pepcast.quant.stats.missing import detection_limits, fill_missing, find_absences
from pepcast.quant.stats.normalise import normalise

# An ion agrees with its protein if it shows this share of the protein's log fold change.
_AGREEING_SHARE = 0.5


def quantify(
    ions: Ions, design: Design, settings: QuantSettings, sizes: pd.DataFrame | None = None
) -> Quantification:
    """Make the design's comparisons, from ions that each name their one protein group.

    For the methods in FROM_PSMS, the intensities are counts of PSMs or their ion currents. `sizes`
    is for those in NEEDS_FASTA.
    """
    measured = ions, design
    ions, design = over_reference(ions, design)
    is_paired = design.has_reference and not (design.has_pools or design.shares_runs)
    settings = for_channels(settings, design)
    raw, design = pool_runs(ions, design, settings.normalisation, settings)
    ions = normalised(raw, design, settings)
    if settings.combine not in FROM_PSMS:
        if settings.normalisation == "auto":
            check_mixing(raw, ions, design)
        check_samples(raw, design, settings.normalisation, settings)
    result = quantify_samples(raw, ions, design, settings, sizes)
    return replace(result, beside_reference=measured if is_paired else None)


def normalised(ions: Ions, design: Design, settings: QuantSettings) -> Ions:
    if settings.combine in FROM_PSMS:
        return ions
    proteins = number_groups(ions.table["proteins"])
    intensity = normalise(ions.intensity, settings.normalisation, design, proteins)
    return replace(ions, intensity=intensity)


def quantify_samples(
    raw: Ions,
    ions: Ions,
    design: Design,
    settings: QuantSettings,
    sizes: pd.DataFrame | None = None,
) -> Quantification:
    """Like `quantify`, for `ions` that are pooled and normalised."""
    questions = comparisons_of(design)
    pairs = single_comparisons(questions)
    tested = ions.of_runs(design.tested)
    if not design.tested.all():
        tested = tested.take(row_count(tested.intensity) > 0)
    whole = _ProteinLevels(
        tested, design.of_tested(), settings, sizes, pairs, design.of_tested().tested
    )

    @cache
    def compare(comparison: Comparison) -> ComparisonResult:
        own = comparison.local.samples
        if settings.test == "student" and not own.all():
            return _compare(replace(whole, comparisons=[comparison], included=own), comparison)
        return _compare(whole, comparison)

    outcomes = {}
    for question in questions:
        if isinstance(question, Comparison):
            outcome = compare(question)
        else:
            outcome = any_of_pairs(question, compare, settings.alpha, _joint_p(whole, question))
        outcomes[question] = replace(outcome, rows=_with_q_values(outcome.rows, settings))
    differential, imputed = result_tables(outcomes)
    levels = whole.matrix()
    if not design.tested.all():
        everyone = _ProteinLevels(
            ions, design.of_all(), settings, sizes, [], design.of_all().tested
        )
        levels = with_untested(levels, everyone.matrix())
    return Quantification(differential, levels, design, raw, ions, imputed)


@dataclass(frozen=True)
class _ProteinLevels:
    """The proteins' levels in the `included` samples. Every matrix has a column for all samples."""

    ions: Ions
    design: Design
    settings: QuantSettings
    sizes: pd.DataFrame | None
    comparisons: list[Comparison]
    included: NDArray[np.bool_]

    @cached_property
    def proteins(self) -> Groups:
        return number_groups(self.ions.table["proteins"])

    @cached_property
    def peptides(self) -> Groups:
        return number_groups(self.ions.table["proteins"], self.ions.table["sequence"])

    @cached_property
    def genes(self) -> pd.Series:
        first = self.ions.table.iloc[first_rows(self.proteins)]
        return first.set_index("proteins")["genes"].rename_axis("protein")

    @cached_property
    def intensity(self) -> Matrix:
        values = self.ions.intensity
        return values if self.included.all() else np.where(self.included, values, np.nan)

    @cached_property
    def used(self) -> Matrix:
        """The ion intensities that count: filled in, and without outliers."""
        settings, used = self.settings, self.intensity
        if settings.combine in FROM_PSMS:
            return used
        # The detection limit is filled in for whole proteins, and for one comparison at a time.
        if settings.missing != "limit":
            used = fill_missing(used, settings.missing, self.design, self.proteins, settings.floor)
            used = used if self.included.all() else np.where(self.included, used, np.nan)
        if settings.frame_outlier_p or settings.peptide_outlier_p:
            used = np.where(self._outliers(used)[:, None], np.nan, used)
        return used

    @cached_property
    def levels(self) -> Matrix:
        design = self.design.subset(self.included)
        used = self.used if self.included.all() else self.used[:, self.included]
        sums = combine(used, self.peptides, self.proteins, self.settings.combine, design)
        levels = np.full((len(sums), len(self.included)), np.nan)
        names = self.genes.index.to_series()
        levels[:, self.included] = protein_index(sums, names, self.sizes, self.settings)
        return levels

    @cached_property
    def measured_levels(self) -> Matrix:
        return np.where(np.isnan(group_sum(self.intensity, self.proteins)), np.nan, self.levels)

    @cached_property
    def limits(self) -> Vector:
        return detection_limits(self.intensity)

    def matrix(self) -> pd.DataFrame:
        return pd.DataFrame(self.measured_levels, self.genes.index, self.design.runs)

    def count(self, marks: ArrayLike) -> NDArray[np.int64]:
        """Add up a number of each ion over each protein."""
        return np.bincount(self.proteins, marks).astype(np.int64)

    def _outliers(self, intensity: Matrix) -> NDArray[np.bool_]:
        """The ions that Grubbs' test rejects in any comparison, alone or with their peptide."""
        outlier = np.zeros(len(intensity), bool)
        owners = self.proteins[first_rows(self.peptides)]
        for comparison in self.comparisons:
            ratios = log_ratio(intensity, comparison)
            frames = grubbs_outliers(ratios, self.peptides, self.settings.frame_outlier_p)
            kept = np.where((frames | np.isnan(ratios))[:, None], np.nan, intensity)
            ratios = log_ratio(group_sum(kept, self.peptides), comparison)
            whole = grubbs_outliers(ratios, owners, self.settings.peptide_outlier_p)
            outlier |= frames | whole[self.peptides]
        return outlier


def _compare(samples: _ProteinLevels, comparison: Comparison) -> ComparisonResult:
    settings, proteins, levels = samples.settings, samples.proteins, samples.levels
    is_counted = settings.combine in FROM_PSMS
    logs = np.log2(samples.used)
    ratios = fit_rows(logs, comparison.local).effect
    ions = samples.count(np.isfinite(ratios))
    steady, gaps, chance = np.zeros_like(ions), np.zeros_like(ions), np.zeros(len(ions))
    if settings.missing == "limit" and comparison.is_pair and not is_counted:
        levels, steady, gaps, chance = find_absences(
            levels, logs, proteins, samples.limits, comparison.groups
        )
        ions = np.where(steady > 0, steady, ions)
    measured = levels == samples.measured_levels
    change, p_values = compare_levels(levels, measured, ions, comparison, samples.design, settings)
    agreeing = samples.count(
        ratios * np.sign(change)[proteins] >= _AGREEING_SHARE * np.abs(change)[proteins]
    )
    seen = np.isfinite(samples.intensity)[:, comparison.samples]
    used = np.isfinite(logs)[:, comparison.samples]
    is_absent = fewest_values(samples.measured_levels, comparison) < MIN_VALUES
    rows = pd.DataFrame(
        {
            "log2_fold_change": change,
            "p_value": np.maximum(p_values, chance),
            "genes": samples.genes,
            "ions": ions,
            "outliers": samples.count(seen.any(axis=1) & ~used.any(axis=1)),
            "filled": samples.count((used & ~seen).sum(axis=1)) + gaps,
            "presence_absence": is_absent & np.isfinite(p_values),
            "most_agree": (2 * agreeing > ions) | (steady > 0) | is_counted,
        }
    )
    compared = np.where(comparison.samples, levels, np.nan)
    return ComparisonResult(rows, imputed_values(rows.index, compared, measured, samples.design))


def _joint_p(whole: _ProteinLevels, question: AnyDifference) -> pd.Series | None:
    if question.model is None:
        return None
    ions = whole.count(row_count(whole.used) > 0)
    levels, design = whole.measured_levels, whole.design
    p_values = any_difference_p(levels, ions, question.model, design, whole.settings)
    return pd.Series(p_values, whole.genes.index)


def _with_q_values(rows: pd.DataFrame, settings: QuantSettings) -> pd.DataFrame:
    p_values = rows["p_value"]
    if settings.majority:
        p_values = p_values.where(rows["most_agree"], uncallable(p_values, settings.alpha))
    q_values = correct(p_values.to_numpy(), settings.correction, rows["ions"].to_numpy())
    large = rows["log2_fold_change"].abs() >= np.log2(settings.min_fold_change)
    return rows.drop(columns="most_agree").assign(
        p_value=p_values, q_value=q_values, significant=(q_values <= settings.alpha) & large
    )
