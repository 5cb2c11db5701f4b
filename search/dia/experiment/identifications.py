"""What an experiment identifies: q-values of each level, in each run and over all runs.

Runs are read one at a time, and only a few numbers are kept for each entry.
"""

from collections.abc import Collection, Iterable
from copy import copy
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.chemistry.channels import without_isotopes
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.search.dia.experiment.catalogue import Catalogue
from pepcast.search.dia.experiment.proteins import ProteinGroups
from pepcast.search.dia.experiment.stored import StoredRun, map_runs
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.search.stats.acceptance import accepted_rows
from pepcast.search.stats.error_probability import (
    error_probabilities,
    global_q_values,
    union_q_values,
)
from pepcast.search.stats.fdr import REPORTED_Q, final_q_values

LEVELS = ("precursor", "peptide", "protein")
# Of a run's hits, those up to this q-value are read, and more while all runs have room. The cut is
# by score, so it takes targets and decoys alike.
_READ_TO_Q, _ROOM_FOR_HITS = 1.5 * REPORTED_Q, 2_000_000


class Ranked(NamedTuple):
    """The precursors, peptides or protein groups of one run, best first."""

    number: NDArray
    # The position of each one's best hit among the run's, and that hit's entry in the catalogue.
    hit: NDArray[np.int64]
    entry: NDArray[np.int32]
    score: NDArray[np.float64]
    decoy: NDArray[np.bool_]
    q: NDArray[np.float64]


