"""The usual contaminants: proteases, keratins, and the proteins of bovine serum and milk.

The sequences are from UniProt (CC BY 4.0), Ensembl and RefSeq, as the alphapept package lists them
(Apache-2.0). A contaminant is known by its name alone, so it stays one in any table or library.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.sequence_keys import span_keys
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.proteins import Proteins

CONTAMINANTS = Path(__file__).with_name("contaminants.fasta.gz")
CONTAMINANT_PREFIX = "Cont_"
# Two proteins are one if they share this much of the shorter one's words: about 97% identity.
_WORD_LENGTH, _SAME_PROTEIN = 7, 0.8
# Every fourth word of a proteome is enough to tell.
_STEP = 4


@cache
def listed_contaminants() -> Proteins:
    return read_fasta(CONTAMINANTS)


def with_contaminants(own: Proteins) -> Proteins:
    """Add the list, less the proteins that `own` has, under any name."""
    listed = listed_contaminants()
    accessions = [_canonical(each.accessions) for each in (own, listed)]
    is_new = ~accessions[1].str.removeprefix(CONTAMINANT_PREFIX).isin(accessions[0])
    is_new &= ~accessions[1].isin(accessions[0])
    return Proteins.concat([own, listed.take(is_new & ~_has_near_copy(listed, own))])


def are_listed(proteins: Proteins) -> NDArray[np.bool_]:
    """Mark the list's proteins, and the decoys and entrapment that were made from them."""
    names = pd.Index(proteins.accessions, dtype="str").str.replace(r"^([A-Z]+_)+", "", regex=True)
    return names.isin(listed_contaminants().accessions)


def _canonical(accessions: NDArray) -> pd.Index:
    return pd.Index(accessions, dtype="str").str.replace(r"-\d+$", "", regex=True)


def _has_near_copy(listed: Proteins, own: Proteins) -> NDArray[np.bool_]:
    words, own_words = _words(listed, 1), _words(own, _STEP)
    at = np.flatnonzero(own_words.isin(words))
    holders = pd.DataFrame({"word": words, "listed": listed.protein_of(np.arange(len(words)))})
    shared = pd.DataFrame({"word": own_words[at], "own": own.protein_of(_STEP * at)})
    pairs = shared.merge(holders.drop_duplicates()).value_counts(["listed", "own"]).reset_index()
    shorter = np.minimum(listed.lengths[pairs["listed"]], own.lengths[pairs["own"]])
    is_copy = _STEP * pairs["count"] >= _SAME_PROTEIN * (shorter - _WORD_LENGTH + 1).clip(1)
    return np.isin(np.arange(len(listed)), pairs["listed"][is_copy])


def _words(proteins: Proteins, step: int) -> pd.Index:
    starts = np.arange(0, len(proteins.residues) - _WORD_LENGTH + 1, step)
    lengths = np.broadcast_to(_WORD_LENGTH, starts.shape)
    return pd.Index(span_keys(proteins.residues, starts, lengths, merge_isoleucine=True))
