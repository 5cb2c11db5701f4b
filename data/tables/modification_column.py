"""Put into their peptides the modifications that a table lists in a column of their own.

Each notation has a reader, which gives (position, name) pairs: residues count from 1, and the
termini are 0 and length + 1. It raises ValueError for what does not fit the peptide.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Tags = Iterator[tuple[int, str]]

COLUMNS = {
    "modifications": [
        "Assigned Modifications", "Modifications", "Modification", "mods",
        "Variable Modifications", "PTMs", "PTM",
    ],
    "mod_sites": ["Modification sites", "Modification positions"],
}  # fmt: skip
_NONE = ("", "-", "0", "na", "n/a", "nan", "null", "none", "unmodified")
# Proteome Discoverer: [K].AAmSTK.[L]; elsewhere K.AAMSTK.L
_FLANKED = r"^(?:\[[A-Z-]+\]|[A-Z-])\.(.+)\.(?:\[[A-Z-]+\]|[A-Z-])$"
_TERMINUS = re.compile(r"(?i)(?:protein[ _]|any[ _])?([nc])-?term(?:inus|inal)?")
_MET_LOSS = "Met-loss"


class Spelled(NamedTuple):
    """Peptides with their modifications written in, and for each row "" or why it has none."""

    texts: pd.Series
    problems: NDArray[np.object_]


def spell_peptides(
    sequences: pd.Series, modifications: pd.Series, sites: pd.Series | None = None
) -> Spelled:
    """Join the columns. A sequence that spells modifications itself is taken as it is."""
    texts = sequences.str.replace(_FLANKED, r"\1", regex=True)
    problems = np.full(len(texts), "", object)
    listed = ~modifications.str.lower().isin(_NONE)
    rows = np.flatnonzero(listed & ~spells_modifications(texts))
    if len(rows):
        columns = (texts, modifications, modifications.str[:0] if sites is None else sites)
        spelled = list(map(cache(_spelled), *(column.iloc[rows].tolist() for column in columns)))
        texts = texts.copy()
        texts.iloc[rows] = [text for text, _ in spelled]
        problems[rows] = [problem for _, problem in spelled]
    return Spelled(texts, problems)


def spells_modifications(texts: pd.Series) -> pd.Series:
    return texts.str.contains(r"[\[({]|(?:^|[^/])[+-]\d")


def with_tags(sequence: str, tags: Iterable[tuple[int, str]]) -> str:
    """Write modifications into a sequence: residues count from 1, termini are 0 and length + 1."""
    sites = ["", *sequence, ""]
    for position, tag in tags:
        if not 0 <= position < len(sites):
            position, tag = 0, "on a residue that the peptide lacks"
        sites[position] += f"[{tag}]"
    first, *residues, last = sites
    return (first and f"{first}-") + "".join(residues) + (last and f"-{last}")


def shift_tag(stated: str, carrier: float = 0.0) -> str:
    """Spell a mass less that of its carrier, as exactly as it was stated."""
    decimals = min(len(stated.strip().partition(".")[2]), 4)
    return f"{float(stated) - carrier:+.{decimals}f}"


def _spelled(text: str, cell: str, sites: str) -> tuple[str, str]:
    # Proteome Discoverer writes a modified residue in lower case.
    sequence, slash, charge = text.upper().replace("_", "").partition("/")
    sequence = sequence.strip(". -")
    try:
        tags = list(_alphabase(sequence, cell, sites) if sites else _notation(cell)(sequence, cell))
    except ValueError as error:
        return f"{text} {cell}", str(error)
    if any(name.startswith(_MET_LOSS) for _, name in tags):
        # The sequence still shows the methionine that was lost.
        names = [(at, name.removeprefix(_MET_LOSS).lstrip("+")) for at, name in tags]
        sequence, tags = sequence[1:], [(max(at - 1, 0), name) for at, name in names if name]
    return with_tags(sequence, tags) + slash + charge, ""


def _notation(cell: str) -> Callable[[str, str], Tags]:
    for pattern, reader in (
        (r"-?\d+\|", _deeplc),
        (r"\d+\s*[x×]", _discoverer_peptides),
        (r"(?i)([a-z]\d+|\d+[a-z]|[nc]-?term)\s*\(", _site_then_name),
        (r"\d+-\w+:", _mztab),
        (r".*@", _name_at_site),
    ):
        if re.match(pattern, cell):
            return reader
    return _names_only


def _deeplc(sequence: str, cell: str) -> Tags:
    """`0|Acetyl|3|Oxidation`, as DeepLC and MS2PIP take it."""
    parts = cell.strip("|").split("|")
    if len(parts) % 2:
        raise _unreadable()
    for site, name in zip(parts[::2], parts[1::2], strict=True):
        yield _position(sequence, site), name.strip()


def _alphabase(sequence: str, cell: str, sites: str) -> Tags:
    """`Acetyl@Protein_N-term;Oxidation@M`, with `0;3` in another column."""
    names, positions = _parts(cell), _parts(sites)
    if len(names) != len(positions):
        raise ValueError("its modifications and their sites differ in number")
    for part, site in zip(names, positions, strict=True):
        name, _, residue = part.partition("@")
        # A spreadsheet makes 3.0 of a lone 3.
        site = site.removesuffix(".0")
        yield _position(sequence, residue + site if len(residue) == 1 else site), name


def _discoverer_peptides(sequence: str, cell: str) -> Tags:
    """`1xTMT6plex [N-Term]; 2xPhospho [S4(99.4); S/T]`"""
    for part in _parts(cell):
        match = re.fullmatch(r"(\d{1,2})\s*[x×]\s*(.+?)\s*\[([^\[\]]*)\]", part)
        if match is None:
            raise _unreadable()
        sites = [site.partition("(")[0] for site in _parts(match[3])]
        residues = "".join(site for site in sites if re.fullmatch(r"[A-Z](/[A-Z])*", site))
        known = [_position(sequence, s) for s in sites if not re.fullmatch(r"[A-Z](/[A-Z])*", s)]
        rest = _only_choice(sequence, residues, int(match[1]) - len(known), known)
        yield from ((position, match[2]) for position in known + rest)


def _site_then_name(sequence: str, cell: str) -> Tags:
    """`N-Term(Prot)(Acetyl); M5(Oxidation)` of Proteome Discoverer; `5M(15.9949)` of FragPipe."""
    for part in _parts(cell):
        match = re.fullmatch(r"([\w-]+)\s*(?:\(Prot\))?\((.+)\)", part)
        if match is None:
            raise _unreadable()
        is_mass = re.fullmatch(r"[+-]?\d+([.,]\d*)?", match[2])
        name = shift_tag(match[2].replace(",", ".")) if is_mass else match[2]
        yield _position(sequence, match[1]), name


def _mztab(sequence: str, cell: str) -> Tags:
    """`0-UNIMOD:1,3-UNIMOD:35`"""
    for part in _parts(cell):
        site, _, name = part.partition("-")
        is_last = site == str(len(sequence) + 1)
        yield _position(sequence, "-1" if is_last else site), name.removeprefix("CHEMMOD:")


def _name_at_site(sequence: str, cell: str) -> Tags:
    """`Protein Terminal Acetyl@N-term; Carbamidomethyl(C)@12` of ProteinPilot; `Oxidation@M`."""
    for part in _parts(cell):
        name, _, site = part.rpartition("@")
        # "No iTRAQ4plex@N-term" says that a label is missing.
        if name.startswith("No "):
            continue
        if re.fullmatch(r"[A-Z]+", site):
            yield from ((at, name) for at in _only_choice(sequence, site, 1))
        else:
            yield _position(sequence, site), name.removeprefix("Protein Terminal ")


def _names_only(sequence: str, cell: str) -> Tags:
    """`Acetyl (Protein N-term),2 Oxidation (M)` of MaxQuant; `Oxidation (M5)` of Mascot's kin."""
    for part in _parts(cell):
        match = re.fullmatch(r"(?:(\d{1,2}) )?(.+?)\s*\(([^()]+)\)", part)
        if match is None:
            raise _unreadable()
        if re.fullmatch(r"[A-Z]+", match[3]):
            positions = _only_choice(sequence, match[3], int(match[1] or 1))
        else:
            positions = [_position(sequence, match[3])]
        yield from ((position, match[2]) for position in positions)


