"""Write the tables of a DIA search, a run at a time."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data.proteome.descriptions import KnownProteins, with_notes
from pepcast.data.proteome.protein_names import are_contaminants, with_contaminant
from pepcast.data.tables.write import table_writer, write_table
from pepcast.runtime.outputs.folder import Job
from pepcast.search.dia.channels.sites import channel_sites
from pepcast.search.dia.experiment.results import FROM_LIBRARY, Matrix, Results, RunTables
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary

_INTERNAL = ["row", "site_probabilities", "ms1_area"]
_HIT = ["run", "peptide", "charge", "proteins", "protein_group", "genes", "score", "q_value"]
_HIT += ["accepted", "rt", "intensity", "ion_mobility", "site_probability", "transferred"]
_HIT += ["contaminant"]
_MATRIX_NAMES = {"peptide": ["peptide", "proteins"], "protein": ["proteins", "genes"]}
# Of each level, over all runs, for the report's histograms.
_SCORES_DRAWN = 60_000


class TableFiles(ExitStack):
    """Give it each run's tables with `add`. The files are complete when it is left."""

    def __init__(
        self,
        job: Job,
        results: Results,
        library: SearchableLibrary,
        known: KnownProteins,
    ) -> None:
        super().__init__()
        self._job, self._library, self._known = job, library, known
        self._sequences = dict(
            zip(known.proteins.accessions, known.proteins.sequences(), strict=True)
        )
        self._writers: dict[Path, Callable[[pd.DataFrame], None]] = {}
        self._names = [run.name for run in results.runs]
        self._matrices = {
            level: Matrix(
                results.found.global_q[level] <= results.fdr, self._names, kind, results.channels
            )
            for level, kind in (("peptide", np.float32), ("protein", np.float64))
        }

    def add(self, run: StoredRun, tables: RunTables) -> None:
        precursors, peptides, proteins, scores = tables
        self._append("precursors.tsv", precursors.drop(columns=_INTERNAL, errors="ignore"))
        self._append(
            "peptides.tsv", peptides.drop(columns=[*_INTERNAL, "charge", "mz"], errors="ignore")
        )
        self._append("proteins.tsv", proteins)
        if run.scored_by_spectra:
            self._append("spectra.tsv", self._spectra(run))
        for level, table in (("peptide", peptides), ("protein", proteins)):
            self._matrices[level].add(run.name, table[table["accepted"]], _MATRIX_NAMES[level])
        accepted = precursors[precursors["accepted"]]
        if len(sites := channel_sites(accepted, self._sequences)):
            sites["contaminant"] = are_contaminants(sites["protein"])
            self._append("sites.tsv", sites)
        drawn = scores.sample(frac=1, random_state=0).groupby("level")
        details = {
            "hits": accepted.filter([*_HIT, "channel"]),
            "proteins": proteins,
            "sites": sites,
        }
        details["scores"] = drawn.head(-(-_SCORES_DRAWN // len(self._names)))
        for kind in run.kinds:
            table = run.table(kind)
            details[kind] = (_of(accepted, table) if kind == "evidence" else table).assign(
                run=run.name
            )
        for kind, table in details.items():
            if len(table):
                self._append(f"{self._job.details.name}/{kind}.parquet", table)

    def write_matrices(self) -> None:
        for level, matrix in self._matrices.items():
            table = matrix.table()
            notes = self._known.annotated(table[["proteins"]])
            notes = notes[["description", "contaminant"] if level == "protein" else ["contaminant"]]
            write_table(with_notes(table, notes), self._job.folder / f"{level}_matrix.tsv")

    def _append(self, name: str, table: pd.DataFrame) -> None:
        path = self._job.folder / name
        if path not in self._writers:
            self._writers[path] = self.enter_context(table_writer(path))
        self._writers[path](table)

    def _spectra(self, run: StoredRun) -> pd.DataFrame:
        spectra = run.spectra()
        table = self._library.precursors(spectra.pop("row").to_numpy())[FROM_LIBRARY].join(spectra)
        table.insert(0, "run", run.name)
        return with_contaminant(table)


def _of(accepted: pd.DataFrame, evidence: pd.DataFrame) -> pd.DataFrame:
    """The evidence of the accepted hits, with the bounds that they were integrated within."""
    keys, bounds = ["peptide", "charge"], ["rt_start", "rt_end"]
    return evidence.drop(columns=bounds).drop_duplicates(keys).merge(accepted[keys + bounds])
