"""What an MS1 search looks for: target and decoy proteins, and their peptides."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.modifications import SiteRule
from pepcast.data.chemistry.modified_forms import ProteinEnds, VariableModifications, with_fixed
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.proteome.decoys import (
    DECOY_PREFIX,
    ENTRAPMENT_PREFIX,
    decoy_proteins,
    entrapment_proteins,
    prefixed,
)
from pepcast.data.proteome.digest import Digest
from pepcast.data.proteome.proteins import Proteins
from pepcast.runtime.errors import InputError

# The prior that a peptide's modified forms share, relative to its plain one. It is a judgement,
# low enough to keep them out of the early searches; each run then learns their true rate.
_MODIFIED_PRIOR = 0.2
# About 12 GB in a search.
_MAX_FORMS = 20_000_000


@dataclass(frozen=True)
class SearchSpace:
    """`proteins` has `accession`, `gene`, `length` (NaN if unknown) and `entrapment`. Its second
    half are the decoys of its first, in the same order.

    A row of `occurrences` says that a `peptide` is in a `protein` (row numbers), from `start`.
    `prior` is the chance that digestion yields a peptide.
    """

    proteins: pd.DataFrame
    peptides: Peptides
    prior: NDArray[np.float32]
    occurrences: pd.DataFrame

    @cached_property
    def members(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each (protein, peptide) once, as two arrays of row numbers, ascending."""
        protein, peptide = (
            self.occurrences[name].to_numpy(np.int64) for name in ("protein", "peptide")
        )
        keys = np.sort(protein << 32 | peptide)
        return np.divmod(keys[np.diff(keys, prepend=-1) != 0], 2**32)

    @cached_property
    def decoy_protein(self) -> NDArray[np.bool_]:
        return np.arange(len(self.proteins)) >= len(self.proteins) // 2

    @cached_property
    def decoy(self) -> NDArray[np.bool_]:
        """Mark the decoy peptides. No peptide is in both a target and a decoy."""
        return self.peptides_of(self.decoy_protein)

    @cached_property
    def mass(self) -> NDArray[np.float64]:
        return self.peptides.masses()

    @cached_property
    def composition(self) -> NDArray[np.uint8]:
        """Each peptide's count of each of AMINO_ACIDS, then of the commonest modifications."""
        peptides = self.peptides
        slots = np.argsort(-np.bincount(peptides.mods, minlength=1)[1:], kind="stable")[:4] + 1
        kinds: list[tuple[NDArray, int]] = [
            (peptides.residues, ord(letter)) for letter in AMINO_ACIDS
        ]
        kinds += [(peptides.mods, slot) for slot in slots]
        starts = peptides.offsets[:-1]
        counts = [np.add.reduceat(codes == code, starts, dtype=np.uint8) for codes, code in kinds]
        return np.column_stack(counts)

    def count_residues(self, letters: str, rows: NDArray) -> NDArray[np.float32]:
        columns = np.array([AMINO_ACIDS.index(letter) for letter in letters])
        return self.composition[np.ix_(rows, columns)].sum(axis=1, dtype=np.float32)

    def peptides_of(self, proteins: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Mark the peptides of the marked proteins."""
        protein, peptide = self.members
        return np.bincount(peptide[proteins[protein]], minlength=len(self.peptides)) > 0

    def max_by_peptide(self, values: NDArray) -> NDArray[np.float64]:
        """The highest value of each peptide's proteins; none is negative."""
        (protein, peptide), highest = self.members, np.zeros(len(self.peptides))
        np.maximum.at(highest, peptide, values[protein])
        return highest

    def sum_by_protein(self, values: NDArray) -> NDArray[np.float64]:
        """Add up a value of each peptide."""
        protein, peptide = self.members
        return np.bincount(protein, values[peptide], len(self.proteins)).astype(np.float64)


def with_decoys(targets: Proteins, seed: int, *, entrapment: bool) -> Proteins:
    """Append the shuffled proteins that `space_of_digest` expects."""
    if entrapment:
        targets = Proteins.concat([targets, entrapment_proteins(targets, seed)])
    return Proteins.concat([targets, decoy_proteins(targets, seed)])


def space_of_digest(
    digest: Digest, fixed: Sequence[SiteRule], variable: Sequence[SiteRule] = (), most: int = 0
) -> SearchSpace:
    """Search the digest of `with_decoys`, with up to `most` variable modifications on a peptide.

    Each of its peptides must have a mass.
    """
    ends, prior = ProteinEnds(*digest.at_protein_ends()), digest.probability()
    peptides, proteins = with_fixed(digest.peptides(), fixed, ends), digest.proteins
    if variable:
        peptides, rows, share = _forms(peptides, VariableModifications(variable, most, fixed), ends)
        digest, prior = digest.take(rows), prior[rows] * share
    protein = proteins.protein_of(digest.spans.start)
    occurrences = {
        "peptide": ragged.row_of_each(digest.offsets),
        "protein": protein,
        "start": digest.spans.start - proteins.offsets[protein],
    }
    table = _protein_table(proteins.accessions, proteins.genes, proteins.lengths)
    return SearchSpace(table, peptides, prior, pd.DataFrame(occurrences, dtype=np.int32))


def _forms(
    plain: Peptides, modifications: VariableModifications, ends: ProteinEnds
) -> tuple[Peptides, NDArray[np.int64], NDArray[np.float32]]:
    """All forms, the row of `plain` that each is of, and its prior relative to that peptide's."""
    counts = modifications.count_forms(plain, ends)
    if counts.sum() > _MAX_FORMS:
        raise InputError(
            f"The variable modifications give {counts.sum():,} forms of the peptides, and an MS1 "
            f"search holds {_MAX_FORMS:,}. Lower library.max_variable_modifications, or give "
            "fewer library.variable_modifications."
        )
    forms, rows = modifications.forms(plain, ends)
    is_plain = np.diff(rows, prepend=-1) != 0
    share = np.where(is_plain, 1, _MODIFIED_PRIOR / np.maximum(counts[rows] - 1, 1))
    return forms, rows, share.astype(np.float32)


def space_of_peptides(
    peptides: Peptides, table: pd.DataFrame, cut: str, seed: int, *, entrapment: bool
) -> SearchSpace:
    """Search distinct peptides; `table` gives each one's `proteins` and `genes`.

    A decoy protein has a peptide of the same length for each of its target's. The residues in
    `cut` and the modified ones stay; all others are shuffled among all the peptides.
    """
    # The decoys must not depend on the order of the library's rows.
    order = np.argsort(peptides.proforma().to_numpy(), kind="stable")
    peptides, table = peptides.take(order), table.iloc[order].reset_index(drop=True)
    named = table["proteins"].str.split(";").explode().str.strip()
    named = named[named != ""]
    protein, accessions = pd.factorize(named)
    alone = table[~table["proteins"].str.contains(";")].drop_duplicates("proteins")
    genes = alone.set_index("proteins")["genes"].reindex(accessions, fill_value="")
    space = SearchSpace(
        _protein_table(accessions, genes, np.nan),
        peptides,
        np.ones(len(peptides), np.float32),
        pd.DataFrame({"peptide": named.index, "protein": protein, "start": 0}),
    )
    if entrapment:
        shuffled = shuffle_across_peptides(peptides, cut, seed, entrapment_proteins)
        space = _with_copy(space, shuffled, ENTRAPMENT_PREFIX)
    return _with_copy(space, shuffle_across_peptides(space.peptides, cut, seed), DECOY_PREFIX)


def shuffle_across_peptides(
    peptides: Peptides,
    cut: str,
    seed: int,
    shuffle: Callable[[Proteins, int], Proteins] = decoy_proteins,
) -> Peptides:
    """Shuffle across peptides, as one long protein: a shuffle within one would keep its mass."""
    movable = (peptides.mods == 0) & ~np.isin(peptides.residues, list(cut.encode()))
    pool = Proteins.from_sequences(["pool"], [peptides.residues[movable].tobytes().decode()])
    residues = peptides.residues.copy()
    residues[movable] = shuffle(pool, seed).residues
    return replace(peptides, residues=residues)


def _with_copy(space: SearchSpace, shuffled: Peptides, prefix: str) -> SearchSpace:
    """Add a copy of each protein with the `shuffled` peptides, less any that are there."""
    new = ~pd.Index(sequence_keys(shuffled)).isin(sequence_keys(space.peptides))
    occurrences = space.occurrences[new[space.occurrences["peptide"]]]
    occurrences = occurrences.assign(
        peptide=len(space.peptides) + np.cumsum(new)[occurrences["peptide"]] - 1,
        protein=len(space.proteins) + occurrences["protein"],
    )
    accessions, genes = (prefixed(space.proteins[name], prefix) for name in ("accession", "gene"))
    return SearchSpace(
        pd.concat([space.proteins, _protein_table(accessions, genes, np.nan)], ignore_index=True),
        Peptides.concat([space.peptides, shuffled.take(new)]),
        np.concatenate([space.prior, space.prior[new]]),
        pd.concat([space.occurrences, occurrences], ignore_index=True),
    )


def _protein_table(accessions: Iterable, genes: Iterable, lengths: NDArray | float) -> pd.DataFrame:
    table = pd.DataFrame({"accession": list(accessions), "gene": list(genes)}, dtype="str")
    entrapment = table["accession"].str.startswith(ENTRAPMENT_PREFIX)
    return table.assign(length=lengths, entrapment=entrapment)
