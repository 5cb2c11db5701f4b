"""Decoys for a library that has none, and no model to predict them with."""

from dataclasses import replace

from pepcast.data.chemistry.sequence_keys import Keys
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import as_decoys, decoy_peptides


def decoy_library(targets: Library, seed: int, avoid: Keys | None = None) -> Library:
    """Shuffle each peptide, and move its b and y peaks along. All else stays as in the target.

    `avoid` is as for `decoy_peptides`.
    """
    peptides, rows = decoy_peptides(targets.peptides, seed, avoid)
    copies = targets.moved_to(peptides, rows)
    return replace(copies, precursors=as_decoys(copies.precursors, peptides.proforma()))