class Identifications:
    """The first search of the `runs` decides the protein groups and the global q-values.

    A search between runs cannot: it looks only for what was accepted. Its results, `matched`,
    are catalogued so that they can be ranked too.
    """

    def __init__(
        self,
        runs: Collection[StoredRun],
        library: SearchableLibrary,
        settings: DiaSettings,
        matched: Collection[StoredRun] = (),
        transfer_decoys: pd.DataFrame | None = None,
    ) -> None:
        self._settings, self._share_of_room = settings, _ROOM_FOR_HITS // len(runs)
        rows = (self.hits(run, ["row", "q_value"])["row"].to_numpy() for run in (*runs, *matched))
        self.catalogue = Catalogue(library, rows, transfer_decoys)
        self._runs, self._library = runs, library
        self._rate()

    def by_elution(self) -> "Identifications":
        """With a peptide's isotope labels taken for one peptide, which scores as the best does."""
        joined = copy(self)
        joined.catalogue = catalogue = copy(self.catalogue)
        light = without_isotopes(parse_peptides(catalogue.entries["peptide"])).proforma()
        # The decoy of a transfer stands for one entry, and has its q-values.
        made = np.where(catalogue.parent == np.arange(len(catalogue)), 0, 1 + catalogue.peptide)
        keys = pd.DataFrame({"peptide": light, "decoy": catalogue.decoy, "made": made})
        catalogue.peptide = keys.groupby(list(keys), sort=False).ngroup().to_numpy(np.int32)
        keys["charge"] = catalogue.entries["charge"]
        catalogue.precursor = keys.groupby(list(keys), sort=False).ngroup().to_numpy(np.int32)
        joined._rate()
        return joined

    def _rate(self) -> None:
        catalogue, runs, library, settings = (
            self.catalogue,
            self._runs,
            self._library,
            self._settings,
        )
        precursors, peptides = _Best(len(catalogue)), _Best(len(catalogue))
        for ranked in map_runs(self.ranked_precursors, runs):
            precursors.add(ranked)
            peptides.add(self.peptides(ranked))
        self.global_q = {
            "precursor": self._inherited(precursors, catalogue.precursor),
            "peptide": self._inherited(peptides, catalogue.peptide),
        }
        first = np.unique(catalogue.peptide, return_index=True)[1]
        own = catalogue.parent[first] == first
        self.groups = ProteinGroups(
            catalogue.entries[["peptide", "proteins", "genes", "decoy"]].iloc[first],
            np.where(own, self.global_q["peptide"][: len(first)], 1),
            library.decoys_name_proteins,
        )
        proteins = _Best(len(self.groups))
        for ranked in map_runs(self.ranked_precursors, runs):
            proteins.add(self.proteins(self.peptides(ranked)))
        self.global_q["protein"] = proteins.q_values(settings.plus_one)

    def hits(self, run: StoredRun, columns: Iterable[str] | None = None) -> pd.DataFrame:
        hits = run.hits(None if columns is None else list(columns))
        return hits.iloc[: max(int((hits["q_value"] <= _READ_TO_Q).sum()), self._share_of_room)]

    def ranked_precursors(self, run: StoredRun) -> Ranked:
        return self.precursors(self.hits(run, ["row", "score", "q_value"]))

    def precursors(self, hits: pd.DataFrame) -> Ranked:
        entry = self.catalogue.entries_of(hits["row"])
        score, q = (hits[name].to_numpy(np.float64) for name in ("score", "q_value"))
        number, decoy = self.catalogue.precursor[entry], self.catalogue.decoy[entry]
        ranked = Ranked(number, np.arange(len(hits)), entry, score, decoy, q)
        # Only a library with several spectra of a precursor gives repeats.
        return ranked if pd.Index(number).is_unique else self._best_of(ranked, ranked.hit, number)

    def peptides(self, precursors: Ranked) -> Ranked:
        numbers = self.catalogue.peptide[precursors.entry]
        return self._best_of(precursors, np.arange(len(numbers)), numbers)

    def proteins(self, peptides: Ranked) -> Ranked:
        """A group scores as its best peptide does."""
        links = self.groups.links(peptides.number, shared=self._settings.shared_peptides)
        return self._best_of(peptides, *links)

    def count_peptides(self, runs: Iterable[StoredRun]) -> int:
        """The peptides that any of the runs accepts."""
        accepted: set[int] = set()
        for run in runs:
            number, *_, decoy, q = self.peptides(self.ranked_precursors(run))
            table = {
                "decoy": decoy,
                "q_value": q,
                "global_q_value": self.global_q["peptide"][number],
            }
            accepted.update(number[accepted_rows(pd.DataFrame(table), self._settings.fdr)].tolist())
        return len(accepted)

    def peptides_of_groups(self, peptides: Ranked) -> NDArray[np.int64]:
        """For each group: its peptides that pass in this run, and at least its best one."""
        passing = peptides.number[peptides.q <= self._settings.fdr]
        _, groups = self.groups.links(passing, shared=self._settings.shared_peptides)
        return np.bincount(groups, minlength=len(self.groups)).clip(1)

    def _best_of(self, ranked: Ranked, positions: NDArray, numbers: NDArray) -> Ranked:
        """Rank the `numbers`, each by the first of its `positions` in `ranked`."""
        first = ~pd.Index(numbers).duplicated()
        best = Ranked(*(values[positions[first]] for values in ranked))
        tail = ranked.score[ranked.decoy]
        q = final_q_values(best.score, best.decoy, plus_one=self._settings.plus_one, tail=tail)
        return best._replace(number=numbers[first], q=q)

    def _inherited(self, best: "_Best", numbers: NDArray[np.int32]) -> NDArray[np.float64]:
        """Global q-values. The decoy of a transfer has that of the entry that it stands for."""
        q, parent = best.q_values(self._settings.plus_one), self.catalogue.parent
        made = np.flatnonzero(parent != np.arange(len(parent)))
        q[numbers[made]] = q[numbers[parent[made]]]
        return q


class _Best:
    """Each entry's best showing in any run so far."""

    def __init__(self, size: int) -> None:
        self._probability, self._score = np.full(size, np.inf), np.zeros(size)
        self._decoy, self._least_q, self._runs = np.zeros(size, bool), np.ones(size), 0

    def add(self, ranked: Ranked) -> None:
        probability, numbers = error_probabilities(ranked.score, ranked.decoy), ranked.number
        before = self._probability[numbers]
        tied = (probability == before) & (ranked.score > self._score[numbers])
        better = (probability < before) | tied
        self._probability[numbers[better]] = probability[better]
        self._score[numbers[better]] = ranked.score[better]
        self._decoy[numbers] = ranked.decoy
        self._least_q[numbers] = np.minimum(self._least_q[numbers], ranked.q)
        self._runs += 1

    def q_values(self, plus_one: bool) -> NDArray[np.float64]:
        """1 for an entry that no run had."""
        seen, q = np.flatnonzero(np.isfinite(self._probability)), np.ones(len(self._probability))
        best = (values[seen] for values in (self._probability, self._score, self._decoy))
        q[seen] = global_q_values(seen, *best, plus_one=plus_one)
        return np.minimum(q, union_q_values(self._least_q, self._runs)) if plus_one else q
