"""Label cleavage sites from identified peptides: their ends were cut, the sites inside missed."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, span_keys
from pepcast.data.proteome.enzymes import Enzyme, cleavage_sites
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.encoding import cut_windows

# Shorter peptides occur in too many proteins by chance.
SEED_LENGTH = 6


class Places(NamedTuple):
    """Where peptides lie in `Proteins.residues`; a peptide may have several places, or none."""

    peptide: NDArray[np.int64]
    start: NDArray[np.int64]
    length: NDArray[np.int64]


class SiteCounts(NamedTuple):
    """For each site that a peptide touches: its window, its protein's key, and the evidence."""

    windows: NDArray[np.uint8]
    proteins: Keys
    missed: NDArray[np.int64]
    cut: NDArray[np.int64]


def locate(peptides: Peptides, proteins: Proteins) -> Places:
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
    return Places(peptide[same], start[same], length[same])


def count_sites(
    proteins: Proteins, places: Places, enzyme: Enzyme, max_missed: int | None = None
) -> SiteCounts:
    """Count, for each site, the peptides that span it and those that end at it."""
    sites = cleavage_sites(proteins, enzyme)
    before, last = places.start - 1, places.start + places.length - 1
    first_inside, after_inside = np.searchsorted(sites, places.start), np.searchsorted(sites, last)
    owner = proteins.protein_of(places.start)
    # The first Met is often lost, which is no work of the enzyme.
    n_specific = np.isin(before, sites) | (places.start - proteins.offsets[owner] <= 1)
    c_specific = np.isin(last, sites) | (last + 1 == proteins.offsets[owner + 1])
    used = n_specific & c_specific
    if max_missed is not None:
        used &= after_inside - first_inside <= max_missed
    inside, _ = ragged.gather_spans(first_inside[used], (after_inside - first_inside)[used])
    ends = np.concatenate([before[used], last[used]])
    missed = np.bincount(inside, minlength=len(sites))
    cut = np.bincount(np.searchsorted(sites, ends[np.isin(ends, sites)]), minlength=len(sites))
    seen = missed + cut > 0
    keys = _protein_keys(proteins)
    windows = cut_windows(proteins.residues, proteins.offsets, sites[seen])
    return SiteCounts(windows, keys[proteins.protein_of(sites[seen])], missed[seen], cut[seen])


def flanked(table: pd.DataFrame) -> tuple[Proteins, Places]:
    """Stand in for a FASTA with MaxQuant's cleavage windows, which are centred on each end."""
    sequences, width = table["sequence"], int(table["nterm_window"].str.len().max()) // 2
    left = table["nterm_window"].str[:width].str.strip("_")
    right = table["cterm_window"].str[width:].str.strip("_")
    names = table["proteins"].str.split(";").str[0].where(table["proteins"] != "", sequences)
    stretches = Proteins.from_sequences(names.tolist(), (left + sequences + right).tolist())
    starts = stretches.offsets[:-1] + left.str.len().to_numpy(np.int64)
    lengths = sequences.str.len().to_numpy(np.int64)
    return stretches, Places(np.arange(len(sequences)), starts, lengths)


def _protein_keys(proteins: Proteins) -> Keys:
    """Key by accession, which the isoforms of a protein share but for a suffix."""
    names = pd.Series(proteins.accessions, dtype="str").str.replace(r"-\d+$", "", regex=True)
    text, offsets = ragged.text_to_bytes(pa.array(names.tolist(), pa.large_string()))
    return span_keys(text, offsets[:-1], np.diff(offsets), merge_isoleucine=False)
