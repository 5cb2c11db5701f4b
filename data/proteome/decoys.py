"""The one maker of decoys and of entrapment sequences.

A shuffle depends only on its sequence (I = L) and the seed, so shards agree, and all charges and
modified forms of a peptide are shuffled alike.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray

from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import I_AS_L, Keys, mix, sequence_keys, span_keys
from pepcast.data.proteome.proteins import Proteins

DECOY_PREFIX = "DECOY_"
ENTRAPMENT_PREFIX = "ENTRAP_"
_ATTEMPTS = 24
# Keeps the shuffles for entrapment apart from those for decoys; seeds are below it.
_ENTRAPMENT_STREAM = 2**32


class Shuffled(NamedTuple):
    """`peptides[i]` was made from row `rows[i]`. A row with no usable shuffle is left out."""

    peptides: Peptides
    rows: NDArray[np.int64]


def decoy_peptides(peptides: Peptides, seed: int, avoid: Keys | None = None) -> Shuffled:
    """Shuffle each peptide between its end residues; modifications move with their residues.

    No decoy equals a target (I = L), and each shares as few fragments with its own as a few
    tries allow. Where `peptides` are only some of the targets, `avoid` holds the sorted
    `sequence_keys` of all.
    """
    keys = sequence_keys(peptides)
    order, made = _shuffle_peptides(
        I_AS_L[peptides.residues],
        np.require(peptides.offsets, np.int64, ["C", "W"]),
        keys ^ np.uint64(seed),
        np.sort(keys) if avoid is None else np.require(avoid, np.uint64, ["C", "W"]),
    )
    shuffled = replace(peptides, residues=peptides.residues[order], mods=peptides.mods[order])
    return Shuffled(shuffled.take(made), np.flatnonzero(made))


def entrapment_peptides(peptides: Peptides, seed: int, avoid: Keys | None = None) -> Shuffled:
    """Like `decoy_peptides`, with other shuffles. Count them as targets when making decoys."""
    return decoy_peptides(peptides, seed + _ENTRAPMENT_STREAM, avoid)


def decoy_proteins(proteins: Proteins, seed: int) -> Proteins:
    """Shuffle each whole protein after its first residue, so that its peptides get new masses.

    A short peptide of a decoy may equal a target's by chance: `digest.group_spans` drops those.
    """
    return replace(_shuffled(proteins, seed, DECOY_PREFIX), decoy=np.ones(len(proteins), bool))


def entrapment_proteins(proteins: Proteins, seed: int) -> Proteins:
    """Shuffled proteins that pass for targets, and cannot be in the sample."""
    return _shuffled(proteins, seed + _ENTRAPMENT_STREAM, ENTRAPMENT_PREFIX)


def as_decoys(targets: pd.DataFrame, peptides: pd.Series) -> pd.DataFrame:
    """The rows of `targets`, renamed for the decoy `peptides` that were made from them."""
    return targets.assign(
        peptide=peptides.array,
        proteins=prefixed(targets["proteins"], DECOY_PREFIX),
        genes=prefixed(targets["genes"], DECOY_PREFIX),
        decoy=True,
    )


def prefixed(names: pd.Series, prefix: str) -> pd.Series:
    """Put `prefix` before each of the names that are joined by ";"; a blank stays blank."""
    return (prefix + names.str.replace(";", f";{prefix}", regex=False)).where(names != "", "")


def renamed_proteins(proteins: Proteins, prefix: str) -> Proteins:
    accessions, genes = (
        prefixed(pd.Series(names, dtype="str"), prefix).to_numpy(object)
        for names in (proteins.accessions, proteins.genes)
    )
    return replace(proteins, accessions=accessions, genes=genes, headers=accessions)


def _shuffled(proteins: Proteins, seed: int, prefix: str) -> Proteins:
    offsets = np.require(proteins.offsets, np.int64, ["C", "W"])
    keys = span_keys(proteins.residues, offsets[:-1], proteins.lengths, merge_isoleucine=True)
    residues = proteins.residues.copy()
    _shuffle_proteins(residues, offsets, keys ^ np.uint64(seed))
    return renamed_proteins(replace(proteins, residues=residues), prefix)


@njit(cache=True, nogil=True)
def _shuffle(values: NDArray, start: int, stop: int, state: np.uint64) -> None:
    for position in range(stop - 1, start, -1):
        state = mix(state, np.uint64(0))
        other = start + np.int64(state % np.uint64(position - start + 1))
        values[position], values[other] = values[other], values[position]


@njit(cache=True, nogil=True)
def _shuffle_proteins(residues: NDArray, offsets: NDArray, seeds: Keys) -> None:
    for row in range(seeds.size):
        _shuffle(residues, offsets[row] + 1, offsets[row + 1], seeds[row])


@njit(cache=True, nogil=True)
def _shuffle_peptides(
    residues: NDArray, offsets: NDArray, seeds: Keys, avoid: Keys
) -> tuple[NDArray, NDArray]:
    """Give the new order of `residues`, and whether each peptide has a usable one."""
    order, trial = np.empty(residues.size, np.int64), np.empty(residues.size, np.int64)
    made = np.empty(seeds.size, np.bool_)
    for row in range(seeds.size):
        start, stop = offsets[row], offsets[row + 1]
        for position in range(start, stop):
            order[position] = trial[position] = position
        fewest = stop - start
        for attempt in range(_ATTEMPTS):
            _shuffle(trial, start + 1, stop - 1, mix(seeds[row], np.uint64(attempt)))
            key, difference, shared = np.uint64(0), np.uint64(0), 0
            for position in range(start, stop):
                new, old = np.uint64(residues[trial[position]]), np.uint64(residues[position])
                key = mix(key, new)
                # Where the same residues lie before a bond, its b and y ions are the target's.
                difference += mix(new, np.uint64(0)) - mix(old, np.uint64(0))
                shared += difference == 0 and start < position < stop - 2
            if shared < fewest and not _holds(avoid, key):
                fewest = shared
                for position in range(start, stop):
                    order[position] = trial[position]
            if fewest == 0:
                break
        made[row] = fewest < stop - start
    return order, made


@njit(cache=True, nogil=True)
def _holds(ascending: Keys, key: np.uint64) -> bool:
    low, high = 0, ascending.size
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low < ascending.size and ascending[low] == key
