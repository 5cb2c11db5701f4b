"""Decoys for a library that has none, and no model to predict them with."""

from dataclasses import replace

import numpy as np

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.chemistry.sequence_keys import Keys
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import as_decoys, decoy_peptides


def decoy_library(targets: Library, seed: int, avoid: Keys | None = None) -> Library:
    """Shuffle each peptide, and move its b and y peaks along. All else stays as in the target.

    `avoid` is as for `decoy_peptides`.
    """
    peptides, rows = decoy_peptides(targets.peptides, seed, avoid)
    copies = targets.take(rows)
    peaks = copies.fragments
    at = np.flatnonzero(np.isin(peaks.ion, [B_ION, Y_ION]) & (peaks.charge > 0))
    row = ragged.row_of_each(copies.offsets)[at]
    label = (peaks.ion[at], peaks.number[at], peaks.charge[at])
    mz = peaks.mz.copy()
    mz[at] += peptides.fragment_mz(row, *label) - targets.peptides.fragment_mz(rows[row], *label)
    precursors = as_decoys(copies.precursors, peptides.proforma())
    return replace(copies, precursors=precursors, fragments=replace(peaks, mz=mz))
