"""Write the results of an MS1 search, and say what they are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.ms1 import Ms1Settings
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.folder import Job
from pepcast.search.ms1.experiment import COLUMNS, combined_proteins, protein_matrix, result_table
from pepcast.search.ms1.run_summary import Ms1Result
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.run_result import joined_tables
from pepcast.search.stats.entrapment import entrapment_curve, false_share
from pepcast.search.stats.fdr import ACCEPTED_Q

_HITS_IN_REPORT = 20_000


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
        overall = combined_proteins(space, results, settings)
        write_table(overall.drop(columns="intensity"), job.folder / "proteins_combined.tsv")
        write_table(
            protein_matrix(space, proteins, list(results)), job.folder / "protein_matrix.tsv"
        )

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


def _write_details(
    job: Job, results: Mapping[str, Ms1Result], proteins: pd.DataFrame, peptides: pd.DataFrame
) -> None:
    write_table(proteins, job.details / "proteins.parquet")
    hits = peptides[~peptides["decoy"]].nlargest(_HITS_IN_REPORT, "score")
    write_table(hits, job.details / "hits.parquet")
    for kind, table in joined_tables(results):
        if kind not in COLUMNS:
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
