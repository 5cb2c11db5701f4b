"""The tables and the summary that every quantification writes."""

import numpy as np
import pandas as pd

from pepcast.conf.quant import QuantSettings
from pepcast.data.tables.write import write_table
from pepcast.quant.comparison import Quantification
from pepcast.quant.stats.enrichment import enrich
from pepcast.quant.stats.t_test import median_cv
from pepcast.runtime import ledger
from pepcast.runtime.folder import Job

_TERMS_IN_REPORT = 2_000


def write_results(
    result: Quantification, annotations: pd.DataFrame | None, settings: QuantSettings, job: Job
) -> None:
    differential, design = result.differential, result.design
    levels = result.levels.dropna(how="all")
    write_table(differential, job.folder / "differential.tsv")
    write_table(differential, job.details / "differential.parquet")
    write_table(levels.reset_index(allow_duplicates=True), job.folder / "protein_matrix.tsv")
    write_table(_long(levels, design.conditions), job.details / "intensities.parquet")
    ledger.keep("runs", len(design.runs))
    ledger.keep("proteins", len(levels))
    parts = [_counts(differential, condition) for condition in design.treatments]
    job.summary = {
        "changed_proteins": differential["protein"][differential["significant"]].nunique(),
        "proteins": len(levels),
        "complete_proteins": len(levels.dropna()),
        "runs": len(design.runs),
        "median_pooled_cv": median_cv(levels.to_numpy(), design.masks()),
        "control": design.control,
        "comparisons": parts,
        **job.summary,
    }
    headline = [_sentence(part, design.control, settings) for part in parts]
    headline.append(
        f"{len(levels):,} proteins were quantified in {len(design.runs)} runs, "
        f"{len(levels.dropna()):,} of them in every run."
    )
    if annotations is not None:
        headline.append(_write_enrichment(differential, annotations, settings.alpha, job))
    job.summary["headline"] = headline


def _long(levels: pd.DataFrame, conditions: tuple[str, ...]) -> pd.DataFrame:
    rows, columns = np.nonzero(levels.notna().to_numpy())
    return pd.DataFrame(
        {
            "protein": levels.index[rows],
            "run": levels.columns[columns],
            "condition": np.array(conditions)[columns],
            "intensity": levels.to_numpy()[rows, columns],
        }
    )


def _counts(differential: pd.DataFrame, condition: str) -> dict[str, str | int]:
    rows = differential[differential["condition"] == condition]
    changes = rows["log2_fold_change"][rows["significant"]]
    if rows["p_value"].isna().all():
        ledger.warn(
            f"No protein of {condition} could be tested: that takes two values in each condition, "
            "which are not all the same. Check the design."
        )
    return {
        "condition": condition,
        "tested": int(rows["p_value"].count()),
        "significant": len(changes),
        "up": int((changes > 0).sum()),
        "down": int((changes < 0).sum()),
    }


def _sentence(counts: dict[str, str | int], control: str, settings: QuantSettings) -> str:
    return (
        f"{counts['condition']} against {control}: {counts['significant']:,} of "
        f"{counts['tested']:,} tested proteins changed ({counts['up']:,} up, "
        f"{counts['down']:,} down) at the {100 * settings.alpha:g}% level."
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
