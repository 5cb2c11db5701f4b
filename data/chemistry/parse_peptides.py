"""Read peptides as ProForma, MaxQuant, Spectronaut, DIA-NN, OpenSWATH, Skyline and TPP spell them.

The text of all peptides is scanned as one byte array. Python sees each distinct tag once.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.modification_names import is_light_mark, names_n_terminus
from pepcast.data.chemistry.modifications import (
    C_TERM,
    N_TERM,
    Modification,
    modification_from_mass,
    parse_site_rule,
    rarity,
    resolve_modification,
    unimod,
    unimod_sites,
)
from pepcast.data.chemistry.peptides import Peptides, Slot, check_slot_count
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import (
    MAX_DISTINCT_MODIFICATIONS,
    MAX_MODIFICATIONS_ON_SITE,
    MAX_PEPTIDE_CHARACTERS,
)

_BLOCK = 100_000
# Where a tag stands: after the first residue, after another, or at a terminus.
_FIRST, _INSIDE, _BEFORE, _AFTER = range(4)
# Applied in order, and only if some text holds the character in front.
_REWRITES = (
    ("/", r"/\+?\d{1,2}$", ""),
    (".", r"^[A-Z_-]\.(.*[A-Z].*)\.[A-Z_-]$", r"\1"),
    ("n", r"^n([\[(])", r"\1"),
    ("c", r"([A-Z\])])c(\[[\d.+-]+\])$", r"\1-\2"),
)
# Unimod allows acetyl, dimethyl, TMT, iTRAQ and mTRAQ on other residues too, but on residue 1 the
# amine is meant.
_AMINE_TAGS = (1, 36, 199, 330, 510, 1291, 737, 2016, 214, 888, 889, 1302)
_USUAL_ON_RESIDUE = {"C": 4, "M": 35, "S": 21, "T": 21, "Y": 21, "K": 737}
_BARE_SHIFT = r"[+-]\d+(?:\.\d+)?"


class ParsedPeptides(NamedTuple):
    """One peptide for each text. One that cannot be read is empty, and has a `problem`."""

    peptides: Peptides
    problems: NDArray[np.object_]

    @property
    def readable(self) -> NDArray[np.bool_]:
        return self.peptides.lengths > 0


def parse_peptides(texts: Iterable[str], fixed: Sequence[str] = ()) -> Peptides:
    """Parse peptides that must all be readable, such as pepcast's own ProForma."""
    column = _as_text(texts)
    parsed = try_parse_peptides(column, fixed)
    if not parsed.readable.all():
        row = int(np.argmin(parsed.readable))
        raise InputError(f"Peptide {column[row].as_py()[:80]!r}: {parsed.problems[row]}.")
    return parsed.peptides


def try_parse_peptides(texts: Iterable[str], fixed: Sequence[str] = ()) -> ParsedPeptides:
    """Parse a user's peptides. `fixed` rules (`Carbamidomethyl@C`) fill the sites left bare."""
    encoded = _as_text(texts).dictionary_encode()
    distinct = encoded.dictionary
    blocks = [_parse_block(distinct[i : i + _BLOCK]) for i in range(0, len(distinct) or 1, _BLOCK)]
    peptides = Peptides.concat([block.peptides for block in blocks])
    problems = np.concatenate([block.problems for block in blocks])
    for rule in map(parse_site_rule, fixed):
        if not rule.protein_terminus_only:
            peptides = peptides.with_modification(rule)
    if len(distinct) == len(encoded):
        return ParsedPeptides(peptides, problems)
    rows = encoded.indices.to_numpy()
    return ParsedPeptides(peptides.take(rows), problems[rows])


def skip_problems(
    source: object, texts: Iterable[str], problems: NDArray, lines: Iterable[int] | None = None
) -> None:
    """Report each text that has a problem, under that problem."""
    bad = np.flatnonzero(problems != "")
    if len(bad) == 0:
        return
    names = _as_text(texts).take(bad).to_numpy(zero_copy_only=False)
    numbers = None if lines is None else np.asarray(lines)[bad]
    for problem, rows in pd.Series(bad).groupby(problems[bad]).indices.items():
        ledger.skip(source, str(problem), names[rows], None if numbers is None else numbers[rows])


def _as_text(texts: Any) -> pa.Array:
    if isinstance(texts, list) and all(isinstance(text, str) for text in texts):
        return pa.array(texts, pa.large_string())
    if not isinstance(texts, pa.Array | pa.ChunkedArray):
        sized = texts if hasattr(texts, "__len__") else list(texts)
        texts = pa.array(pd.Series(sized, dtype="str"))
    column = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    return column.cast(pa.large_string()).fill_null("")


