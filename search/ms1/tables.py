"""The result tables of one search: its matches, peptides and proteins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.proteome.digest import join_names
from pepcast.search.ms1.assignment import Assignment, peptide_fdr
from pepcast.search.ms1.intensities import ION
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.stats.fdr import REPORTED_Q, best_of_each


@dataclass(frozen=True)
class ResultTables:
    """`matches` carry their features' columns, and `counted`: whether proteins may use them."""

    space: SearchSpace
    matches: pd.DataFrame
    assignment: Assignment

    def all_matches(self) -> pd.DataFrame:
        """Every match, with the proteins of its peptide and the one that it is `assigned` to."""
        names = np.append(self.space.proteins["accession"].to_numpy(object), "")
        table = self._spelled(self.matches)
        return table.assign(assigned=pd.array(names[self.assignment.protein], dtype="str"))

    def peptides(self) -> pd.DataFrame:
        """The peptides of the reported proteins, each with its best match and its `leader`.

        The q-value is the share of chance matches among the peptides of the reported targets
        that score as well, and never below that of the protein.
        """
        best = self._reported_peptides.sort_values("score", ascending=False, kind="stable")
        targets = self._reported & ~self.space.decoy_protein
        scores = -best["score"].to_numpy()
        rates = peptide_fdr(
            np.searchsorted(scores[targets[best["protein"]]], scores, side="right"),
            int(self.space.peptides_of(targets).sum()),
            np.searchsorted(np.sort(-self._decoy_scores), scores, side="right"),
            int(self.space.decoy.sum()),
        )
        q = np.minimum.accumulate(rates[::-1])[::-1]
        table = self._spelled(best)
        q = np.maximum(q, self.assignment.q_value[best["protein"]])
        return table.rename(columns={"protein": "leader"}).assign(q_value=q)

    def proteins(self) -> pd.DataFrame:
        """The reported proteins, best first. `leader` is the row of the first of each group."""
        space, count = self.space, len(self.space.proteins)
        rows = np.flatnonzero(self._reported)
        rows = rows[np.argsort(-self.assignment.score[rows], kind="stable")]
        best = self._reported_peptides
        matched = np.bincount(best["protein"], minlength=count)
        theoretical = np.bincount(space.members[0], minlength=count)
        leader, member = self._groups(matched)
        table = pd.DataFrame(
            {
                "proteins": join_names(
                    leader, space.proteins["accession"].to_numpy()[member], count
                ),
                "genes": join_names(leader, space.proteins["gene"].to_numpy()[member], count),
                "peptides": matched,
                "score": self.assignment.score,
                "q_value": self.assignment.q_value,
                "decoy": space.decoy_protein,
                "theoretical": theoretical,
                "coverage": self._covered() / space.proteins["length"].to_numpy(),
                "peptide_fdr": self.peptide_fdr(matched, theoretical),
            }
        )
        return table.iloc[rows].rename_axis("leader")

    def ions(self) -> pd.DataFrame:
        """The best match of each peptide, charge and voltage of the reported proteins."""
        own = self._reported_matches.rename(columns={"protein": "leader"})
        own = own.sort_values("score", ascending=False, kind="stable").drop_duplicates(ION)
        return own[[*ION, "score", "intensity", "rt_error"]]

    def peptide_fdr(self, matched: NDArray | int, theoretical: NDArray | int) -> NDArray:
        decoys = int(self.space.decoy.sum())
        return peptide_fdr(matched, theoretical, len(self._decoy_scores), decoys)

    @cached_property
    def _reported(self) -> NDArray[np.bool_]:
        return self.assignment.q_value <= REPORTED_Q

    @cached_property
    def _reported_matches(self) -> pd.DataFrame:
        protein = self.assignment.protein
        return self.matches.assign(protein=protein)[(protein >= 0) & self._reported[protein]]

    @cached_property
    def _reported_peptides(self) -> pd.DataFrame:
        own = self._reported_matches
        pairs = own["protein"].to_numpy() << 32 | own["peptide"].to_numpy()
        return own.iloc[best_of_each(pairs, own["score"])]

    @cached_property
    def _decoy_scores(self) -> NDArray[np.float64]:
        """The best score of each decoy peptide that has a match that counts."""
        decoys = self.matches[self.matches["counted"] & self.space.decoy[self.matches["peptide"]]]
        return decoys.groupby("peptide")["score"].max().to_numpy()

    def _groups(self, matched: NDArray) -> tuple[NDArray, NDArray]:
        """Pair each reported protein with itself, then with those that have all its peptides."""
        protein, peptide = self.space.members
        holders = pd.DataFrame({"member": protein, "peptide": peptide})
        pairs = self._reported_peptides[["protein", "peptide"]].merge(holders, on="peptide")
        shared = pairs.groupby(["protein", "member"]).size().reset_index(name="count")
        whole = shared[shared["count"] == matched[shared["protein"]]]
        leader, member = whole["protein"].to_numpy(), whole["member"].to_numpy()
        order = np.lexsort((member != leader, leader))
        return leader[order], member[order]

    def _covered(self) -> NDArray[np.int64]:
        """The number of each protein's residues that lie in one of its peptides."""
        occurrences = self._reported_peptides[["protein", "peptide"]].merge(self.space.occurrences)
        starts = occurrences["protein"].to_numpy(np.int64) << 32 | occurrences["start"].to_numpy()
        residues, _ = ragged.gather_spans(
            starts, self.space.peptides.lengths[occurrences["peptide"]]
        )
        return np.bincount(np.unique(residues) >> 32, minlength=len(self.space.proteins))

    def _spelled(self, matches: pd.DataFrame) -> pd.DataFrame:
        """Replace the row numbers of the peptides by their text and their proteins."""
        rows, position = np.unique(matches["peptide"], return_inverse=True)
        protein, peptide = self.space.members
        chosen = np.flatnonzero(np.isin(peptide, rows))
        chosen = chosen[np.argsort(peptide[chosen], kind="stable")]
        names = self.space.proteins["accession"].to_numpy()[protein[chosen]]
        proteins = join_names(np.searchsorted(rows, peptide[chosen]), names, len(rows))
        return matches.reset_index(drop=True).assign(
            peptide=self.space.peptides.take(rows).proforma().array.take(position),
            proteins=proteins.array.take(position),
            decoy=self.space.decoy[rows][position],
        )
