"""Write the results of an MS1 search, and say what they are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.ms1 import Ms1Settings
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.folder import Job
from pepcast.search.ms1.search import identify_proteins, pool_runs
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.ms1.tables import ResultTables
from pepcast.search.run_result import joined_tables
from pepcast.search.stats.entrapment import entrapment_curve, false_share
from pepcast.search.stats.fdr import ACCEPTED_Q
from pepcast.workflows.ms1.run import Ms1Result

_FEATURE = {"rt": float, "intensity": float, "charge": int, "faims": float, "mz": float}
_FEATURE |= {"ppm": float, "rt_error": float}
_COLUMNS: dict[str, dict[str, Any]] = {
    "proteins": {
        "proteins": "str", "genes": "str", "peptides": int, "score": float, "q_value": float,
        "decoy": bool, "intensity": float, "theoretical": int, "coverage": float,
        "peptide_fdr": float,
    },
    "peptides": {
        "peptide": "str", "proteins": "str", "score": float, "q_value": float, "decoy": bool,
        **_FEATURE,
    },
    "matches": {
        "peptide": "str", "proteins": "str", "score": float, "quality": int, "decoy": bool,
        **_FEATURE, "feature": int, "assigned": "str",
    },
}  # fmt: skip
_HITS_IN_REPORT = 20_000


def result_table(kind: str, run: str, table: pd.DataFrame | None) -> pd.DataFrame:
    """Give a run's proteins, peptides or matches their public columns; None gives no rows."""
    columns = _COLUMNS[kind]
    table = pd.DataFrame(columns=list(columns)) if table is None else table[list(columns)]
    table = table.astype(columns)
    table.insert(0, "run", pd.Series(run, index=table.index, dtype="str"))
    return table


def write_results(
    job: Job, space: SearchSpace, results: Mapping[str, Ms1Result], settings: Ms1Settings
) -> None:
    """Write all but the matches, and fill the job's summary."""
    proteins, peptides = (
        pd.concat(result_table(kind, run, each.tables.get(kind)) for run, each in results.items())
        for kind in ("proteins", "peptides")
    )
    write_table(proteins, job.folder / "proteins.tsv")
    write_table(peptides, job.folder / "peptides.tsv")
    _write_details(job, results, proteins, peptides)
    overall = proteins
    if len(results) > 1:
        overall = _combined(space, results, settings)
        write_table(overall.drop(columns="intensity"), job.folder / "proteins_combined.tsv")
        write_table(_matrix(space, proteins, list(results)), job.folder / "protein_matrix.tsv")

    targets = overall[~overall["decoy"]]
    accepted = targets[targets["q_value"] <= ACCEPTED_Q]
    job.summary.update(
        proteins=len(accepted),
        peptides=int(accepted["peptides"].sum()),
        features=sum(result.summary["features"] for result in results.values()),
        runs=[{"run": run, **result.summary} for run, result in results.items()],
    )
    job.summary["headline"] = _headline(job.summary, len(targets))
    if len(targets) and not len(accepted):
        ledger.warn(
            "No protein reaches 1% FDR, which takes at least 100 proteins above every decoy. "
            f"proteins.tsv lists those up to 10%: {len(targets):,}."
        )
    _check_entrapment(job, space, targets)


def _combined(
    space: SearchSpace, results: Mapping[str, Ms1Result], settings: Ms1Settings
) -> pd.DataFrame:
    evidence = [result.evidence for result in results.values() if result.evidence is not None]
    table = None
    if evidence:
        pooled = pool_runs(evidence)
        assignment = identify_proteins(space, pooled, settings)
        table = ResultTables(space, pooled.matches.assign(intensity=np.nan), assignment).proteins()
    return result_table("proteins", "", table).drop(columns="run")


def _matrix(space: SearchSpace, proteins: pd.DataFrame, runs: list[str]) -> pd.DataFrame:
    """Intensities of the group leaders that reach 1% in some run, wherever they are reported."""
    leaders = proteins.index[(proteins["q_value"] <= ACCEPTED_Q) & ~proteins["decoy"]].unique()
    matrix = proteins.pivot(columns="run", values="intensity").reindex(leaders, columns=runs)
    names = space.proteins.loc[leaders, ["accession", "gene"]]
    return pd.concat([names.set_axis(["proteins", "genes"], axis=1), matrix], axis=1)


def _write_details(
    job: Job, results: Mapping[str, Ms1Result], proteins: pd.DataFrame, peptides: pd.DataFrame
) -> None:
    write_table(proteins, job.details / "proteins.parquet")
    hits = peptides[~peptides["decoy"]].nlargest(_HITS_IN_REPORT, "score")
    write_table(hits, job.details / "hits.parquet")
    for kind, table in joined_tables(results):
        if kind not in _COLUMNS:
            write_table(table, job.details / f"{kind}.parquet")


def _headline(summary: dict[str, Any], reported: int) -> list[str]:
    runs, count = summary["runs"], summary["proteins"]
    if not any("calibrants" in run for run in runs):
        return ["No proteins were found: there were too few matches to calibrate."]
    if len(runs) > 1:
        fewest, most = (extreme(run["proteins"] for run in runs) for extreme in (min, max))
        span = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
        return [
            f"{count:,} proteins at 1% FDR in the {len(runs)} runs combined, and {span} in a "
            "single run."
        ]
    if not count:
        return [f"No proteins at 1% FDR, and {reported:,} at 10%."]
    return [
        f"{count:,} proteins at 1% FDR, from {summary['features']:,} features.",
        f"They have {summary['peptides']:,} matched peptides, of which about "
        f"{runs[0]['peptide_fdr']:.0%} match by chance.",
    ]


def _check_entrapment(job: Job, space: SearchSpace, targets: pd.DataFrame) -> None:
    planted = space.proteins["entrapment"].to_numpy()
    others = len(planted) // 2 - planted.sum()
    if not planted.any() or not others:
        return
    ratio, entrapped = planted.sum() / others, planted[targets.index.to_numpy(np.int64)]
    curve = entrapment_curve("protein", targets["q_value"], entrapped, ratio)
    write_table(curve, job.details / "entrapment.parquet")
    hits = int(entrapped[targets["q_value"] <= ACCEPTED_Q].sum())
    share = false_share(hits, job.summary["proteins"], ratio)
    job.summary["entrapment"] = {"claimed": ACCEPTED_Q, "estimated": share, "entrapped": hits}
    job.summary["headline"].append(
        f"{hits:,} of the proteins are entrapment: an estimated {share:.1%} are false, "
        "against the claimed 1%."
    )
