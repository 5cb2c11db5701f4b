"""Count what a DIA search accepts, and say it in sentences."""

from typing import Any

import numpy as np

from pepcast.data.proteome.protein_names import are_contaminants
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.outputs.folder import Job
from pepcast.search.dia.experiment.entrapment import entrapment_curves
from pepcast.search.dia.experiment.identifications import LEVELS
from pepcast.search.dia.experiment.results import Results, RunTables
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.search.run_result import RunResult
from pepcast.search.stats.entrapment import entrapment_summary
from pepcast.workflows.proteins import contaminant_sentences, contaminant_share
from pepcast.workflows.run_review import flag_outliers


class Summary:
    """Give it each run's tables with `add`."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._accepted = {
            level: np.zeros(len(q), bool) for level, q in results.found.global_q.items()
        }
        self._rows: dict[str, dict[str, Any]] = {}

    def add(self, run: StoredRun, tables: RunTables) -> None:
        row: dict[str, Any] = {"run": run.name}
        for level, table in zip(LEVELS, tables, strict=False):
            # A number comes once for each label channel.
            numbers = table.index[table["accepted"]].unique()
            self._accepted[level][numbers], row[f"{level}s"] = True, len(numbers)
        row["transferred"] = tables.precursor.query("accepted and transferred").index.nunique()
        row["contaminant_share"] = contaminant_share(tables.precursor)
        self._rows[run.name] = row | run.summary
        if blank := int(
            (tables.precursor["accepted"] & tables.precursor["intensity"].isna()).sum()
        ):
            ledger.warn(
                f"{run.name}: {blank:,} precursors have no intensity, as this run lacks them at "
                "the FAIMS voltage at which the other runs measure them."
            )
        if not row["precursors"]:
            _explain_empty(run.name, int((~tables.precursor["decoy"]).sum()), self._results.fdr)

    def finished(self, job: Job, library: SearchableLibrary) -> dict[str, Any]:
        runs = self._results.runs
        rows = [self._rows[run.name] for run in runs]
        counts = {f"{level}s": int(self._accepted[level].sum()) for level in LEVELS}
        where = f"{len(runs)} runs" if len(runs) > 1 else runs[0].name
        headline = [
            f"Found {counts['precursors']:,} precursors, {counts['peptides']:,} peptides and "
            f"{counts['proteins']:,} protein groups at {100 * self._results.fdr:g}% FDR in {where}."
        ]
        summary: dict[str, Any] = {"headline": headline, **counts, "runs": rows}
        groups = self._results.found.groups.table["proteins"][self._accepted["protein"]]
        headline += contaminant_sentences(int(are_contaminants(groups).sum()), rows)
        if not are_contaminants(library.target_proteins).any():
            for row in rows:
                del row["contaminant_share"]
        if counts["precursors"] and not counts["proteins"]:
            ledger.warn("No protein passes. If the library names proteins, see proteins.tsv.")
        if transferred := sum(row["transferred"] for row in rows):
            hits = sum(row["precursors"] for row in rows)
            headline.append(f"Matching between runs gave {transferred:,} of the {hits:,} hits.")
        if (curves := entrapment_curves(self._results.found, runs, library)) is not None:
            write_table(curves, job.details / "entrapment.parquet")
            summary["entrapment"], sentence = entrapment_summary(curves)
            headline.append(sentence)
        timed = {
            run.name: RunResult(run.summary, {"timeline": run.table("timeline")}, None)
            for run in runs
            if "timeline" in run.kinds
        }
        flag_outliers(summary, timed, "precursors")
        return summary


def _explain_empty(run: str, reported: int, fdr: float) -> None:
    if reported:
        ledger.warn(
            f"{run}: nothing passes {100 * fdr:g}% FDR. {reported:,} precursors pass 10%, and are "
            "in precursors.tsv. A small library has too few decoys to vouch for few hits: search a "
            "larger one, or raise dia.fdr."
        )
    else:
        ledger.warn(
            f"{run}: nothing was found. Check that the library is of this species and "
            "has the sample's modifications, and that dia.ppm suits the instrument."
        )
