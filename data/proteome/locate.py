"""Find peptides in proteins."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, span_keys
from pepcast.data.proteome.proteins import Proteins

# Shorter peptides occur in too many proteins by chance, and are not looked for.
SEED_LENGTH = 6


class Occurrences(NamedTuple):
    """Where peptides lie in `Proteins.residues`; a peptide may occur several times, or never."""

    peptide: NDArray[np.int64]
    start: NDArray[np.int64]
    length: NDArray[np.int64]


def locate(peptides: Peptides, proteins: Proteins) -> Occurrences:
    """Find every occurrence of each peptide, with I = L."""

    def keys(residues: NDArray, starts: NDArray, lengths: NDArray | int) -> Keys:
        sizes = np.broadcast_to(lengths, starts.shape)
        return span_keys(residues, starts, sizes, merge_isoleucine=True)

    rows = np.flatnonzero(peptides.lengths >= SEED_LENGTH)
    wanted = keys(peptides.residues, peptides.offsets[rows], SEED_LENGTH)
    seeds = keys(
        proteins.residues, np.arange(len(proteins.residues) - SEED_LENGTH + 1), SEED_LENGTH
    )
    starts = np.flatnonzero(pd.Index(seeds).isin(wanted))
    starts = starts[np.argsort(seeds[starts], kind="stable")]
    first, last = (np.searchsorted(seeds[starts], wanted, side) for side in ("left", "right"))
    peptide = np.repeat(rows, last - first)
    start, length = starts[ragged.gather_spans(first, last - first)[0]], peptides.lengths[peptide]
    fits = start + length <= proteins.offsets[proteins.protein_of(start) + 1]
    peptide, start, length = peptide[fits], start[fits], length[fits]
    same = keys(proteins.residues, start, length) == keys(
        peptides.residues, peptides.offsets[peptide], length
    )
    return Occurrences(peptide[same], start[same], length[same])


class SequenceCoverage:
    """The share of each protein's residues that lie in a choice of the `peptides`."""

    def __init__(self, peptides: Peptides, proteins: Proteins) -> None:
        found = locate(peptides, proteins)
        order = np.argsort(found.start)
        self._found, self._proteins = Occurrences(*(each[order] for each in found)), proteins

    def __call__(self, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        _, start, length = (each[chosen[self._found.peptide]] for each in self._found)
        reach = np.maximum.accumulate(np.append(0, start + length))
        added = reach[1:] - np.maximum(start, reach[:-1])
        proteins = self._proteins
        return np.bincount(proteins.protein_of(start), added, len(proteins)) / proteins.lengths
