"""How each program spells a modified peptide."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.modifications import C_TERM, N_TERM, Modification, unimod_sites
from pepcast.data.chemistry.peptides import Peptides, Slot

# By Unimod accession: the sites in Spectronaut's own name for a modification.
_SPECTRONAUT_SITES = {21: "STY", 7: "NQ"}
_SPECTRONAUT_NAMES = {7: "Deamidation", 121: "GlyGly"}
# By accession and site: the names that stand alone.
_SPECTRONAUT_LABELS = {
    (481, "K"): "Lys4", (188, "K"): "Lys6", (259, "K"): "Lys8", (188, "R"): "Arg6",
    (267, "R"): "Arg10", (535, "K"): "LeuArgGlyGly",
    (36, "K"): "DimethLys0", (199, "K"): "DimethLys4", (330, "K"): "DimethLys8",
    (36, N_TERM): "DimethNter0", (199, N_TERM): "DimethNter4", (330, N_TERM): "DimethNter8",
}  # fmt: skip
_ACETYL, _PYRO_GLU = 1, (27, 28)


class ModifiedSites(NamedTuple):
    """Each single modification, in order along each peptide. `position` counts from 0."""

    offsets: ragged.Offsets
    position: NDArray[np.int64]
    # N_TERM, C_TERM, or "" for a residue.
    terminus: NDArray[np.str_]
    # An index into `modifications`.
    which: NDArray[np.int64]
    modifications: list[Modification]


def spectronaut(peptides: Peptides) -> pd.Series:
    """`_[Acetyl (Protein N-term)]M[Oxidation (M)]K_`"""
    return "_" + peptides.spell(_spectronaut_tag) + "_"


def diann(peptides: Peptides) -> pd.Series:
    """`(UniMod:1)M(UniMod:35)K`; a mass in brackets for what Unimod lacks."""

    def tag(modification: Modification) -> str:
        number = modification.unimod
        return f"(UniMod:{number})" if number else f"[{modification.mass:+.5f}]"

    return peptides.spell(lambda slot, _: "".join(map(tag, slot)))


def openswath(peptides: Peptides) -> pd.Series:
    """`.(UniMod:1)M(UniMod:35)K.(UniMod:2)`"""
    return peptides.spell(_openswath_tag)


def bracketed_shifts(peptides: Peptides, decimals: int) -> pd.Series:
    """`M[+58.00548]K`: one shift for each residue, which includes that of its terminus."""
    return on_residues(peptides).spell(lambda slot, _: f"[{slot_mass(slot):+.{decimals}f}]")


def bare_shifts(peptides: Peptides) -> pd.Series:
    """`+42.01056M+15.99491K`"""
    nterm = peptides.nterm
    inside = on_residues(replace(peptides, nterm=np.zeros_like(nterm)))
    return replace(inside, nterm=nterm).spell(lambda slot, _: f"{slot_mass(slot):+.5f}")


def slot_mass(slot: Slot) -> float:
    return sum(modification.mass for modification in slot)


def on_residues(peptides: Peptides) -> Peptides:
    """Move the modifications of the termini onto the first and the last residue."""
    mods, slots = peptides.mods.copy(), list(peptides.slots)
    ends = ((peptides.nterm, peptides.offsets[:-1]), (peptides.cterm, peptides.offsets[1:] - 1))
    for terminal, residue in ends:
        at, added = residue[terminal > 0], terminal[terminal > 0]
        codes, pairs = pd.factorize(added.astype(np.int64) << 16 | mods[at])
        mods[at] = len(slots) + codes
        slots += [slots[pair >> 16] + slots[pair & 0xFFFF] for pair in pairs]
    bare = np.zeros_like(peptides.nterm)
    return Peptides(peptides.residues, peptides.offsets, mods, bare, bare, tuple(slots))


def list_sites(peptides: Peptides) -> ModifiedSites:
    """For formats that list the modifications apart from the sequence."""
    first, inside, last = map(np.flatnonzero, (peptides.nterm, peptides.mods, peptides.cterm))
    at = np.concatenate([peptides.offsets[first], inside, peptides.offsets[last + 1] - 1])
    slot = np.concatenate([peptides.nterm[first], peptides.mods[inside], peptides.cterm[last]])
    terminus = np.repeat([N_TERM, "", C_TERM], [len(first), len(inside), len(last)])
    order = np.argsort(at, kind="stable")
    slot_offsets = ragged.offsets_from_lengths([len(slot) for slot in peptides.slots])
    which, spans = ragged.gather_rows(slot_offsets, slot[order])
    site = order[ragged.row_of_each(spans)]
    offsets = np.searchsorted(at[site], peptides.offsets)
    position = at[site] - peptides.offsets[ragged.row_of_each(offsets)]
    modifications = [modification for slot in peptides.slots for modification in slot]
    return ModifiedSites(offsets, position, terminus[site], which, modifications)


def _spectronaut_tag(slot: Slot, site: str) -> str:
    tags = "".join(f"[{_spectronaut_name(modification, site)}]" for modification in slot)
    # A formula or a mass has no name in which to say that it is on the C-terminus.
    return f"-{tags}" if site == C_TERM and not all(mod.unimod for mod in slot) else tags


def _spectronaut_name(modification: Modification, site: str) -> str:
    number = modification.unimod or 0
    if (number, site) in _SPECTRONAUT_LABELS:
        return _SPECTRONAUT_LABELS[number, site]
    name = _SPECTRONAUT_NAMES.get(number, modification.name)
    if site == C_TERM and number:
        return f"{name} (C-term)"
    if not number or number in _PYRO_GLU or name.startswith("Label:"):
        return name
    if site == N_TERM:
        return f"{name} ({'Protein ' * (number == _ACETYL)}N-term)"
    sites = _SPECTRONAUT_SITES.get(number, site)
    return f"{name} ({sites if site in sites else site})"


def _openswath_tag(slot: Slot, site: str) -> str:
    """OpenMS takes one modification a site, and an accession only on a site that Unimod lists."""
    number = slot[0].unimod
    named = len(slot) == 1 and number is not None and site in unimod_sites(number)
    tag = f"(UniMod:{number})" if named else f"[{slot_mass(slot):+.6f}]"
    return f".{tag}" if site in (N_TERM, C_TERM) else tag
