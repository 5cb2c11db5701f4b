"""Label cleavage sites from identified peptides: their ends were cut, the sites inside missed."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.sequence_keys import Keys, span_keys
from pepcast.data.proteome.enzymes import Enzyme, cleavage_sites
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.locate import Occurrences, locate
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.encoding import cut_windows
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.train.inputs import TrainingInputs

# dpMC's limits: labels come from peptides with a PEP under the first, and under its own protocol
# from those with at most so many missed cleavages.
MAX_PEP, PAPER_MAX_MISSED = 0.01, 2


class SiteCounts(NamedTuple):
    """For each site that a peptide touches: its window, its protein's key, and the evidence."""

    windows: NDArray[np.uint8]
    proteins: Keys
    missed: NDArray
    cut: NDArray


def identified_sites(identified: TrainingInputs, protease: Enzyme) -> SiteCounts:
    table, source = _confident_sequences(identified), identified.label
    if identified.fasta:
        proteins = read_fasta(identified.fasta)
        proteins = proteins.take(~proteins.decoy)
        occurrences = locate(parse_peptides(table["sequence"]), proteins)
        found = np.isin(np.arange(len(table)), occurrences.peptide)
        ledger.skip(source, "in no protein of the FASTA", table["sequence"][~found])
    else:
        proteins, occurrences = flanked(_with_windows(table, source))
    is_paper = identified.settings.method == "paper"
    return count_sites(proteins, occurrences, protease, PAPER_MAX_MISSED if is_paper else None)


def count_sites(
    proteins: Proteins, found: Occurrences, enzyme: Enzyme, max_missed: int | None = None
) -> SiteCounts:
    """Count, for each site, the peptides that span it and those that end at it."""
    sites = cleavage_sites(proteins, enzyme)
    before, last = found.start - 1, found.start + found.length - 1
    first_inside, after_inside = np.searchsorted(sites, found.start), np.searchsorted(sites, last)
    owner = proteins.protein_of(found.start)
    # The first Met is often lost, which is no work of the enzyme.
    n_specific = np.isin(before, sites) | (found.start - proteins.offsets[owner] <= 1)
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


def flanked(table: pd.DataFrame) -> tuple[Proteins, Occurrences]:
    """Stand in for a FASTA with MaxQuant's cleavage windows, which are centred on each end."""
    sequences, width = table["sequence"], int(table["nterm_window"].str.len().max()) // 2
    left = table["nterm_window"].str[:width].str.strip("_")
    right = table["cterm_window"].str[width:].str.strip("_")
    names = table["proteins"].str.split(";").str[0].where(table["proteins"] != "", sequences)
    stretches = Proteins.from_sequences(names.tolist(), (left + sequences + right).tolist())
    starts = stretches.offsets[:-1] + left.str.len().to_numpy(np.int64)
    lengths = sequences.str.len().to_numpy(np.int64)
    return stretches, Occurrences(np.arange(len(sequences)), starts, lengths)


def _protein_keys(proteins: Proteins) -> Keys:
    """Key by accession, which the isoforms of a protein share but for a suffix."""
    names = pd.Series(proteins.accessions, dtype="str").str.replace(r"-\d+$", "", regex=True)
    text, offsets = ragged.text_to_bytes(pa.array(names.tolist(), pa.large_string()))
    return span_keys(text, offsets[:-1], np.diff(offsets), merge_isoleucine=False)


def _confident_sequences(identified: TrainingInputs) -> pd.DataFrame:
    table = pd.concat(
        [
            psms.precursors.assign(sequence=psms.peptides.stripped())
            for psms in identified.sets.values()
        ]
    )
    doubtful = (table["pep"] >= MAX_PEP).to_numpy()
    ledger.skip(
        identified.label, f"no cleavage label: PEP over {MAX_PEP}", table["peptide"][doubtful]
    )
    table = table[~doubtful]
    return table[~table["sequence"].str.replace("I", "L").duplicated().to_numpy()]


def _with_windows(table: pd.DataFrame, source: str) -> pd.DataFrame:
    has_windows = np.zeros(len(table), bool)
    if "nterm_window" in table and "cterm_window" in table:
        has_windows = (table[["nterm_window", "cterm_window"]].fillna("") != "").all(axis=1)
    if not has_windows.any():
        raise InputError(
            f"{source}: cleavage sites need their proteins. Give --fasta, or use "
            "MaxQuant's peptides.txt with its cleavage windows."
        )
    ledger.skip(source, "no cleavage window", table["sequence"][~has_windows])
    return table[has_windows]
