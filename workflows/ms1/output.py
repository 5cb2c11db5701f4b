"""Write the results of an MS1 search, and say what they are."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from pepcast.data.proteome.descriptions import KnownProteins, with_notes
from pepcast.data.proteome.protein_names import are_contaminants, with_contaminant
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.outputs.folder import Job
from pepcast.search.ms1.experiment import COLUMNS, Ms1Experiment
from pepcast.search.ms1.run_summary import Ms1Result
from pepcast.search.run_result import joined_tables
from pepcast.search.stats.entrapment import entrapment_summary
from pepcast.workflows.proteins import contaminant_sentences, contaminant_share
from pepcast.workflows.run_review import flag_outliers


def write_results(
    job: Job, experiment: Ms1Experiment, results: Mapping[str, Ms1Result], known: KnownProteins
) -> None:
    """Write all but the matches and the evidence, and fill the job's summary."""
    experiment = replace(
        experiment,
        proteins=known.annotated(experiment.proteins),
        peptides=with_contaminant(experiment.peptides),
        combined=None if experiment.combined is None else known.annotated(experiment.combined),
    )
    write_table(experiment.proteins, job.folder / "proteins.tsv")
    write_table(experiment.peptides, job.folder / "peptides.tsv")
    write_table(experiment.proteins, job.details / "proteins.parquet")
    write_table(experiment.peptides.query("accepted"), job.details / "hits.parquet")
    for kind, table in joined_tables(results):
        if kind not in (*COLUMNS, "ions"):
            write_table(table, job.details / f"{kind}.parquet")
    if experiment.combined is not None:
        write_table(experiment.combined, job.folder / "proteins_combined.tsv")
        write_table(experiment.combined, job.details / "proteins_combined.parquet")
        matrix = experiment.matrix()
        notes = known.annotated(matrix[["proteins"]]).drop(columns="proteins")
        write_table(with_notes(matrix, notes), job.folder / "protein_matrix.tsv")

    accepted, reported = experiment.overall.query("accepted"), (~experiment.overall["decoy"]).sum()
    counts = experiment.accepted_counts().to_dict("index")
    job.summary.update(
        proteins=len(accepted),
        peptides=int(accepted["peptides"].sum()),
        features=sum(result.summary["features"] for result in results.values()),
        runs=[{"run": run, **result.summary, **counts[run]} for run, result in results.items()],
    )
    job.summary["headline"] = _headline(job.summary, reported)
    if are_contaminants(experiment.space.proteins["accession"]).any():
        hits, rows = experiment.peptides, job.summary["runs"]
        for row in rows:
            row["contaminant_share"] = contaminant_share(hits[hits["run"] == row["run"]])
        job.summary["headline"] += contaminant_sentences(int(accepted["contaminant"].sum()), rows)
    if reported and accepted.empty:
        ledger.warn(f"No protein reaches 1% FDR. proteins.tsv lists those up to 10%: {reported:,}.")
    if (curve := experiment.entrapment()) is not None:
        write_table(curve, job.details / "entrapment.parquet")
        figures, sentence = entrapment_summary(curve)
        job.summary["entrapment"] = {**figures["protein"], **figures}
        job.summary["headline"].append(sentence)
    flag_outliers(job.summary, results, "proteins")


def write_evidence(job: Job, experiment: Ms1Experiment, spooled: Mapping[str, Path]) -> None:
    """Of each run's spooled chromatograms, keep those of the accepted peptides."""
    hits = experiment.peptides.query("accepted")
    spooled = {run: path for run, path in spooled.items() if (hits["run"] == run).any()}

    def accepted_evidence() -> Iterator[pd.DataFrame]:
        for run, path in spooled.items():
            table = pq.read_table(path).to_pandas(ignore_metadata=True)
            yield table[table["peptide"].isin(hits["peptide"][hits["run"] == run])]

    if spooled:
        write_table(accepted_evidence(), job.details / "evidence.parquet")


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
