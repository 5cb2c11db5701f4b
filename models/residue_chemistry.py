"""What a modification does to its site, beyond adding atoms.

Acetyl and dimethyl add nearly the same atoms to a lysine. The first makes its amine an amide,
which has no charge; the second leaves it charged. The rules here read such changes from the
formula and the site, so that they hold for any modification and for all its isotopic forms.
"""

from collections import Counter
from typing import NamedTuple

from pepcast.data.chemistry.masses import Composition, parse_formula
from pepcast.data.chemistry.modifications import C_TERM, N_TERM

_AMINES = ("K", N_TERM)
_ACIDS = ("D", "E", C_TERM)


class Change(NamedTuple):
    # Groups gained, or lost, that are protonated in an acidic solvent or a spray.
    bases: float
    # Carboxyl, phosphate and sulfate groups gained or lost.
    acids: float
    # 1 where an amine has become an amide.
    amide: float
    # Rings and double bonds gained.
    unsaturation: float


def elements_of(composition: Composition) -> Counter[str]:
    """Count an isotope as its element, so that a label changes nothing."""
    counts: Counter[str] = Counter()
    for symbol, count in composition:
        counts[symbol.lstrip("0123456789")] += count
    return Counter({element: count for element, count in counts.items() if count})


def unsaturation_of(atoms: Counter[str]) -> float:
    return atoms["C"] + (atoms["N"] + atoms["P"] - atoms["H"]) / 2


def _formulas(*texts: str) -> list[Counter[str]]:
    return [elements_of(parse_formula(text)) for text in texts]


# Carbamidomethyl, carboxymethyl and hexose hold a carbonyl or a ring, yet alkylate an amine.
_ALKYLATING = _formulas("C2H3NO", "C2H2O2", "C6H10O5")
# TMT, TMTpro, iTRAQ 4-plex and mTRAQ, iTRAQ 8-plex, GlyGly, LeuArgGlyGly, cysteinyl, aminoethyl.
_WITH_A_BASE = _formulas(
    "C12H20N2O2", "C15H25N3O3", "C7H12N2O", "C14H24N4O3", "C4H6N2O2", "C16H29N7O4", "C3H5NO2S",
    "C2H5N",
)  # fmt: skip
# Phosphate, sulfate, malonyl, succinyl, glutaryl, carboxy, carboxymethyl, cysteinyl.
_WITH_AN_ACID = _formulas(
    "HPO3", "SO3", "C3H2O3", "C4H4O3", "C5H6O3", "CO2", "C2H2O2", "C3H5NO2S"
)  # fmt: skip
_DEAMIDATION = Counter(H=-1, N=-1, O=1)
_AMIDATION = Counter(H=1, N=1, O=-1)
_LOSS_OF_AMMONIA, _LOSS_OF_WATER = Counter(H=-3, N=-1), Counter(H=-2, O=-1)
# Carbamidomethyl cysteine that has closed a ring with the N-terminus.
_PYRO_CARBAMIDOMETHYL = Counter(C=2, O=1)


def change_at(site: str, composition: Composition) -> Change:
    """The change that `composition` makes to a residue's letter, N_TERM or C_TERM."""
    added = elements_of(composition)
    unsaturation = unsaturation_of(added)
    has_carbonyl = added["C"] > 0 and added["O"] + added["S"] > 0 and unsaturation >= 1
    acylated = site in _AMINES and has_carbonyl and added not in _ALKYLATING
    amide = acylated or _closes_a_ring(site, added)
    citrulline = site == "R" and added == _DEAMIDATION
    bases = (added in _WITH_A_BASE) - (amide or citrulline)
    gains_acid = added in _WITH_AN_ACID or (site in ("N", "Q") and added == _DEAMIDATION)
    loses_acid = site in _ACIDS and added in (_AMIDATION, _LOSS_OF_WATER)
    return Change(bases, gains_acid - loses_acid, amide, unsaturation)


def _closes_a_ring(site: str, added: Counter[str]) -> bool:
    """Pyroglutamate and its like, which files write on the first residue or on the terminus."""
    return (
        (site in ("Q", N_TERM) and added == _LOSS_OF_AMMONIA)
        or (site in ("E", N_TERM) and added == _LOSS_OF_WATER)
        or (site == "C" and added == _PYRO_CARBAMIDOMETHYL)
    )