def _parts(cell: str) -> list[str]:
    """Split at the commas and semicolons outside brackets."""
    parts = re.split(r"[;,](?![^(\[]*[)\]])", cell)
    return [part.strip() for part in parts if part.strip()]


def _position(sequence: str, site: str) -> int:
    """Read `4`, `S4`, `4S`, `N-term` or `C-term`; 0 and -1 are the termini too."""
    if terminus := _TERMINUS.fullmatch(site.strip()):
        return 0 if terminus[1].lower() == "n" else len(sequence) + 1
    match = re.fullmatch(r"([A-Z]?)(-1|\d{1,5})([A-Z]?)", site.strip().upper())
    if match is None:
        raise _unreadable()
    position, residue = int(match[2]), match[1] or match[3]
    if position > len(sequence) or (position > 0 and residue not in ("", sequence[position - 1])):
        raise ValueError("a modification is on a residue that the peptide lacks")
    return len(sequence) + 1 if position < 0 else position


def _only_choice(sequence: str, residues: str, count: int, taken: Iterable[int] = ()) -> list[int]:
    """The positions of `count` modifications whose sites are not given, if there is no doubt."""
    free = {at for at, residue in enumerate(sequence, 1) if residue in residues} - set(taken)
    if count and len(free) != count:
        raise ValueError("the site of a modification is not given")
    return sorted(free) if count else []


def _unreadable() -> ValueError:
    return ValueError("its column of modifications cannot be read; write 3|Oxidation|5|Phospho")
