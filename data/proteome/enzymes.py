"""Proteases, and the bonds that they may cut. A site is the index of its P1 in `residues`."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pepcast.data.proteome.proteins import STOP, Proteins
from pepcast.runtime.errors import InputError


@dataclass(frozen=True)
class Enzyme:
    name: str
    # It cuts after these residues, and before these.
    after: str = ""
    before: str = ""
    # By the plain rule, it does not cut before these.
    not_before: str = ""
    # The enzymes of a mixture. It has the sites of all, and each keeps its own `not_before`.
    parts: tuple["Enzyme", ...] = ()

    def has_sites_of(self, other: "Enzyme") -> bool:
        """Whether both have the same candidate sites, as trypsin and trypsin/p do."""
        return (set(self.after), set(self.before)) == (set(other.after), set(other.before))


_ENZYMES = (
    Enzyme("trypsin", after="KR", not_before="P"),
    Enzyme("trypsin/p", after="KR"),
    Enzyme("lysc", after="K", not_before="P"),
    Enzyme("lysc/p", after="K"),
    Enzyme("lysn", before="K"),
    Enzyme("argc", after="R", not_before="P"),
    Enzyme("aspn", before="D"),
    Enzyme("gluc", after="E"),
    Enzyme("gluc/d", after="DE"),
    Enzyme("chymotrypsin", after="FLWY", not_before="P"),
    Enzyme("pepsin", after="FL"),
    Enzyme("lysarginase", before="KR"),
    Enzyme("nonspecific"),
    Enzyme("none"),
)
# P2, P1 and P1' of the exceptions to trypsin's plain rule (Keil, 1992).
_KEIL_CUT = ("WKP", "MRP")
_KEIL_MISSED = ("CKD", "DKD", "CKH", "CKY", "CRK", "RRH", "RRR")


def enzyme(name: str) -> Enzyme:
    """Look up an enzyme, or make one from its residues (`after:FWY`), or a mixture (`a+b`)."""
    if len(names := re.split("[+,]", name)) > 1:
        return _mixture(tuple(dict.fromkeys(map(enzyme, names))))
    key = re.sub(r"[\s_-]", "", name.lower())
    if match := re.fullmatch(r"(after|before):([a-z]+)", key):
        residues = "".join(sorted(set(match[2].upper())))
        after, before = (residues, "") if match[1] == "after" else ("", residues)
        return Enzyme(f"{match[1]}:{residues}", after, before)
    for known in _ENZYMES:
        if known.name == key:
            return known
    raise InputError(
        f"Unknown enzyme {name!r}. Choose one of {', '.join(known.name for known in _ENZYMES)}, "
        "or name the residues, as in after:FWY or before:DE. Join two by +, as in trypsin+gluc."
    )


def cleavage_sites(proteins: Proteins, enzyme: Enzyme) -> NDArray[np.int64]:
    """Every candidate site, ascending: K|P is one, a chain's last residue is none."""
    is_site = _among(proteins.residues, enzyme.after)
    is_site[:-1] |= _among(proteins.residues[1:], enzyme.before)
    is_site[proteins.chains[1] - 1] = False
    is_site[proteins.residues == STOP] = False
    return np.flatnonzero(is_site)


def rule_missed(proteins: Proteins, sites: NDArray, enzyme: Enzyme) -> NDArray[np.bool_]:
    """Mark the candidate sites that the plain rule leaves uncut, such as trypsin's K|P."""
    before, after = proteins.residues[sites], proteins.residues[sites + 1]
    cut = np.zeros(len(sites), bool)
    for part in enzyme.parts or (enzyme,):
        is_site = _among(before, part.after) | _among(after, part.before)
        cut |= is_site & ~_among(after, part.not_before)
    return ~cut


def keil_missed(proteins: Proteins, sites: NDArray) -> NDArray[np.bool_]:
    """Mark the candidate sites of trypsin that Keil's rules leave uncut."""
    p2, p1, next_residue = (proteins.residues[sites + shift].astype(int) for shift in (-1, 0, 1))
    p2[np.isin(sites, proteins.offsets)] = 0
    motifs = p2 << 16 | p1 << 8 | next_residue
    cut, missed = (
        np.isin(motifs, [int.from_bytes(motif.encode()) for motif in listed])
        for listed in (_KEIL_CUT, _KEIL_MISSED)
    )
    return missed | ((next_residue == ord("P")) & ~cut)


def _mixture(parts: tuple[Enzyme, ...]) -> Enzyme:
    if len(parts) == 1:
        return parts[0]
    name = "+".join(part.name for part in parts)
    if not all(part.after or part.before for part in parts):
        raise InputError(f"Enzyme {name}: nonspecific and none stand alone. Give only one of them.")
    after = "".join(sorted({residue for part in parts for residue in part.after}))
    before = "".join(sorted({residue for part in parts for residue in part.before}))
    return Enzyme(name, after, before, parts=parts)


def _among(residues: NDArray[np.uint8], letters: str) -> NDArray[np.bool_]:
    return np.isin(np.arange(256), list(letters.encode()))[residues]
