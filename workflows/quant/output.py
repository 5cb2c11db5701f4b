"""The tables and the summary that every quantification writes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.quant import FROM_PSMS, QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.msstats import msstats_blocks
from pepcast.data.proteome.descriptions import with_notes
from pepcast.data.tables.write import write_table
from pepcast.quant.combine import peptide_levels
from pepcast.quant.differential import Quantification
from pepcast.quant.inputs.proteins import protein_notes
from pepcast.quant.stats.comparisons import adjusted_for
from pepcast.quant.stats.enrichment import enrich
from pepcast.quant.stats.groups import Matrix
from pepcast.quant.stats.variances import median_cv
from pepcast.runtime import ledger
from pepcast.runtime.outputs.folder import Job

_TERMS_IN_REPORT = 2_000
_CELLS_AT_ONCE = 500_000


def write_results(
    result: Quantification,
    annotations: pd.DataFrame | None,
    settings: QuantSettings,
    job: Job,
) -> None:
    differential, design = result.differential, result.design
    levels = _write_tables(result, "differential", "protein_matrix", "intensities", job)
    samples = _samples(design)
    write_table(samples, job.details / "samples.parquet")
    if len(result.imputed):
        write_table(result.imputed, job.details / "imputed.parquet")
    if settings.combine not in FROM_PSMS:
        _write_peptides(result, settings, job)
    run_count = sum(map(len, design.table["pooled"]))
    if design.shares_runs:
        run_count = design.table["file"].str.split("+").explode().nunique()
    ledger.keep("runs", run_count)
    ledger.keep("proteins", len(levels))
    parts = _counts(differential, design, "protein")
    job.summary = {
        "changed_proteins": _changed(differential, "protein"),
        "proteins": len(levels),
        "complete_proteins": len(levels.dropna()),
        "runs": run_count,
        "samples": len(samples),
        "median_pooled_cv": median_cv(levels.to_numpy(), design.masks()),
        "control": design.control if design.has_tests else None,
        "model": adjusted_for(design),
        "comparisons": parts,
        **job.summary,
    }
    headline = [_headline(part, "proteins", settings) for part in parts]
    if not design.has_tests:
        headline.append("No design was given, so nothing was tested.")
    elif design.control_reason and design.is_replicated and not design.contrasts:
        headline.append(
            f"{design.control} is the control, {design.control_reason}. --control names another."
        )
    if untested := list(dict.fromkeys(design.table["condition"][~design.tested])):
        headline.append(f"In the matrices, but in no test: {', '.join(untested)}.")
    if design.has_reference:
        headline.append("Each sample is measured against the reference channel of its run.")
    if factors := job.summary["model"]:
        headline.append(f"The tests allow for {', '.join(factors)}.")
    where, each = f"{run_count} run{'s' * (run_count > 1)}", "run"
    if run_count != len(samples):
        where, each = f"{len(samples)} samples ({where})", "sample"
    headline.append(
        f"{len(levels):,} proteins were quantified in {where}, "
        f"{len(levels.dropna()):,} of them in every {each}."
    )
    if annotations is not None:
        headline.append(_write_enrichment(differential, annotations, settings.alpha, job))
    job.summary["headline"] = headline


def write_sites(result: Quantification, settings: QuantSettings, job: Job) -> None:
    """Add the sites to the results of their proteins."""
    differential = result.differential
    levels = _write_tables(result, "differential_sites", "site_matrix", "site_intensities", job)
    parts = _counts(differential, result.design, "site")
    job.summary |= {
        "sites": len(levels),
        "changed_sites": _changed(differential, "site"),
        "site_comparisons": parts,
    }
    job.summary["headline"] += [_headline(part, "sites", settings) for part in parts]


def _write_tables(
    result: Quantification, changes: str, matrix: str, details: str, job: Job
) -> pd.DataFrame:
    """Write the tables of these names, and return the rows of `levels` that have a value."""
    notes = protein_notes(result.normalised)
    if result.design.has_tests:
        differential = result.differential.join(notes, on="protein")
        write_table(differential, job.folder / f"{changes}.tsv")
        write_table(differential, job.details / f"{changes}.parquet")
    levels = result.levels.dropna(how="all")
    genes = result.normalised.table.groupby("proteins")["genes"].first().reindex(levels.index)
    names, values = genes.reset_index(), levels.to_numpy()
    described = with_notes(
        names, notes.filter(["description"]).reindex(levels.index).reset_index(drop=True)
    )
    write_table(_wide(described, values, result.design), job.folder / f"{matrix}.tsv")
    conditions = dict(zip(result.design.runs, result.design.conditions, strict=True))
    blocks = (
        block.assign(condition=block["run"].map(conditions), intensity=block.pop("intensity"))
        for block in _long(names.drop(columns="genes"), values, result.design)
    )
    write_table(blocks, job.details / f"{details}.parquet")
    return levels


def _write_peptides(result: Quantification, settings: QuantSettings, job: Job) -> None:
    names, values = peptide_levels(result.normalised)
    write_table(_wide(names, values, result.design), job.folder / "peptide_matrix.tsv")
    blocks = _long(names[["protein", "peptide"]], values, result.design)
    write_table(blocks, job.details / "peptide_intensities.parquet")
    if settings.write_msstats:
        ions, design = result.beside_reference or (result.raw, result.design)
        wanted = design.tested | design.table["is_reference"].to_numpy(bool)
        blocks = msstats_blocks(ions.of_runs(wanted), design.subset(wanted))
        write_table(blocks, job.folder / "msstats.csv")


def _row_blocks(names: pd.DataFrame, values: Matrix) -> Iterator[tuple[pd.DataFrame, Matrix]]:
    step = max(_CELLS_AT_ONCE // values.shape[1], 1)
    for start in range(0, max(len(values), 1), step):
        yield names.iloc[start : start + step].reset_index(drop=True), values[start : start + step]


def _wide(names: pd.DataFrame, values: Matrix, design: Design) -> Iterator[pd.DataFrame]:
    for rows, block in _row_blocks(names, values):
        yield pd.concat([rows, pd.DataFrame(block, columns=design.runs)], axis=1)


def _long(names: pd.DataFrame, values: Matrix, design: Design) -> Iterator[pd.DataFrame]:
    runs = design.table["run"].array
    for rows, block in _row_blocks(names, values):
        row, column = np.nonzero(np.isfinite(block))
        yield rows.iloc[row].assign(run=runs.take(column), intensity=block[row, column])


def _samples(design: Design) -> pd.DataFrame:
    trend = np.nan if design.trend is None else design.covariates[design.trend]
    table = design.table[["run", "condition", "subject", "batch"]]
    return table.assign(runs=design.table["pooled"].map(";".join), trend=trend)


def _changed(differential: pd.DataFrame, kind: str) -> int:
    return (
        int(differential[kind][differential["significant"]].nunique()) if len(differential) else 0
    )


def _counts(differential: pd.DataFrame, design: Design, kind: str) -> list[dict[str, Any]]:
    parts = []
    for name, rows in differential.groupby("comparison", sort=False):
        called = rows[rows["significant"]]
        if rows["p_value"].isna().all():
            ledger.warn(
                f"No {kind} could be tested in {name}: that takes two values in each condition, "
                "which are not all the same. Check the design."
            )
        sides = rows[["control", "condition"]].iloc[0]
        is_pair = sides.isin(design.condition_names).all()
        parts.append(
            {
                "condition": sides["condition"],
                "control": sides["control"],
                "comparison": name,
                "conditions": sides.tolist() if is_pair else design.condition_names,
                "tested": int(rows["p_value"].count()),
                "significant": len(called),
                "up": int((called["log2_fold_change"] > 0).sum()),
                "down": int((called["log2_fold_change"] < 0).sum()),
                "presence_absence": int(called["presence_absence"].sum()),
            }
        )
    return parts


def _headline(counts: dict[str, Any], kinds: str, settings: QuantSettings) -> str:
    name = counts["comparison"] if counts["control"] else f"The test for {counts['comparison']}"
    absent = counts["presence_absence"]
    return (
        f"{name}: {counts['significant']:,} of {counts['tested']:,} tested {kinds} changed "
        f"({counts['up']:,} up, {counts['down']:,} down) at the {100 * settings.alpha:g}% level"
        + (f", {absent:,} of them by absence from a condition." if absent else ".")
    )


def _write_enrichment(
    differential: pd.DataFrame, annotations: pd.DataFrame, alpha: float, job: Job
) -> str:
    terms = enrich(differential, annotations)
    write_table(terms, job.folder / "enrichment.tsv")
    best = terms.sort_values("p_value", kind="stable").head(_TERMS_IN_REPORT)
    write_table(best.drop(columns="proteins"), job.details / "enrichment.parquet")
    enriched = terms[terms["q_value"] <= alpha].sort_values("go_score", kind="stable")
    job.summary["enriched_terms"] = count = enriched["term"].nunique()
    if count == 0:
        return "No GO term is enriched among the changed proteins."
    top = enriched.iloc[-1]
    return f"Enriched GO terms: {count:,}. {top['name'] or top['term']} has the highest GO score."
