"""Many proteins, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from pepcast.data import ragged

Texts = NDArray[np.object_]
# A stop codon inside a translation. It ends a chain, and the next residue starts one.
STOP = ord("*")


@dataclass(frozen=True)
class Proteins:
    """Protein `i` is `residues[offsets[i]:offsets[i + 1]]`, in ASCII capitals and STOP."""

    accessions: Texts
    # "" where unknown.
    genes: Texts
    # The whole FASTA header, without ">".
    headers: Texts
    residues: NDArray[np.uint8]
    offsets: NDArray[np.int64]
    decoy: NDArray[np.bool_]

    @classmethod
    def from_sequences(
        cls,
        accessions: Sequence[str],
        sequences: Sequence[str],
        genes: Sequence[str] | None = None,
        headers: Sequence[str] | None = None,
    ) -> "Proteins":
        residues, offsets = ragged.text_to_bytes(pa.array(sequences, pa.large_string()))
        return cls(
            np.array(accessions, object),
            np.array([""] * len(accessions) if genes is None else genes, object),
            np.array(accessions if headers is None else headers, object),
            residues.copy(),
            offsets,
            np.zeros(len(accessions), bool),
        )

    @classmethod
    def concat(cls, parts: Sequence["Proteins"]) -> "Proteins":
        accessions, genes, headers, residues, lengths, decoy = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("accessions", "genes", "headers", "residues", "lengths", "decoy")
        )
        offsets = ragged.offsets_from_lengths(lengths)
        return cls(accessions, genes, headers, residues, offsets, decoy)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    @cached_property
    def chains(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The start and the stop, in `residues`, of each unbroken stretch of a protein."""
        breaks = np.flatnonzero(self.residues == STOP)
        starts = np.sort(np.concatenate([self.offsets[:-1], breaks + 1]))
        stops = np.sort(np.concatenate([self.offsets[1:], breaks]))
        return starts[stops > starts], stops[stops > starts]

    @cached_property
    def numbered_names(self) -> dict[str, tuple[NDArray[np.int64], pa.Array]]:
        """`number_names` of the `proteins` and of their `genes`."""
        return {"proteins": number_names(self.accessions), "genes": number_names(self.genes)}

    def chain_of(self, positions: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The start and the stop of the chain that holds each of these indices into `residues`."""
        starts, stops = self.chains
        chain = np.searchsorted(starts, positions, side="right") - 1
        return starts[chain], stops[chain]

    def take(self, rows: ArrayLike) -> "Proteins":
        """Select proteins by number or by a boolean mask."""
        rows = ragged.as_indices(rows)
        text = ragged.bytes_to_text(self.residues, self.offsets).take(rows)
        residues, offsets = ragged.text_to_bytes(text)
        names = (column[rows] for column in (self.accessions, self.genes, self.headers))
        accessions, genes, headers = names
        return Proteins(accessions, genes, headers, residues.copy(), offsets, self.decoy[rows])

    def sequences(self) -> list[str]:
        return list(ragged.bytes_to_text(self.residues, self.offsets).to_pylist())

    def protein_of(self, positions: NDArray) -> NDArray[np.int64]:
        """The number of the protein that holds each of these indices into `residues`."""
        return np.searchsorted(self.offsets, positions, side="right") - 1


def number_names(names: ArrayLike) -> tuple[NDArray[np.int64], pa.Array]:
    """Each name's index among the distinct ones, and those; a blank gets -1."""
    numbers, distinct = pd.factorize(pd.Series(names, dtype="str").replace("", None))
    return numbers.astype(np.int64), pa.array(distinct.tolist(), pa.large_string())
