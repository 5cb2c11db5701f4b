"""Modifications: Unimod's, a user's formula, or a bare mass shift."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

from pepcast.data.chemistry.masses import (
    RESIDUE_MASS,
    Composition,
    composition_mass,
    formula_mass,
    parse_formula,
)
from pepcast.data.chemistry.modification_names import NICKNAMES, label_notation
from pepcast.runtime.errors import InputError

# A site is a residue's letter, or one of these.
N_TERM, C_TERM = "n", "c"


@dataclass(frozen=True)
class Modification:
    name: str
    mass: float
    unimod: int | None = None
    # None where only the mass is known. The models need the atoms.
    composition: Composition | None = None

    @property
    def proforma(self) -> str:
        """What stands between the brackets in ProForma."""
        return self.name if self.unimod is None else f"UNIMOD:{self.unimod}"


@dataclass(frozen=True)
class SiteRule:
    """Where a setting such as `Oxidation@M` or `Acetyl@Protein_N-term` puts its modification."""

    modification: Modification
    # The residues that qualify; empty for any.
    residues: str
    # N_TERM or C_TERM for a modification of the terminus, else empty.
    terminus: str
    protein_terminus_only: bool


# Of several modifications with one mass, these are the ones that people mean.
_COMMON = (
    4, 35, 21, 1, 7, 28, 27, 26, 259, 267, 188, 737, 2016, 214, 121, 34, 36, 5, 2, 385,
    199, 330, 888, 481,
)  # fmt: skip
# A term of Spectronaut's formulas: +C2+H3+N+O.
_SIGNED_ATOMS = re.compile(r"([+-])(\d*[A-Z][a-z]?)(\d{0,6})")
_PYRO_GLU_FROM = {"Q": 28, "E": 27}
_SHIFT = re.compile(r"([+-]?)(\d{1,6}(?:\.(\d*))?)")
_RULE = re.compile(r"(.+)@(?:(protein[ _])?(?:any[ _])?([nc])-?term(?::([a-z]+))?|([a-z]+))", re.I)


@cache
def unimod(identifier: int) -> Modification:
    """Return the Unimod entry with this accession number."""
    if identifier not in _unimod():
        raise ValueError(f"unknown modification UNIMOD:{identifier}")
    name, formula, _ = _unimod()[identifier]
    atoms = parse_formula(formula)
    return Modification(name, composition_mass(atoms), int(identifier), atoms)


def unimod_sites(identifier: int) -> str:
    """List the sites on which Unimod knows this modification."""
    return _unimod()[identifier][2]


@lru_cache(maxsize=4096)
def resolve_modification(text: str, sites: str) -> Modification:
    """Identify a name, accession, formula or mass, seen on one of `sites`; else ValueError."""
    modification = _identified(text, sites)
    # Files mix up the two kinds of pyro-Glu, but each can form from one residue only.
    own = [number for residue, number in _PYRO_GLU_FROM.items() if residue in sites]
    is_pyro_glu = modification.unimod in _PYRO_GLU_FROM.values() and not _SHIFT.fullmatch(text)
    return unimod(own[0]) if is_pyro_glu and len(own) == 1 else modification


def _identified(text: str, sites: str) -> Modification:
    # ProForma may add other descriptions of the same modification, each after a bar.
    text = re.sub(r"^obs:", "", text.partition("|")[0].strip(), flags=re.I)
    if match := re.fullmatch(r"u(?:nimod)?:(\d{1,6})", text, re.I):
        return unimod(int(match[1]))
    if text.lower().startswith("formula:"):
        return _from_formula(text[len("formula:") :])
    if match := _SHIFT.fullmatch(text):
        return _from_number(float(text), len(match[3] or ""), sites, signed=bool(match[1]))
    if text.lower() == "gl" and ("Q" in sites or "E" in sites):
        return unimod(_PYRO_GLU_FROM["Q"])
    name = re.sub(r"^u:", "", text.lower())
    # Spectronaut and MaxQuant add the site: "Oxidation (M)".
    for candidate in (name, re.sub(r"\s*\([^()]*\)$", "", name)):
        if candidate in _by_name():
            return unimod(_by_name()[candidate])
        if notation := label_notation(candidate):
            return resolve_modification(notation, sites)
    if text and not _SIGNED_ATOMS.sub("", text):
        return _from_signed_atoms(text, sites)
    raise ValueError(f"unknown modification {text[:60]!r}")


def modification_from_mass(shift: float, sites: str, tolerance: float = 0.002) -> Modification:
    """Name a mass shift on one of `sites`, or keep it as a bare mass."""
    if shift == 0:
        # How a site is kept free of a fixed modification.
        return Modification("+0", 0.0, None, ())
    return _closest(shift, sites, tolerance) or Modification(f"{shift:+.5f}", round(shift, 5))


def parse_site_rule(text: str) -> SiteRule:
    """Read `Phospho@STY`, `TMT6plex@N-term`, `Acetyl@Protein_N-term` or `UNIMOD:28@N-term:Q`."""
    match = _RULE.fullmatch(text.strip())
    try:
        if match is None:
            raise ValueError("it has no site")
        terminus, residues = (match[3] or "").lower(), (match[4] or match[5] or "").upper()
        modification = resolve_modification(match[1], terminus + residues)
    except ValueError as error:
        raise InputError(
            f"Modification {text!r}: {error}. Write a Unimod name or accession, or a formula, "
            "and its site: Oxidation@M, UNIMOD:21@STY, Formula:C2H2O@Protein_N-term."
        ) from None
    return SiteRule(modification, residues, terminus, bool(match[2]))


def _from_formula(formula: str) -> Modification:
    composition = parse_formula(formula)
    if not composition:
        raise ValueError(f"the formula {formula!r} has no atoms")
    spelled = "".join(
        f"[{element}{count}]" if element[0].isdigit() else f"{element}{count}"
        for element, count in composition
    )
    return Modification(f"Formula:{spelled}", composition_mass(composition), None, composition)


def _from_signed_atoms(text: str, sites: str) -> Modification:
    """The Unimod modification with these atoms, if the sites have one."""
    terms = _SIGNED_ATOMS.findall(text)
    formula = " ".join(f"{atom}({int(sign + (count or '1'))})" for sign, atom, count in terms)
    unnamed = _from_formula(formula)
    named = _closest(unnamed.mass, sites, 1e-6)
    return named if named is not None and named.composition == unnamed.composition else unnamed


def _from_number(value: float, decimals: int, sites: str, *, signed: bool) -> Modification:
    tolerance = max(0.6 * 10.0**-decimals, 0.002)
    if not signed and value:
        # Without a sign it may be TPP's total: M[147], n[43].
        carrier = {N_TERM: formula_mass("H"), C_TERM: formula_mass("OH")}.get(
            sites[:1], float(RESIDUE_MASS[ord(sites[:1] or "X")])
        )
        readings = [_closest(shift, sites, tolerance) for shift in (value, value - carrier)]
        if known := [reading for reading in readings if reading is not None]:
            return min(known, key=rarity)
    return modification_from_mass(value, sites, tolerance)


def _closest(shift: float, sites: str, tolerance: float) -> Modification | None:
    candidates = [
        unimod(number)
        for number, (name, _, known_sites) in _unimod().items()
        if set(sites) & set(known_sites)
        and abs(unimod(number).mass - shift) <= tolerance
        and not re.fullmatch(r"\w{3}->\w{3}", name)
    ]
    return min(candidates, key=lambda m: (rarity(m), abs(m.mass - shift)), default=None)


def rarity(modification: Modification) -> int:
    """Rank modifications by how often people mean them; all rare ones rank alike."""
    return _COMMON.index(modification.unimod) if modification.unimod in _COMMON else len(_COMMON)


@cache
def _unimod() -> dict[int, list[str]]:
    """The name, formula and sites of each entry. Parsing every formula would slow each start."""
    lines = (files("pepcast.data.chemistry") / "unimod.tsv").read_text("utf-8").splitlines()[1:]
    return {int(number): cells for number, *cells in (line.split("\t") for line in lines)}


@cache
def _by_name() -> dict[str, int]:
    names = {name.lower(): number for number, (name, _, _) in reversed(_unimod().items())}
    return NICKNAMES | names
