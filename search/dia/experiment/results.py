"""The result tables of an experiment, made a run at a time from the stored runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.experiments.channel_names import sample_name
from pepcast.runtime.progress import track
from pepcast.search.dia.experiment.identifications import Identifications, Ranked
from pepcast.search.dia.experiment.quantities import (
    PeptideQuantities,
    PrecursorQuantities,
    RunHitsMeasured,
    protein_intensities,
    protein_ions,
)
from pepcast.search.dia.experiment.stored import StoredRun, map_runs
from pepcast.search.stats.acceptance import with_accepted
from pepcast.search.stats.fdr import REPORTED_Q

FROM_LIBRARY = ["peptide", "charge", "mz", "proteins", "genes", "decoy"]


class RunTables(NamedTuple):
    """Targets and decoys, best first, indexed by their numbers in the experiment."""

    precursor: pd.DataFrame
    peptide: pd.DataFrame
    protein: pd.DataFrame
    # Only the `level`, `score`, `decoy` and `q_value`, of the hopeless ones too.
    scores: pd.DataFrame


class Results:
    # Those of a labelled experiment.
    channels: tuple[str, ...] = ()

    def __init__(
        self, runs: Sequence[StoredRun], found: Identifications, settings: DiaSettings
    ) -> None:
        self.runs, self.found, self.fdr = runs, found, settings.fdr
        self._quantities = PrecursorQuantities(
            map_runs(self._measured, runs), len(found.catalogue), settings.fragments
        )
        catalogue = found.catalogue
        first = np.unique(catalogue.precursor, return_index=True)[1]
        self._peptide_quantities = PeptideQuantities(catalogue.peptide[first])
        self._columns = {run.name: column for column, run in enumerate(runs)}
        self._protein_rows, self._proteins = self._quantify(settings.protein_intensity)

    def tables(self, run: StoredRun) -> RunTables:
        """A run's tables, down to q = 0.1."""
        found = self.found
        ranked, precursors = self._precursors(run)
        ranked_peptides = found.peptides(ranked)
        ranked_proteins = found.proteins(ranked_peptides)
        levels = {"precursor": ranked, "peptide": ranked_peptides, "protein": ranked_proteins}
        scores = pd.concat(
            pd.DataFrame({"level": level, "score": r.score, "decoy": r.decoy, "q_value": r.q})
            for level, r in levels.items()
        )
        tables = (
            self._named(precursors.set_axis(ranked.number), ranked.entry),
            self._named(self._peptides(precursors, ranked, ranked_peptides), ranked_peptides.entry),
            self._protein_table(run, ranked_proteins, ranked_peptides),
        )
        for table in (*tables, scores):
            table.insert(0, "run", pd.array([run.name], "str").take(np.zeros(len(table), int)))
        precursor, peptide, protein = (with_accepted(table, self.fdr) for table in tables)
        return RunTables(precursor, peptide, protein, scores)

    def best_accepted(self, level: str) -> pd.DataFrame:
        """Each accepted precursor, peptide or protein once, from its best run, best first."""
        best = None
        for run in self.runs:
            table = getattr(self.tables(run), level)
            ranked = pd.concat([best, table[table["accepted"]]]).sort_values(
                ["q_value", "score"], ascending=[True, False], kind="stable"
            )
            best = ranked[~ranked.index.duplicated()]
        return best

    def _measured(self, run: StoredRun) -> RunHitsMeasured:
        hits = self.found.hits(run)
        if "transferred" not in hits:
            hits = hits.assign(transferred=False)
        return RunHitsMeasured(self.found.catalogue.entries_of(hits["row"]), hits, run.measured())

    def _precursors(self, run: StoredRun) -> tuple[Ranked, pd.DataFrame]:
        """All that were read, indexed by the position of their hit."""
        found, hits = self.found, self._quantities.measure(self._measured(run))
        ranked = found.precursors(hits)
        return ranked, hits.iloc[ranked.hit].assign(
            q_value=ranked.q,
            global_q_value=found.global_q["precursor"][ranked.number],
            decoy=ranked.decoy,
            group=found.groups.only_group(found.catalogue.peptide[ranked.entry]),
        )

    def _peptides(self, precursors: pd.DataFrame, ranked: Ranked, peptides: Ranked) -> pd.DataFrame:
        """Each one's best precursor, with the intensity of it and the others that pass."""
        position = pd.Index(peptides.number).get_indexer(self.found.catalogue.peptide[ranked.entry])
        counted = (ranked.q <= self.fdr) | (ranked.hit == peptides.hit[position])
        intensity = precursors["intensity"].set_axis(ranked.number)[counted]
        sums = self._peptide_quantities.measure(intensity).reindex(peptides.number)
        best = precursors.loc[peptides.hit].set_axis(peptides.number)
        return best.assign(
            q_value=peptides.q,
            global_q_value=self.found.global_q["peptide"][peptides.number],
            intensity=sums.to_numpy(np.float32),
        )

    def _named(self, table: pd.DataFrame, entries: NDArray[np.int32]) -> pd.DataFrame:
        reported = (table["q_value"] <= REPORTED_Q).to_numpy()
        table = table[reported]
        names = self.found.catalogue.entries[FROM_LIBRARY].iloc[entries[reported]]
        group = self.found.groups.names(table["group"].to_numpy())
        own = table.drop(columns=["decoy", "group"]).assign(protein_group=group)
        return pd.concat([names.set_axis(table.index), own], axis=1)

    def _protein_table(self, run: StoredRun, proteins: Ranked, peptides: Ranked) -> pd.DataFrame:
        reported = proteins.q <= REPORTED_Q
        groups = proteins.number[reported]
        return self.found.groups.table.iloc[groups].assign(
            peptides=self.found.peptides_of_groups(peptides)[groups],
            score=proteins.score[reported],
            q_value=proteins.q[reported],
            global_q_value=self.found.global_q["protein"][groups],
            intensity=self._proteins[self._protein_rows[groups], self._columns[run.name]],
        )

    def _quantify(self, method: str) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Learn the peptides' charges, and give each protein group its row in a table.

        That has a column for each run, and its last row is blank.
        """
        ions = np.flatnonzero(self.found.global_q["precursor"] <= REPORTED_Q)
        intensities = np.full((len(ions), len(self.runs)), np.nan, np.float32)
        groups = np.full(len(ions), -1)
        each_run = track(map_runs(self._precursors, self.runs), "Quantifying", len(self.runs))
        for column, (ranked, precursors) in enumerate(each_run):
            precursors = precursors.set_axis(ranked.number)
            passing = precursors[["q_value", "global_q_value"]].max(axis=1) <= self.fdr
            self._peptide_quantities.learn(precursors.loc[passing, "intensity"])
            used = protein_ions(precursors, self.fdr)
            rows = np.searchsorted(ions, used.index)
            intensities[rows, column], groups[rows] = used["intensity"], used["group"]
        table = protein_intensities(intensities[groups >= 0], groups[groups >= 0], method)
        row_of_group = table.index.get_indexer(np.arange(len(self.found.groups)))
        return row_of_group, np.vstack([table, np.full(len(self.runs), np.nan)])


class Matrix:
    """The accepted intensities of peptides or protein groups, with a column for each sample."""

    def __init__(
        self,
        passing: NDArray[np.bool_],
        runs: Sequence[str],
        dtype: type,
        channels: Sequence[str] = (),
    ) -> None:
        samples = [sample_name(run, channel) for run in runs for channel in channels or [""]]
        self._numbers, self._samples = np.flatnonzero(passing), pd.Index(samples)
        self._values: NDArray = np.full(
            (len(self._numbers), len(samples)), np.nan, dtype, order="F"
        )
        self._named = np.zeros(len(self._numbers), bool)
        self._names: list[pd.DataFrame] = []

    def add(self, run: str, accepted: pd.DataFrame, names: list[str]) -> None:
        if "unlabelled" in accepted:
            accepted = accepted.assign(peptide=accepted["unlabelled"])
        parts = accepted.groupby("channel") if "channel" in accepted else [("", accepted)]
        self._names.append(accepted[names].iloc[:0])
        for channel, part in parts:
            if (sample := sample_name(run, channel)) in self._samples:
                rows = np.searchsorted(self._numbers, part.index)
                self._values[rows, self._samples.get_loc(sample)] = part["intensity"]
                self._names.append(part[names].set_axis(rows)[~self._named[rows]])
                self._named[rows] = True

    def table(self) -> pd.DataFrame:
        names = pd.concat(self._names)
        names = names.sort_values(names.columns[0])
        values = pd.DataFrame(self._values[names.index], columns=self._samples, copy=False)
        table = pd.concat([names.reset_index(drop=True), values], axis=1)
        # Tags that do not elute together are found apart.
        key = table.columns[0]
        return table if table[key].is_unique else table.groupby(key, as_index=False).first()
