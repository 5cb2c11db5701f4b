"""Tell by its columns which program wrote a table of identifications."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pepcast.data.file_format import Kind, format_of
from pepcast.data.tables.sources import candidate_headers, normal_name
from pepcast.runtime.outputs.atomic import StrPath


class Program(NamedTuple):
    description: str
    # Each is a set of columns that gives the table away.
    marks: Sequence[Sequence[str]]
    # How to make the program export fragment intensities; "" if it cannot.
    intensity_export: str = ""


SPECTRONAUT_PEPTIDE = [
    "FG.LabeledSequence", "EG.ModifiedPeptide", "EG.ModifiedSequence", "EG.PrecursorId",
    "PEP.StrippedSequence",
]  # fmt: skip
SKYLINE_PEPTIDE = [
    "Modified Sequence Unimod Ids", "Modified Sequence Monoisotopic Masses", "Modified Sequence",
    "Peptide Modified Sequence Unimod Ids", "Peptide Modified Sequence Monoisotopic Masses",
    "Peptide Modified Sequence", "Peptide Sequence", "Peptide",
]  # fmt: skip
_SKYLINE_RESULTS = ["Best Retention Time", "Peptide Retention Time", "Replicate Name", "Total Area"]

SPECTRONAUT = Program(
    "a Spectronaut report",
    [[name] for name in SPECTRONAUT_PEPTIDE],
    "Export it with the columns F.FrgIon, F.Charge, F.FrgLossType and F.PeakArea.",
)
DIANN = Program(
    "a DIA-NN report",
    [["Modified.Sequence", "Precursor.Charge", mark] for mark in ("Q.Value", "Run")],
    "Run DIA-NN with --export-quant (before version 1.9: --report-lib-info).",
)
SAGE = Program("a table of Sage's PSMs", [["peptide", "scannr"]])
FRAGPIPE = Program("a table of FragPipe's PSMs", [["Peptide", "Assigned Modifications"]])
FRAGPIPE_IONS = Program("FragPipe's list of ions", [["Peptide Sequence", "Assigned Modifications"]])
PROTEINPILOT = Program(
    "a ProteinPilot peptide summary",
    [["Sequence", "Accessions", "Conf"]],
    "Export the result as mzIdentML, which holds them.",
)
METAMORPHEUS = Program(
    "a table of MetaMorpheus' PSMs",
    [["Full Sequence", "Base Sequence"]],
    "Give the .psmtsv file with its column 'Matched Ion Intensities'.",
)
DISCOVERER = Program(
    "a table of Proteome Discoverer",
    [
        ["Annotated Sequence", "Modifications"],
        ["Sequence", "Modifications", "Spectrum File"],
        ["Sequence", "Modifications", "Master Protein Accessions"],
    ],
)
MAXQUANT = Program(
    "a MaxQuant table",
    list(product(["Sequence", "Modified sequence"], ["PEP", "Raw file"])),
    "Give msms.txt, with its columns Matches and Intensities.",
)
SKYLINE = Program(
    "a Skyline report",
    list(product(SKYLINE_PEPTIDE, _SKYLINE_RESULTS)),
    "Export it with the columns Fragment Ion, Product Charge and Area.",
)
# The first that fits counts.
_PROGRAMS = (
    SPECTRONAUT, DIANN, SAGE, FRAGPIPE, FRAGPIPE_IONS, PROTEINPILOT, METAMORPHEUS, DISCOVERER,
    SKYLINE, MAXQUANT,
)  # fmt: skip


def program_of(source: StrPath | pd.DataFrame) -> Program | None:
    if not isinstance(source, pd.DataFrame) and not format_of(source).kind & Kind.TABLE:
        return None
    rows = [source.columns] if isinstance(source, pd.DataFrame) else candidate_headers(Path(source))
    headers = [set(map(normal_name, row)) for row in rows]
    for program in _PROGRAMS:
        marks = [set(map(normal_name, names)) for names in program.marks]
        if any(header >= mark for mark in marks for header in headers):
            return program
    return None
