"""Tell a file's format by its content. Every reader asks here."""

import re
from enum import Flag, auto
from pathlib import Path
from typing import NamedTuple

from pepcast.data.files import read_head, text_head
from pepcast.data.xml_stream import xml_root
from pepcast.runtime.outputs.atomic import StrPath


class Kind(Flag):
    FASTA = auto()
    RUN = auto()
    # A library or identifications in a format of their own; as a table, they are a TABLE.
    LIBRARY = auto()
    IDENTIFICATIONS = auto()
    TABLE = auto()
    FOLDER = auto()
    OTHER = auto()


class Format(NamedTuple):
    kind: Kind
    words: str
    # What a reader is chosen by; "" for a format that has none.
    name: str = ""


_BRUKER = Format(Kind.RUN, "a Bruker run", "bruker")
_TEXT_TABLE = Format(Kind.TABLE, "a table", "text")
_UNKNOWN_TEXT = Format(~Kind(0), "text", "text")
_BY_MAGIC: dict[bytes | tuple[bytes, ...], Format] = {
    b"PAR1": Format(Kind.TABLE, "a Parquet table", "parquet"),
    b"\x01\xa1F\x00i\x00n\x00n\x00": Format(Kind.RUN, "a Thermo run", "thermo"),
    b"SQLite format 3": Format(Kind.LIBRARY, "an SQLite database, such as a .blib", "sqlite"),
    b"PK\x03\x04": Format(Kind.TABLE, "an Excel workbook or a zip archive", "xlsx"),
    b"\xd0\xcf\x11\xe0": Format(Kind.TABLE, "an old Excel workbook", "xls"),
    b"\x89HDF": Format(Kind.OTHER, "an HDF5 file"),
    b"%PDF": Format(Kind.OTHER, "a PDF document"),
    (b"\x89PNG", b"\xff\xd8\xff"): Format(Kind.OTHER, "a picture"),
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"): Format(
        Kind.OTHER, "an archive (bzip2, xz, 7-Zip or Zstandard), which must be unpacked"
    ),
}
_BY_TEXT = {
    r"(?i)\A\s*<(!doctype html|html)": Format(Kind.OTHER, "a web page"),
    r"\Aversion https://git-lfs": Format(Kind.OTHER, "a Git LFS pointer, without its data"),
    r"\A\s*([;#].*\s+)*+>": Format(Kind.FASTA, "a FASTA file", "fasta"),
    r"(?im)^[ \t]*begin ions": Format(Kind.RUN | Kind.LIBRARY, "an MGF file of spectra", "mgf"),
    r"(?im)^[ \t]*num ?peaks:": Format(Kind.LIBRARY, "an MSP spectral library", "msp"),
}
_BY_XML_ROOT = {
    "mzML indexedmzML": Format(Kind.RUN, "an mzML run", "mzml"),
    "mzXML msRun": Format(Kind.RUN, "an mzXML run", "mzxml"),
    "msms_pipeline_analysis": Format(Kind.IDENTIFICATIONS, "a pepXML file of PSMs", "pepxml"),
    "MzIdentML": Format(Kind.IDENTIFICATIONS, "an mzIdentML file of PSMs", "mzidentml"),
    "srm_settings": Format(Kind.OTHER, "a Skyline document, whose report must be exported"),
}
# The name of a binary file or a folder says more than its first bytes.
_BY_SUFFIX = {
    ".raw": Format(Kind.RUN, "a Waters run, or a damaged Thermo one"),
    ".d": Format(Kind.RUN, "an Agilent run, or a Bruker run without ion mobility"),
    ".tdf .tdf_bin .baf": Format(Kind.RUN, "a part of a Bruker run"),
    ".wiff .wiff2": Format(Kind.RUN, "a SCIEX run"),
    ".lcd": Format(Kind.RUN, "a Shimadzu run"),
    ".mzmlb": Format(Kind.RUN, "an mzMLb run"),
    ".mz5": Format(Kind.RUN, "an mz5 run"),
    ".speclib": Format(Kind.LIBRARY, "a DIA-NN spectral library"),
    ".blib": Format(Kind.LIBRARY, "a Skyline spectral library"),
    ".dlib .elib": Format(Kind.LIBRARY, "an EncyclopeDIA spectral library"),
    ".msf .pdresult": Format(Kind.OTHER, "a Proteome Discoverer database, not its exported PSMs"),
    ".sne": Format(Kind.OTHER, "a Spectronaut experiment, whose report must be exported"),
    ".safetensors": Format(Kind.OTHER, "a model's weights, whose folder goes to --models"),
    ".docx": Format(Kind.OTHER, "a Word document"),
    ".zip": Format(Kind.OTHER, "a zip archive, which must be unpacked"),
}


def format_of(source: StrPath) -> Format:
    """Text that shows no sign of a format may be of every kind."""
    path = Path(source)
    if path.is_dir():
        is_bruker = (path / "analysis.tdf").is_file()
        return _BRUKER if is_bruker else _by_suffix(path, Format(Kind.FOLDER, "a folder"))
    magic = read_head(path, 16)
    for start, found in _BY_MAGIC.items():
        if magic.startswith(start):
            return found if found.kind is Kind.RUN else _by_suffix(path, found)
    head = text_head(path).rstrip("\0").replace("\r", "\n")
    if not _is_text(head[:1024]):
        return _by_suffix(path, Format(Kind.OTHER, "a binary file of an unknown kind"))
    for pattern, found in _BY_TEXT.items():
        if re.search(pattern, head):
            return found
    if root := xml_root(path):
        other = Format(Kind.OTHER, f"XML of the kind <{root[:40]}>", "xml")
        return _listed(_BY_XML_ROOT, root) or other
    return _TEXT_TABLE if re.search(r"[\t,;]", head.lstrip().partition("\n")[0]) else _UNKNOWN_TEXT


def _is_text(head: str) -> bool:
    """A tenth of random bytes are control characters; taken for UTF-16, hardly any is ASCII."""
    controls = len(re.findall(r"[\x00-\x08\x0e-\x1f]", head))
    return controls <= 1 + len(head) / 20 and len(head.encode("ascii", "ignore")) >= len(head) // 8


def _by_suffix(path: Path, by_content: Format) -> Format:
    named = _listed(_BY_SUFFIX, path.suffix.lower())
    return by_content if named is None else named._replace(name=by_content.name)


def _listed(formats: dict[str, Format], word: str) -> Format | None:
    return next((found for words, found in formats.items() if word in words.split()), None)
