"""Tell variable modifications from fixed ones, and list the isomers of modified peptides."""

from dataclasses import replace
from functools import cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides, Slot

PHOSPHO = 21
# A modification is taken for a label once so many peptides have it twice, and none lacks it once.
_PEPTIDES_TO_SHOW_A_LABEL = 5
# A peptide with more isomers than this is not localised: 3 phosphates on 24 residues have 2,024.
MOST_FORMS = 2_500

# The residues that can carry each variable modification, in ASCII; empty for one of a terminus.
VariableSites = dict[Slot, list[int]]


class Isomers(NamedTuple):
    """`forms[offsets[i]:offsets[i + 1]]` are the isomers of peptide `i`, itself among them."""

    forms: Peptides
    offsets: NDArray[np.int64]


def variable_sites(peptides: Peptides) -> VariableSites:
    """Read from a sample of a library which of its modifications are variable, and on what.

    A fixed modification is on every residue of its kind, and a label on all or none of a peptide's.
    """
    owner, sites = ragged.row_of_each(peptides.offsets), VariableSites()
    for number in np.unique(peptides.mods[peptides.mods > 0]):
        slot, has = peptides.slots[number], peptides.mods == number
        letters = np.unique(peptides.residues[has]).tolist()
        if is_phosphate(slot):
            # A small library may happen to hold no phosphotyrosine.
            sites[slot] = sorted({*letters, *b"STY"})
            continue
        lacks = np.isin(peptides.residues, letters) & ~has
        carried = np.bincount(owner[has], minlength=len(peptides))
        partly = (carried[owner[lacks]] > 0).any()
        if partly or (lacks.any() and (carried > 1).sum() < _PEPTIDES_TO_SHOW_A_LABEL):
            sites[slot] = letters
    for terminus in (peptides.nterm, peptides.cterm):
        if (terminus == 0).any():
            for number in np.unique(terminus[terminus > 0]):
                sites.setdefault(peptides.slots[number], [])
    return sites


def is_phosphate(slot: Slot) -> bool:
    return any(modification.unimod == PHOSPHO for modification in slot)


def movable(peptides: Peptides, sites: VariableSites) -> NDArray[np.bool_]:
    """Mark the residues that carry a variable modification."""
    return np.array([bool(sites.get(slot)) for slot in peptides.slots])[peptides.mods]


def count_isomers(peptides: Peptides, sites: VariableSites) -> NDArray[np.float64]:
    """At least the number of each peptide's isomers, and 1 only if it has no other."""
    counts = np.ones(len(peptides))
    is_open = (peptides.mods == 0) | movable(peptides, sites)
    for number, slot in enumerate(peptides.slots):
        if sites.get(slot):
            fits = is_open & np.isin(peptides.residues, sites[slot])
            residues, carried = (_count(peptides, mask) for mask in (fits, peptides.mods == number))
            kinds, which = np.unique([residues, carried], axis=1, return_inverse=True)
            counts *= np.array([float(comb(*kind)) for kind in kinds.T.tolist()])[which]
    return counts


def list_isomers(peptides: Peptides, sites: VariableSites) -> Isomers:
    """Take the variable modifications off, and put each kind back in every possible way."""
    forms = replace(peptides, mods=peptides.mods * ~movable(peptides, sites))
    owner = np.arange(len(peptides))
    for number, slot in enumerate(peptides.slots):
        if sites.get(slot):
            carried = _count(peptides, peptides.mods == number)[owner]
            forms, parents = _with_modification(forms, number, sites[slot], carried)
            owner = owner[parents]
    order = np.argsort(owner, kind="stable")
    offsets = ragged.offsets_from_lengths(np.bincount(owner, minlength=len(peptides)))
    return Isomers(forms.take(order), offsets)


def _with_modification(
    forms: Peptides, slot: int, letters: list[int], wanted: NDArray[np.int64]
) -> tuple[Peptides, NDArray[np.int64]]:
    """Put `slot` on the `wanted` number of each form's bare `letters`. Also gives each's parent."""
    if not wanted.any():
        return forms, np.arange(len(forms))
    is_free = (forms.mods == 0) & np.isin(forms.residues, letters)
    free, free_counts = ragged.position_of_each(forms.offsets)[is_free], _count(forms, is_free)
    first_free = ragged.offsets_from_lengths(free_counts)
    parts, parents = [], []
    for residues, count in np.unique([free_counts, wanted], axis=1).T.tolist():
        alike = np.flatnonzero((free_counts == residues) & (wanted == count))
        choices = _choices(residues, count)
        parent = np.repeat(alike, len(choices))
        positions = free[first_free[parent, None] + np.tile(choices, (len(alike), 1))]
        part = forms.take(parent)
        part.mods[part.offsets[:-1, None] + positions] = slot
        parts.append(part)
        parents.append(parent)
    return Peptides.concat(parts), np.concatenate(parents)


@cache
def _choices(residues: int, count: int) -> NDArray[np.int64]:
    ways = list(combinations(range(residues), count))
    return np.array(ways, np.int64).reshape(len(ways), count)


def _count(peptides: Peptides, residues: NDArray[np.bool_]) -> NDArray[np.int64]:
    return ragged.reduce_rows(np.add, residues.astype(np.int64), peptides.offsets)
