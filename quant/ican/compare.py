"""ICan's statistics, from ion intensities to changed proteins. `quant dia` uses them too."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.quant import FROM_PSMS, QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.combine import combine
from pepcast.quant.comparison import (
    Quantification,
    compare_levels,
    comparisons,
    differential_rows,
    log_ratio,
    sides,
    without_empty_runs,
)
from pepcast.quant.ican.indices import protein_index
from pepcast.quant.ican.outliers import grubbs_outliers
from pepcast.quant.stats.corrections import correct
from pepcast.quant.stats.groups import (
    Groups,
    Matrix,
    first_rows,
    group_sum,
    number_groups,
    row_mean,
)
from pepcast.quant.stats.missing import fill_missing
from pepcast.quant.stats.normalise import normalise
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.search.stats.inference import infer_groups


def quantify(
    ions: Ions, design: Design, settings: QuantSettings, sizes: pd.DataFrame | None = None
) -> Quantification:
    """Compare each condition with the control. `sizes` is for the methods in NEEDS_FASTA.

    For the methods in FROM_PSMS, the intensities are counts of PSMs or their ion currents.
    """
    ions, design = without_empty_runs(_unique_to_one_group(ions), design)
    proteins = number_groups(ions.table["proteins"])
    names = ions.table.iloc[first_rows(proteins)].rename(columns={"proteins": "protein"})
    if settings.combine not in FROM_PSMS:
        ions = replace(
            ions, intensity=normalise(ions.intensity, settings.normalisation, design, proteins)
        )
    parts = []
    for runs, pair in comparisons(design):
        used, levels = _protein_levels(ions.of_runs(runs), pair, settings, sizes)
        parts.append(_compare(names, ions.of_runs(runs), used, levels, pair, settings))
    # A single comparison has already combined all the runs.
    if len(parts) > 1:
        levels = _protein_levels(ions, design, settings, sizes)[1]
    measured = np.where(np.isnan(group_sum(ions.intensity, proteins)), np.nan, levels)
    table = pd.DataFrame(measured, pd.Index(names["protein"]), design.runs)
    return Quantification(pd.concat(parts, ignore_index=True), table, design)


def _unique_to_one_group(ions: Ions) -> Ions:
    """Name each ion's protein group, and drop the ions of several groups."""
    table = ions.table
    peptides = number_groups(table["sequence"], table["proteins"])
    links = infer_groups(table["proteins"].iloc[first_rows(peptides)])
    group = links[links["unique"]].set_index("peptide")["proteins"].reindex(peptides)
    unique = group.notna().to_numpy()
    ledger.skip("the peptides", "shared by protein groups", table["sequence"][~unique])
    if not unique.any():
        raise InputError("No peptide belongs to one protein group alone. Check the proteins.")
    # The ion that names the fewest proteins names the fewest genes from outside the group.
    genes = table["genes"].iloc[np.argsort(table["proteins"].str.count(";"), kind="stable")]
    table = table.assign(proteins=group.array)
    table["genes"] = genes.groupby(table["proteins"]).transform("first")
    return replace(ions, table=table).take(unique)


def _protein_levels(
    ions: Ions, design: Design, settings: QuantSettings, sizes: pd.DataFrame | None
) -> tuple[Matrix, Matrix]:
    """The ion intensities that count, filled and without outliers, and the proteins' from them."""
    table, method = ions.table, settings.combine
    proteins = number_groups(table["proteins"])
    peptides = number_groups(table["proteins"], table["sequence"])
    used = ions.intensity
    if method not in FROM_PSMS:
        used = fill_missing(used, settings.missing, design, proteins, settings.floor)
        outlier = _outliers(used, peptides, proteins, design, settings)
        used = np.where(outlier[:, None], np.nan, used)
    names = table["proteins"].iloc[first_rows(proteins)]
    levels = combine(used, peptides, proteins, method, design)
    return used, protein_index(levels, names, sizes, settings)


def _outliers(
    intensity: Matrix, peptides: Groups, proteins: Groups, design: Design, settings: QuantSettings
) -> NDArray[np.bool_]:
    """Mark the ions that Grubbs' test rejects in any comparison, alone or with their peptide."""
    outlier = np.zeros(len(intensity), bool)
    for runs, pair in comparisons(design):
        ratios = log_ratio(intensity[:, runs], pair)
        frames = grubbs_outliers(ratios, peptides, settings.frame_outlier_p)
        kept = np.where((frames | np.isnan(ratios))[:, None], np.nan, intensity[:, runs])
        ratios = log_ratio(group_sum(kept, peptides), pair)
        whole = grubbs_outliers(ratios, proteins[first_rows(peptides)], settings.peptide_outlier_p)
        outlier |= frames | whole[peptides]
    return outlier


def _compare(
    names: pd.DataFrame,
    ions: Ions,
    used: Matrix,
    levels: Matrix,
    pair: Design,
    settings: QuantSettings,
) -> pd.DataFrame:
    proteins = number_groups(ions.table["proteins"])
    treated, control = sides(np.log2(used), pair)
    ratios = row_mean(treated) - row_mean(control)

    def count(marks: NDArray) -> NDArray[np.int64]:
        return np.bincount(proteins, marks).astype(np.int64)

    compared = count(np.isfinite(ratios))
    change, p_values = compare_levels(levels, compared, pair, settings)
    if settings.majority and settings.combine not in FROM_PSMS:
        agreeing = count(ratios * np.sign(change)[proteins] >= np.abs(change)[proteins] / 2)
        p_values[(2 * agreeing <= compared) & np.isfinite(p_values)] = 1
    q_values = correct(p_values, settings.correction, compared)
    large = np.abs(change) >= np.log2(settings.min_fold_change)
    measured = np.isfinite(ions.intensity)
    return differential_rows(
        names,
        pair,
        change,
        p_values,
        q_values,
        (q_values <= settings.alpha) & large,
        ions=compared,
        outliers=count(np.asarray(measured.any(axis=1) & np.isnan(used).all(axis=1))),
        filled=count((np.isfinite(used) & ~measured).sum(axis=1)),
    )
