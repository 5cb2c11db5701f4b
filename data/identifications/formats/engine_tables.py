"""Read the PSM tables of Sage, FragPipe and ProteinPilot."""

import re
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import pandas as pd

from pepcast.data.files import file_stem
from pepcast.data.identifications.entries import Cells, as_entries, run_names, shift_tag, with_tags
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import TableSource, flags, source_name

# From a peptide's length and its cell of modifications, the tags for `with_tags`.
TagReader = Callable[[int, str], Iterator[tuple[int, str]]]

_SAGE = {
    "peptide": ["peptide"],
    "charge": ["charge"],
    "mass": ["calcmass"],
    "rt": ["rt"],
    "proteins": ["proteins"],
    "label": ["label"],
    "is_decoy": ["is_decoy"],
    "run": ["filename"],
    "spectrum": ["scannr"],
    "rank": ["rank"],
    "score": ["sage_discriminant_score", "hyperscore"],
    "q_value": ["spectrum_q"],
    "log_pep": ["posterior_error"],
}
_FRAGPIPE = {
    "sequence": ["Peptide"],
    "modifications": ["Assigned Modifications"],
    "charge": ["Charge"],
    "mass": ["Calculated Peptide Mass"],
    "seconds": ["Retention"],
    "protein": ["Protein"],
    "mapped": ["Mapped Proteins"],
    "genes": ["Gene"],
    "decoy": ["Is Decoy"],
    "contaminant": ["Is Contaminant"],
    "name": ["Spectrum"],
    "score": ["Hyperscore"],
    "probability": ["Probability", "PeptideProphet Probability"],
    "q_value": ["Qvalue"],
}
_PROTEINPILOT = {
    "sequence": ["Sequence"],
    "modifications": ["Modifications"],
    "charge": ["Theor z", "Prec z", "Obs z"],
    "mass": ["Theor MW"],
    "rt": ["Acq Time", "Time"],
    "proteins": ["Accessions"],
    "locus": ["Spectrum"],
    "score": ["Sc"],
    "confidence": ["Conf"],
}
_FRAGPIPE_TAG = re.compile(r"(?i)([nc]|\d{1,4})(?:-?term|[a-z])\s*\(([+-]?\d+(?:\.\d*)?)\)")


def read_sage(source: TableSource) -> Library:
    cells = Cells(source, _SAGE, ["peptide"])
    # A target is labelled 1 and a decoy -1; in Parquet there is a flag instead.
    decoy = (cells.numbers("label") != 1) if "label" in cells else flags(cells.text("is_decoy"))
    table = cells.entries(
        decoy=decoy,
        run=run_names(cells.text("run")),
        pep=10 ** np.minimum(cells.numbers("log_pep"), 0),
    )
    return as_entries(table)


def read_fragpipe(source: TableSource) -> Library:
    cells = Cells(source, _FRAGPIPE, ["sequence", "modifications"])
    # run.first_scan.last_scan.charge
    name = cells.text("name").str.extract(r"^(.*)\.(\d{1,15})\.\d+\.\d+$")
    mapped = cells.text("mapped").str.replace(r",\s*", ";", regex=True)
    table = cells.entries(
        peptide=_modified(cells, _fragpipe_tags),
        rt=cells.numbers("seconds") / 60,
        proteins=(cells.text("protein") + ";" + mapped).str.strip(";"),
        run=name[0].fillna(""),
        scan=pd.to_numeric(name[1]),
        pep=1 - cells.numbers("probability"),
        # FragPipe writes only what passed its own FDR filter.
        q_value=np.nan_to_num(cells.numbers("q_value")),
    )
    return as_entries(table)


def read_proteinpilot(source: TableSource) -> Library:
    cells = Cells(source, _PROTEINPILOT, ["sequence"])
    confidence = pd.Series(cells.numbers("confidence"))
    # file.sample.period.cycle.experiment
    locus = cells.text("locus")
    file = locus.str.extract(r"^(\d+)\.")[0].fillna("1")
    hypotheses = confidence.groupby(locus.to_numpy()).rank(method="first", ascending=False)
    table = cells.entries(
        peptide=_modified(cells, _proteinpilot_tags),
        run=file_stem(source_name(source)) + "#" + file,
        spectrum=locus.str.replace(
            r"^\d+\.(\d+)\.(\d+)\.(\d+)\.(\d+)$",
            r"sample=\1 period=\2 cycle=\3 experiment=\4",
            regex=True,
        ),
        rank=np.where(locus == "", 1, hypotheses),
        pep=1 - confidence.to_numpy() / 100,
    )
    return as_entries(table)


def _modified(cells: Cells, read_tags: TagReader) -> list[str]:
    @cache
    def spell(sequence: str, modifications: str) -> str:
        return with_tags(sequence, read_tags(len(sequence), modifications))

    return list(map(spell, cells.text("sequence").tolist(), cells.text("modifications").tolist()))


def _position(site: str, length: int) -> int:
    if site.isdecimal():
        return int(site[:9])
    return {"n": 0, "c": length + 1}.get(site[:1].lower(), -1)


def _fragpipe_tags(length: int, cell: str) -> Iterator[tuple[int, str]]:
    """`N-term(42.0106), 5M(15.9949)`"""
    for part in filter(None, map(str.strip, re.split(r"[,;](?![^(]*\))", cell))):
        match = _FRAGPIPE_TAG.fullmatch(part.replace(",", "."))
        yield (_position(match[1], length), shift_tag(match[2])) if match else (0, part)


def _proteinpilot_tags(length: int, cell: str) -> Iterator[tuple[int, str]]:
    """`Protein Terminal Acetyl@N-term; Carbamidomethyl(C)@12`"""
    for part in filter(None, map(str.strip, cell.split(";"))):
        name, _, site = part.rpartition("@")
        # "No iTRAQ4plex@N-term" says that a label is missing.
        if not name.startswith("No "):
            yield _position(site.strip(), length), name.removeprefix("Protein Terminal ")
