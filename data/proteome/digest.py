"""Cut proteins into peptides, held as spans of the proteins' residues."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, span_keys
from pepcast.data.proteome.proteins import Proteins, number_names


@dataclass(frozen=True)
class Spans:
    """One entry for each occurrence of a peptide: `residues[start:start + length]`."""

    start: NDArray[np.int64]
    length: NDArray[np.int16]
    missed: NDArray[np.int16]
    # That both ends are cut and every site between them is missed; 1 without a model.
    probability: NDArray[np.float32]

    @classmethod
    def of(cls, start: NDArray, length: NDArray, missed: NDArray, probability: NDArray) -> "Spans":
        length, missed = length.astype(np.int16), missed.astype(np.int16)
        return cls(start.astype(np.int64), length, missed, probability.astype(np.float32))

    @classmethod
    def concat(cls, parts: Sequence["Spans"]) -> "Spans":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: NDArray) -> "Spans":
        return Spans(*(getattr(self, field.name)[rows] for field in fields(self)))

    def peptides(self, proteins: Proteins) -> Peptides:
        flat, offsets = ragged.gather_spans(self.start, self.length)
        return Peptides.unmodified(proteins.residues[flat], offsets)

    def keys(self, proteins: Proteins, *, merge_isoleucine: bool) -> Keys:
        return span_keys(
            proteins.residues, self.start, self.length, merge_isoleucine=merge_isoleucine
        )


@dataclass(frozen=True)
class Digest:
    """Distinct peptides. Peptide `i` occurs at `spans[offsets[i]:offsets[i + 1]]`."""

    proteins: Proteins
    spans: Spans
    offsets: NDArray[np.int64]

    @classmethod
    def empty(cls) -> "Digest":
        nothing = np.empty(0)
        spans = Spans.of(nothing, nothing, nothing, nothing)
        return cls(Proteins.from_sequences([], []), spans, np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def take(self, rows: ArrayLike) -> "Digest":
        flat, offsets = ragged.gather_rows(self.offsets, rows)
        return Digest(self.proteins, self.spans.take(flat), offsets)

    def slice(self, start: int, stop: int) -> "Digest":
        """Like `take` for a range of peptides, at a cost that does not grow with the rest."""
        offsets = self.offsets[min(start, len(self)) : stop + 1]
        spans = self.spans.take(np.arange(offsets[0], offsets[-1]))
        return Digest(self.proteins, spans, offsets - offsets[0])

    def first_spans(self) -> Spans:
        return self.spans.take(self.offsets[:-1])

    def peptides(self) -> Peptides:
        return self.first_spans().peptides(self.proteins)

    def probability(self) -> NDArray[np.float32]:
        """Of each peptide, at its likeliest occurrence."""
        return ragged.reduce_rows(np.maximum, self.spans.probability, self.offsets)

    def protein_pairs(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each (peptide, protein) once, as two arrays of row numbers, ascending."""
        peptide = ragged.row_of_each(self.offsets)
        protein = self.proteins.protein_of(self.spans.start)
        new = (np.diff(peptide, prepend=-1) != 0) | (np.diff(protein, prepend=-1) != 0)
        return peptide[new], protein[new]

    def at_protein_ends(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Mark the peptides that start a chain, with or without its Met, and that end one."""
        begin, stop = self.proteins.chain_of(self.spans.start)
        starts = self.spans.start - begin <= (self.proteins.residues[begin] == ord("M"))
        ends = self.spans.start + self.spans.length == stop
        return (
            ragged.reduce_rows(np.logical_or, starts, self.offsets),
            ragged.reduce_rows(np.logical_or, ends, self.offsets),
        )

    def names(self) -> pd.DataFrame:
        """The `proteins` and `genes` of each peptide, joined by ";"."""
        peptide, protein = self.protein_pairs()
        return pd.DataFrame(
            {
                name: _joined(peptide, numbers[protein], names, len(self))
                for name, (numbers, names) in self.proteins.numbered_names.items()
            }
        )

    def table(self) -> pd.DataFrame:
        """`peptide`, `proteins`, `genes`, `missed_cleavages` and `probability`."""
        table = self.names()
        table.insert(0, "peptide", self.peptides().stripped())
        missed = self.first_spans().missed
        return table.assign(missed_cleavages=missed, probability=self.probability())


def digest(
    proteins: Proteins,
    sites: NDArray[np.int64],
    *,
    min_length: int,
    max_length: int,
    missed_cleavages: int,
    clip_methionine: bool = True,
    p_missed: NDArray | None = None,
    uncounted: NDArray[np.bool_] | None = None,
) -> Spans:
    """List the peptides whose ends are both a site or an end of a chain.

    `sites` ascend. `p_missed` gives each site's chance to stay uncut. An `uncounted` site, such
    as K|P, is no missed cleavage where a peptide spans it. For plain rules, leave those sites
    out: `sites[~rule_missed(proteins, sites, enzyme)]`.
    """
    # Peptides end at sites and at the ends of chains; nothing spans the latter.
    ends = np.concatenate([sites + 1, proteins.chains[1]])
    order = np.argsort(ends, kind="stable")
    ends, is_last = ends[order], order >= len(sites)
    stays, cut = np.ones(len(ends)), np.ones(len(ends))
    if p_missed is not None:
        stays[~is_last], cut[~is_last] = p_missed, 1 - p_missed
    counts = ~is_last
    if uncounted is not None:
        counts[~is_last] = ~uncounted

    openings = _chain_starts(proteins, sites, clip_methionine)
    start = np.concatenate([openings, sites + 1])
    chance = np.concatenate([np.ones(len(openings)), cut[~is_last]])
    end = np.searchsorted(ends, start, side="right")
    missed = np.zeros(len(start), np.int64)
    found = []
    while True:
        length = ends[end] - start
        fits = (length >= min_length) & (length <= max_length)
        found.append(Spans.of(start[fits], length[fits], missed[fits], (chance * cut[end])[fits]))
        missed = missed + counts[end]
        longer = ~is_last[end] & (length < max_length) & (missed <= missed_cleavages)
        if not longer.any():
            return Spans.concat(found)
        chance = (chance * stays[end])[longer]
        start, end, missed = start[longer], end[longer] + 1, missed[longer]


def digest_semi_specific(
    proteins: Proteins,
    sites: NDArray[np.int64],
    *,
    min_length: int,
    max_length: int,
    missed_cleavages: int,
    clip_methionine: bool = True,
) -> Spans:
    """Like `digest` by plain rules, but one end of a peptide may lie anywhere."""
    starts = np.concatenate([_chain_starts(proteins, sites, clip_methionine), sites + 1])
    ends = np.concatenate([sites + 1, proteins.chains[1]])
    room_after = proteins.chain_of(starts)[1] - starts
    room_before = ends - proteins.chain_of(ends - 1)[0]
    is_start = np.zeros(len(proteins.residues), bool)
    is_start[starts] = True
    found = []
    for length in range(min_length, max_length + 1):
        ragged_starts = ends[room_before >= length] - length
        start = np.append(starts[room_after >= length], ragged_starts[~is_start[ragged_starts]])
        missed = np.searchsorted(sites, start + length - 1) - np.searchsorted(sites, start)
        spans = Spans.of(start, np.full(len(start), length), missed, np.ones(len(start)))
        found.append(spans.take(missed <= missed_cleavages))
    return Spans.concat(found)


def group_spans(proteins: Proteins, spans: Spans, *, merge_isoleucine: bool = False) -> Digest:
    """Gather the spans of each sequence, in the order in which the sequences first occur.

    A span of a decoy protein is dropped where a target has its sequence (I = L).
    """
    if proteins.decoy.any():
        keys = spans.keys(proteins, merge_isoleucine=True)
        decoy = proteins.decoy[proteins.protein_of(spans.start)]
        spans = spans.take(~decoy | ~pd.Index(keys).isin(keys[~decoy]))
    spans = spans.take(np.argsort(spans.start << 16 | spans.length, kind="stable"))
    peptide, _ = pd.factorize(spans.keys(proteins, merge_isoleucine=merge_isoleucine))
    offsets = ragged.offsets_from_lengths(np.bincount(peptide))
    return Digest(proteins, spans.take(np.argsort(peptide, kind="stable")), offsets)


def join_names(rows: NDArray, names: ArrayLike, count: int) -> pd.Series:
    """For each of `count` rows, join its distinct names by ";", in the order given."""
    return _joined(rows, *number_names(names), count)


def _joined(rows: NDArray, numbers: NDArray, names: pa.Array, count: int) -> pd.Series:
    """`numbers` index `names`, and are -1 for none."""
    first = np.sort(np.unique(rows << 32 | numbers + 1, return_index=True)[1])
    first = first[numbers[first] >= 0]
    first = first[np.argsort(rows[first], kind="stable")]
    offsets = ragged.offsets_from_lengths(np.bincount(rows[first], minlength=count))
    lists = pa.LargeListArray.from_arrays(offsets, names.take(numbers[first]))
    return pd.Series(pd.array(pc.binary_join(lists, pa.scalar(";", pa.large_string())), "str"))


def _chain_starts(proteins: Proteins, sites: NDArray, clip_methionine: bool) -> NDArray[np.int64]:
    starts, stops = proteins.chains
    if not clip_methionine:
        return starts
    longer = starts[stops - starts > 1]
    is_site = np.isin(longer, sites, kind="table")
    clipped = longer[(proteins.residues[longer] == ord("M")) & ~is_site]
    return np.concatenate([starts, clipped + 1])
