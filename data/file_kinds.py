"""Say what a file is, for the reader that was given the wrong kind."""

import re
from collections.abc import Mapping
from enum import Flag, auto
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pepcast.data.files import read_head, text_head
from pepcast.data.tables.programs import program_of
from pepcast.data.xml_stream import xml_root
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError


class Kind(Flag):
    FASTA = auto()
    RUN = auto()
    # A library or identifications in a format of their own; as a table, they are a TABLE.
    LIBRARY = auto()
    IDENTIFICATIONS = auto()
    TABLE = auto()
    FOLDER = auto()
    OTHER = auto()


class Described(NamedTuple):
    kind: Kind
    words: str


_BY_SUFFIX = {
    ".raw": Described(Kind.RUN, "a Thermo or Waters run"),
    ".d": Described(Kind.RUN, "a Bruker or Agilent run"),
    ".tdf": Described(Kind.RUN, "a part of a Bruker run"),
    ".baf": Described(Kind.RUN, "a part of a Bruker run"),
    ".wiff": Described(Kind.RUN, "a SCIEX run"),
    ".wiff2": Described(Kind.RUN, "a SCIEX run"),
    ".lcd": Described(Kind.RUN, "a Shimadzu run"),
    ".mzmlb": Described(Kind.RUN, "an mzMLb run"),
    ".mz5": Described(Kind.RUN, "an mz5 run"),
    ".speclib": Described(Kind.LIBRARY, "a DIA-NN spectral library"),
    ".blib": Described(Kind.LIBRARY, "a Skyline spectral library"),
    ".dlib": Described(Kind.LIBRARY, "an EncyclopeDIA spectral library"),
    ".elib": Described(Kind.LIBRARY, "an EncyclopeDIA spectral library"),
    ".msf": Described(Kind.OTHER, "a Proteome Discoverer database, whose PSMs must be exported"),
    ".pdresult": Described(
        Kind.OTHER, "a Proteome Discoverer database, whose PSMs must be exported"
    ),
    ".sne": Described(Kind.OTHER, "a Spectronaut experiment, whose report must be exported"),
    ".safetensors": Described(Kind.OTHER, "a model's weights, whose folder goes to --models"),
    ".docx": Described(Kind.OTHER, "a Word document"),
    ".zip": Described(Kind.OTHER, "a zip archive, which must be unpacked"),
}
_BY_MAGIC = {
    b"\x01\xa1F\x00i\x00n\x00n\x00": Described(Kind.RUN, "a Thermo run"),
    b"SQLite format 3": Described(Kind.LIBRARY, "an SQLite database, such as a .blib library"),
    b"PK\x03\x04": Described(Kind.TABLE, "an Excel workbook or a zip archive"),
    b"\xd0\xcf\x11\xe0": Described(Kind.TABLE, "an old Excel workbook"),
    b"\x89HDF": Described(Kind.OTHER, "an HDF5 file"),
    b"%PDF": Described(Kind.OTHER, "a PDF document"),
    b"\x89PNG": Described(Kind.OTHER, "a picture"),
    b"\xff\xd8\xff": Described(Kind.OTHER, "a picture"),
    b"BZh9": Described(Kind.OTHER, "a bzip2 archive, which must be unpacked"),
    b"\xfd7zXZ": Described(Kind.OTHER, "an xz archive, which must be unpacked"),
    b"7z\xbc\xaf": Described(Kind.OTHER, "a 7-Zip archive, which must be unpacked"),
    b"\x28\xb5\x2f\xfd": Described(Kind.OTHER, "a Zstandard archive, which must be unpacked"),
}
_BY_TEXT = {
    r"(?i)\A\s*<(!doctype html|html)": Described(Kind.OTHER, "a web page"),
    r"\Aversion https://git-lfs": Described(Kind.OTHER, "a Git LFS pointer, without its data"),
    r"\A\s*([;#].*\s+)*+>": Described(Kind.FASTA, "a FASTA file"),
    r"(?im)^[ \t]*begin ions": Described(Kind.RUN | Kind.LIBRARY, "an MGF file of spectra"),
    r"(?im)^[ \t]*num ?peaks:": Described(Kind.LIBRARY, "an MSP spectral library"),
}
_BY_XML_ROOT = {
    "mzML": Described(Kind.RUN, "an mzML run"),
    "indexedmzML": Described(Kind.RUN, "an mzML run"),
    "mzXML": Described(Kind.RUN, "an mzXML run"),
    "msRun": Described(Kind.RUN, "an mzXML run"),
    "msms_pipeline_analysis": Described(Kind.IDENTIFICATIONS, "a pepXML file of identifications"),
    "MzIdentML": Described(Kind.IDENTIFICATIONS, "an mzIdentML file of identifications"),
    "srm_settings": Described(Kind.OTHER, "a Skyline document, whose report must be exported"),
}
# Text has hardly any control characters; random bytes are a tenth of them.
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_MOST_CONTROLS_IN_TEXT = 0.05


def require_kind(
    source: StrPath | pd.DataFrame,
    accepted: Kind,
    wanted: str,
    advice: Mapping[Kind, str] | None = None,
) -> None:
    """Refuse a file that is plainly of no `accepted` kind; one that cannot be told passes.

    `wanted` names what the reader takes, as in "a FASTA file". `advice` says, for some kinds,
    what to do with such a file instead.
    """
    found = None if isinstance(source, pd.DataFrame) else describe(source)
    if found is None or found.kind & accepted:
        return
    remedies = [text for kind, text in (advice or {}).items() if kind & found.kind]
    remedy = remedies[0] if remedies else "Check the path, and the order of the arguments."
    raise InputError(f"{source}: this is {found.words}, but {wanted} was wanted. {remedy}")


def describe(source: StrPath) -> Described | None:
    """What a file is, by its content and, for binary formats, its name; None if unknown."""
    path = Path(source)
    by_name = _BY_SUFFIX.get(path.suffix.lower())
    if path.is_dir():
        return by_name or Described(Kind.FOLDER, "a folder")
    magic = read_head(path, 16)
    if magic.startswith(b"PAR1"):
        return _table(path, "a Parquet table")
    for start, described in _BY_MAGIC.items():
        if magic.startswith(start):
            return by_name or described
    head = text_head(path).rstrip("\0")
    if len(_CONTROL.findall(head[:1024])) > 1 + _MOST_CONTROLS_IN_TEXT * len(head[:1024]):
        return by_name or Described(Kind.OTHER, "a binary file of an unknown kind")
    for pattern, described in _BY_TEXT.items():
        if re.search(pattern, head.replace("\r", "\n")):
            return described
    if root := xml_root(path):
        return _BY_XML_ROOT.get(root, Described(Kind.OTHER, f"XML of the kind <{root[:40]}>"))
    if re.search(r"[\t,;]", head.lstrip().partition("\n")[0]):
        return _table(path, "a table")
    return None


def advice_on_intensities(source: StrPath | pd.DataFrame) -> str:
    """Tell the user how to get fragment intensities for identifications that have none."""
    found = None if isinstance(source, pd.DataFrame) else describe(source)
    is_table = isinstance(source, pd.DataFrame) or (found is not None and found.kind is Kind.TABLE)
    program = program_of(source) if is_table else None
    if program is not None and program.intensity_export:
        return f"It is {program.description} without them. {program.intensity_export}"
    return ""


def _table(path: Path, words: str) -> Described:
    program = program_of(path)
    return Described(Kind.TABLE, words if program is None else program.description)
