"""Read proteins from FASTA files."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from pepcast.data.file_format import Kind, format_of
from pepcast.data.file_kinds import require_kind
from pepcast.data.files import iter_lines
from pepcast.data.proteome.protein_names import DECOY, name_in
from pepcast.data.proteome.proteins import Proteins
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath

_UNIPROT = re.compile(r"(?:sp|tr)\|([^|]+)")
_DECOY = "a decoy; pepcast makes its own"
_GENE = re.compile(r"(?:\bGN=|\bgene_symbol:|\[gene=)([^\s\]]+)")
# Some files number their lines, or group the residues in tens.
_LAYOUT = str.maketrans("", "", "0123456789 \t\xa0\u200b-.")


class _FastaEntry(NamedTuple):
    line: int
    header: str
    sequence: str


def is_fasta(source: object) -> bool:
    is_file = isinstance(source, str | os.PathLike) and Path(source).is_file()
    return is_file and format_of(str(source)).name == "fasta"


def read_fasta(paths: StrPath | Iterable[StrPath]) -> Proteins:
    """Read the targets of one file or several; decoys, repeats and bad entries are reported.

    A UniProt entry goes by its accession, any other by the first word of its header. An
    accession that comes again with another sequence gets a number: `P1`, `P1_2`.
    """
    entries: dict[str, _FastaEntry] = {}
    next_copy: dict[str, int] = {}
    seen: set[tuple[str, str]] = set()
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for entry in _usable_entries(path):
            accession = name = accession_of(entry.header)
            if (accession, entry.sequence) in seen:
                ledger.skip(path, "repeats an earlier entry", [accession], [entry.line])
                continue
            seen.add((accession, entry.sequence))
            while name in entries:
                next_copy[accession] = next_copy.get(accession, 1) + 1
                name = f"{accession}_{next_copy[accession]}"
            entries[name] = entry
    if next_copy:
        ledger.warn(
            f"{len(next_copy):,} FASTA accessions stand for several sequences, such as "
            f"{next(iter(next_copy))}. The later ones end in _2, _3 and so on."
        )
    headers = [entry.header for entry in entries.values()]
    genes = [found[1].replace(";", ",") if (found := _GENE.search(h)) else "" for h in headers]
    sequences = [entry.sequence for entry in entries.values()]
    return Proteins.from_sequences(list(entries), sequences, genes, headers)


def accession_of(header: str) -> str:
    word = "".join(header.split(maxsplit=1)[:1])
    match = _UNIPROT.match(word)
    # ";" joins the proteins of a peptide.
    return (match[1] if match else word).rstrip(";").replace(";", ",") or "unnamed"


def _usable_entries(path: StrPath) -> list[_FastaEntry]:
    usable = []
    skipped: dict[str, list[_FastaEntry]] = {}
    for entry in _entries(path):
        if problem := _problem(entry):
            skipped.setdefault(problem, []).append(entry)
        else:
            usable.append(entry)
    for problem, entries in skipped.items():
        headers, lines = [e.header[:80] for e in entries], [e.line for e in entries]
        ledger.skip(path, problem, headers, lines, routine=problem == _DECOY)
    if not usable:
        raise InputError(f"{path}: holds no usable protein. Give a FASTA file of target proteins.")
    residues = "".join(entry.sequence for entry in usable[:100])
    if len(residues) > 200 and set(residues) <= set("ACGTUN"):
        raise InputError(f"{path}: holds DNA or RNA. Give a FASTA file of protein sequences.")
    return usable


def _problem(entry: _FastaEntry) -> str:
    if not entry.sequence:
        return "no sequence"
    if re.fullmatch(DECOY, name_in(entry.header).partition(";")[0]):
        return _DECOY
    if not re.fullmatch(r"[A-Z*]+", entry.sequence):
        return "the sequence holds characters that are no amino acids"
    return ""


def _entries(path: StrPath) -> Iterator[_FastaEntry]:
    require_kind(path, Kind.FASTA, "a FASTA file")
    start, header = 0, ""
    pieces: list[str] = []
    for number, raw in enumerate(iter_lines(path), 1):
        # Files that were joined keep their byte order marks.
        line = raw.strip().lstrip("\ufeff")
        if line.startswith(">"):
            if start:
                yield _entry(start, header, pieces)
            start, header, pieces = number, line[1:].strip(), []
        elif line and line[0] not in ";#":
            if not start:
                raise InputError(
                    f"{path}, line {number}: expected a header that starts with '>'. "
                    "Give a FASTA file of protein sequences."
                )
            pieces.append(line)
    if start:
        yield _entry(start, header, pieces)


def _entry(line: int, header: str, pieces: list[str]) -> _FastaEntry:
    sequence = "".join(pieces).translate(_LAYOUT).upper().rstrip("*")
    return _FastaEntry(line, header or f"line_{line}", sequence)