def _normalised(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(text)
    present = np.bincount(ragged.text_to_bytes(text)[0], minlength=256) > 0
    if present[ord("a") : ord("z") + 1].any():
        lower_case = pc.invert(pc.match_substring_regex(text, r"^[^\[(]*[A-Z]|[\])][A-Z_.-]*[A-Z]"))
        text = pc.if_else(lower_case, _upper_outside_tags(text), text)
    for needed, pattern, replacement in _REWRITES:
        if present[ord(needed)]:
            text = pc.replace_substring_regex(text, pattern, replacement)
    if present[ord("+")] or present[ord("-")]:
        bare = pc.match_substring_regex(text, rf"^[A-Z_]*(?:{_BARE_SHIFT}[A-Z_]*)+$")
        if pc.any(bare).as_py():
            text = pc.if_else(bare, pc.replace_substring_regex(text, _BARE_SHIFT, r"[\0]"), text)
    return text


def _upper_outside_tags(text: pa.Array) -> pa.Array:
    characters, offsets = ragged.text_to_bytes(text)
    lower = (characters >= ord("a")) & (characters <= ord("z")) & (_depth(characters, offsets) == 0)
    return ragged.bytes_to_text(characters - lower * np.uint8(32), offsets)


def _is_any(characters: NDArray[np.uint8], members: bytes) -> NDArray[np.bool_]:
    table = np.zeros(256, bool)
    table[list(members)] = True
    return table[characters]


def _depth(characters: NDArray[np.uint8], offsets: NDArray[np.int64]) -> NDArray[np.int32]:
    """How many brackets are open after each character."""
    step = _is_any(characters, b"[({").astype(np.int32) - _is_any(characters, b"])}")
    running = np.concatenate([[0], np.cumsum(step)]).astype(np.int32)
    return running[1:] - np.repeat(running[offsets[:-1]], np.diff(offsets))


def _parse_block(text: pa.Array) -> ParsedPeptides:
    characters, offsets = ragged.text_to_bytes(text)
    lengths = np.diff(offsets)
    are_letters = ((characters >= ord("A")) & (characters <= ord("Z"))).all()
    if are_letters and ((lengths > 0) & (lengths <= MAX_PEPTIDE_CHARACTERS)).all():
        plain = Peptides.unmodified(characters.copy(), offsets.copy())
        return ParsedPeptides(plain, np.full(len(text), "", object))
    too_long = pc.greater(pc.binary_length(text), MAX_PEPTIDE_CHARACTERS)
    characters, offsets = ragged.text_to_bytes(_normalised(pc.if_else(too_long, "", text)))
    row = ragged.row_of_each(offsets)
    depth = _depth(characters, offsets)
    closes = _is_any(characters, b"])}")
    outside = (depth == 0) & ~closes
    is_residue = outside & (characters >= ord("A")) & (characters <= ord("Z"))
    seen = np.concatenate([[0], np.cumsum(is_residue)])
    plain = Peptides.unmodified(characters[is_residue], seen[offsets])

    problems = np.full(len(text), "", object)
    problems[plain.lengths == 0] = "no sequence"
    problems[too_long.to_numpy(zero_copy_only=False)] = "too long to be a peptide"
    stray = outside & ~is_residue & ~_is_any(characters, b"_.-")
    # Punctuation may frame a sequence, but between two residues it means something else.
    stray[1:-1] |= (outside & ~is_residue)[1:-1] & is_residue[:-2] & is_residue[2:] & (
        row[:-2] == row[2:]
    )  # fmt: skip
    problems[row[stray]] = "a character that is no amino acid"
    last = offsets[1:][np.diff(offsets) > 0] - 1
    problems[np.concatenate([row[depth < 0], row[last[depth[last] != 0]]])] = "unmatched bracket"

    sound = (problems == "")[row]
    starts = np.flatnonzero(sound & (depth == 1) & _is_any(characters, b"[({"))
    ends = np.flatnonzero(sound & (depth == 0) & closes)
    flat, tag_offsets = ragged.gather_spans(starts + 1, ends - starts - 1)
    tags = ragged.bytes_to_text(characters[flat], tag_offsets)
    residues_before = seen[starts] - plain.offsets[row[starts]]
    # After the last residue, a dash or a dot sets off the C-terminus, for all tags that follow.
    marks = np.concatenate([[0], np.cumsum(outside & _is_any(characters, b"-."))])
    last_residue = np.flatnonzero(is_residue)[np.maximum(seen[starts] - 1, 0)]
    set_off = marks[starts] > marks[last_residue]
    at_end = set_off & (residues_before == plain.lengths[row[starts]])
    position = np.select(
        [residues_before == 0, at_end, residues_before == 1], [_BEFORE, _AFTER, _FIRST], _INSIDE
    )
    residue = plain.offsets[row[starts]] + np.maximum(residues_before - 1, 0)
    peptides = _attach(plain, tags, row[starts], residue, position, problems)
    return ParsedPeptides(_emptied(peptides, problems != ""), problems)


def _attach(
    plain: Peptides,
    tags: pa.Array,
    row: NDArray,
    residue: NDArray,
    position: NDArray,
    problems: NDArray,
) -> Peptides:
    """Resolve the tags and put them on their sites. One that is unknown goes into `problems`."""
    encoded = tags.dictionary_encode()
    names = encoded.dictionary.to_pylist()
    key = (encoded.indices.to_numpy().astype(np.int64) * 4 + position) << 8 | plain.residues[
        residue
    ]
    codes, kinds = pd.factorize(key)
    slots: dict[Slot, int] = {(): 0}
    # For each kind of tag, its slot on the N-terminus, on the residue and on the C-terminus.
    slot_numbers = np.zeros((len(kinds), 3), np.int64)
    faults = np.full(len(kinds), "", object)
    for index, kind in enumerate(kinds.tolist()):
        try:
            if len(slots) > MAX_DISTINCT_MODIFICATIONS // 10:
                raise ValueError("too many distinct modifications in one file")
            found = _slots_of_tag(names[kind >> 10], chr(kind & 255), kind >> 8 & 3)
            slot_numbers[index] = [slots.setdefault(slot, len(slots)) for slot in found]
        except ValueError as error:
            faults[index] = str(error)
    unknown = (faults != "")[codes]
    problems[row[unknown]] = faults[codes[unknown]]
    crowded = np.bincount(residue)[residue] > MAX_MODIFICATIONS_ON_SITE
    problems[row[crowded]] = "too many modifications on one site"
    targets = ((plain.nterm, row), (plain.mods, residue), (plain.cterm, row))
    for column, (indices, where) in enumerate(targets):
        _stack(indices, where, slot_numbers[codes, column] * ~crowded, slots)
    return Peptides(
        plain.residues, plain.offsets, plain.mods, plain.nterm, plain.cterm, tuple(slots)
    )


def _stack(indices: NDArray, where: NDArray, added: NDArray, slots: dict[Slot, int]) -> None:
    """Add slots to sites; a site that gets several has them merged into one."""
    where, added = where[added > 0], added[added > 0]
    while len(where):
        sites, first = np.unique(where, return_index=True)
        codes, pairs = pd.factorize(indices[sites].astype(np.int64) << 16 | added[first])
        table = list(slots)
        merged = [
            slots.setdefault(table[pair >> 16] + table[pair & 0xFFFF], len(slots)) for pair in pairs
        ]
        check_slot_count(len(slots))
        indices[sites] = np.array(merged)[codes]
        where, added = np.delete(where, first), np.delete(added, first)


def _slots_of_tag(tag: str, residue: str, position: int) -> tuple[Slot, Slot, Slot]:
    """Say what a tag puts on the N-terminus, on its residue and on the C-terminus."""
    if is_light_mark(tag):
        return (), (), ()
    if position == _AFTER:
        return (), (), (resolve_modification(tag, C_TERM),)
    if position == _BEFORE:
        modification = resolve_modification(tag, N_TERM + residue)
        # Pyro-Glu is written before the peptide as often as on its Q.
        if _fits(modification, residue) and not _fits(modification, N_TERM):
            return (), (modification,), ()
        return (modification,), (), ()
    if position == _FIRST:
        return (*_on_first_residue(tag, residue), ())
    return (), (resolve_modification(tag, residue),), ()


def _on_first_residue(tag: str, residue: str) -> tuple[Slot, Slot]:
    """Skyline and MSP write a modification of the N-terminus on residue 1, added to its own."""
    modification = resolve_modification(tag, residue + N_TERM)
    if residue in _USUAL_ON_RESIDUE and re.fullmatch(_BARE_SHIFT, tag):
        tolerance = max(0.6 * 10.0 ** -len(tag.partition(".")[2]), 0.002)
        usual = [_USUAL_ON_RESIDUE[residue]]
        for own in map(unimod, usual + list(_AMINE_TAGS) if residue == "K" else usual):
            terminal = modification_from_mass(float(tag) - own.mass, N_TERM, tolerance)
            # A labelled Lys has the same tag on both of its amines.
            is_likely = own.unimod in usual or terminal == own
            if is_likely and rarity(terminal) < rarity(modification):
                return (terminal,), (own,)
    is_amine_tag = modification.unimod in _AMINE_TAGS and residue != "K"
    fits_only_terminus = _fits(modification, N_TERM) and not _fits(modification, residue)
    if is_amine_tag or fits_only_terminus or names_n_terminus(tag):
        return (modification,), ()
    return (), (modification,)


def _fits(modification: Modification, site: str) -> bool:
    return modification.unimod is not None and site in unimod_sites(modification.unimod)


def _emptied(peptides: Peptides, bad: NDArray[np.bool_]) -> Peptides:
    kept = ~np.repeat(bad, peptides.lengths)
    return Peptides(
        peptides.residues[kept],
        ragged.offsets_from_lengths(peptides.lengths * ~bad),
        peptides.mods[kept],
        peptides.nterm * ~bad,
        peptides.cterm * ~bad,
        peptides.slots,
    )
