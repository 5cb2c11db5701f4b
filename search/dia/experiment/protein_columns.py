"""What a reader wants beside a protein group: its description, coverage and unique peptides."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.proteome.descriptions import KnownProteins
from pepcast.data.proteome.protein_names import with_contaminant
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.results import RunTables


class UniquePeptides:
    """The peptides that pass over all runs. Modified forms of a sequence count once."""

    def __init__(self, found: Identifications, fdr: float) -> None:
        numbers, first = np.unique(found.catalogue.peptide, return_index=True)
        passing = found.global_q["peptide"][numbers] <= fdr
        self.numbers = numbers[passing]
        self.peptides = parse_peptides(found.catalogue.entries["peptide"].iloc[first[passing]])
        self._sequence = pd.factorize(self.peptides.stripped())[0]
        self._group, self._groups = found.groups.only_group(self.numbers), len(found.groups)

    def count(self, chosen: NDArray[np.bool_] | bool = True) -> NDArray[np.int64]:
        """For each group, the `chosen` ones that no other group has."""
        pairs = np.unique((self._group << 32 | self._sequence)[chosen & (self._group >= 0)])
        return np.bincount(pairs >> 32, minlength=self._groups)


def require_peptides(found: Identifications, fewest: int, fdr: float) -> None:
    """Give a group with fewer a global q-value of 1, so that nothing downstream accepts it."""
    if fewest > 1:
        found.global_q["protein"][UniquePeptides(found, fdr).count() < fewest] = 1


class ProteinColumns:
    """`groups` is the table of the experiment's groups, with `description` and `contaminant`."""

    def __init__(self, found: Identifications, known: KnownProteins, fdr: float) -> None:
        self.groups, self._fdr = known.annotated(found.groups.table), fdr
        self._unique = UniquePeptides(found, fdr)
        self._coverage = known.coverage(self.groups["proteins"], self._unique.peptides)

    def added_to(self, tables: RunTables) -> RunTables:
        return tables._replace(
            precursor=with_contaminant(tables.precursor),
            peptide=with_contaminant(tables.peptide),
            protein=self._described(tables.protein, tables.peptide),
        )

    def _described(self, proteins: pd.DataFrame, peptides: pd.DataFrame) -> pd.DataFrame:
        """From a run's tables, which are indexed by their numbers in the experiment."""
        seen = np.isin(self._unique.numbers, peptides.index[peptides["q_value"] <= self._fdr])
        rows = proteins.index.to_numpy()
        return proteins.assign(
            description=self.groups["description"].array.take(rows),
            coverage=self._coverage(seen)[rows],
            unique_peptides=self._unique.count(seen)[rows],
            contaminant=self.groups["contaminant"].to_numpy()[rows],
        )
