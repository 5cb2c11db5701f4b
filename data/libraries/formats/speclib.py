"""DIA-NN's binary library, `.speclib`, in the layout that ProteoWizard's BiblioSpec reads."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSSES
from pepcast.data.chemistry.parse_peptides import try_parse_peptides
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.files import open_binary, read_head
from pepcast.data.libraries.library import OTHER_LOSS, Fragments, Library
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_LIBRARY_RECORD_BYTES
from pepcast.runtime.outputs.atomic import StrPath

# The file stores its version negated. The layout of later ones is not published.
_LATEST_VERSION = 3
_HIGHEST_LIKELY_VERSION = 99
_BLOCK_PEAKS = 1_000_000
_INT = struct.Struct("<i")
# Index, charge, length, m/z, time and a spare time; from version 2, a q-value and two mobilities.
_PRECURSOR, _PRECURSOR_WITH_MOBILITY = struct.Struct("<3i3f"), struct.Struct("<3i6f")
_PEAK = np.dtype(
    [("mz", "<f4"), ("height", "<f4"), *((n, "u1") for n in ("charge", "type", "cut", "loss"))]
)
_TYPE_B, _TYPE_Y = 1, 2
_LOSS_OF_CODE = np.full(256, OTHER_LOSS, np.uint8)
_LOSS_OF_CODE[:3] = [LOSSES.index(loss) for loss in ("", "H2O", "NH3")]


class _SpeclibEntry(NamedTuple):
    name: str
    proteins: str
    genes: str
    charge: int
    mz: float
    rt: float
    q_value: float
    ion_mobility: float


def is_speclib(path: StrPath) -> bool:
    """It begins with its version, or in the oldest files with three flags."""
    head = read_head(path, 16)
    if len(head) < 16:
        return False
    first, *flags, length = struct.unpack("<4i", head)
    is_oldest = {first, *flags} <= {0, 1} and 0 < length < 4096
    return bool(-_HIGHEST_LIKELY_VERSION <= first < 0 or is_oldest)


def iter_speclib_entries(path: StrPath) -> Iterator[Library]:
    """The targets. DIA-NN's decoys have no sequence of their own, and are passed over."""
    entries: list[_SpeclibEntry] = []
    peaks: list[bytes] = []
    size = 0
    for entry, stored in _entries(path):
        entries.append(entry)
        peaks.append(stored)
        size += len(stored) + _PEAK.itemsize
        if size >= _BLOCK_PEAKS * _PEAK.itemsize:
            yield _block(entries, peaks)
            entries, peaks, size = [], [], 0
    if entries:
        yield _block(entries, peaks)


def unread_speclib_fields(path: StrPath) -> list[str]:
    first = next(_entries(path), None)
    return ["q-values"] if first is not None and first[0].q_value else []


class _SpeclibReader:
    def __init__(self, path: StrPath, handle: BinaryIO) -> None:
        self._path, self._handle = path, handle

    def take(self, size: int) -> bytes:
        content = self._handle.read(size) if 0 <= size <= MAX_LIBRARY_RECORD_BYTES else b""
        if len(content) != size:
            raise self.damaged()
        return content

    def integer(self) -> int:
        return int(_INT.unpack(self.take(4))[0])

    def vector(self, item_bytes: int) -> bytes:
        return self.take(self.integer() * item_bytes)

    def text(self) -> str:
        return self.vector(1).decode(errors="replace")

    def damaged(self) -> InputError:
        return InputError(
            f"{self._path}: this .speclib is damaged or cut short, at byte "
            f"{self._handle.tell():,}. Copy it again."
        )


def _entries(path: StrPath) -> Iterator[tuple[_SpeclibEntry, bytes]]:
    with open_binary(path) as handle:
        reader = _SpeclibReader(path, handle)
        version = max(-reader.integer(), 0)
        if version > _LATEST_VERSION:
            raise InputError(
                f"{path}: a .speclib of version {version}, and only those up to {_LATEST_VERSION} "
                "can be read. Have DIA-NN save it as a table: diann --lib THIS.speclib "
                "--gen-spec-lib --out-lib library.parquet"
            )
        groups = _read_protein_groups(reader, version)
        layout = _PRECURSOR_WITH_MOBILITY if version >= 2 else _PRECURSOR
        for _ in range(reader.integer()):
            _, charge, _, mz, rt, _, *later = layout.unpack(reader.take(layout.size))
            peaks = reader.vector(_PEAK.itemsize)
            if has_decoy := reader.integer():
                reader.take(layout.size)
                reader.vector(_PEAK.itemsize)
            _flags, _is_proteotypic, group = struct.unpack("<3i", reader.take(12))
            name = reader.text()
            if version >= 3:
                # The q-values of its protein and of its modifications, and a site's confidence.
                reader.take(12)
            if has_decoy not in (0, 1) or not 0 <= group < max(len(groups), 1):
                raise reader.damaged()
            proteins, genes = groups[group] if groups else ("", "")
            q_value, mobility = later[:2] or (0.0, 0.0)
            yield _SpeclibEntry(name, proteins, genes, charge, mz, rt, q_value, mobility), peaks


def _read_protein_groups(reader: _SpeclibReader, version: int) -> list[tuple[str, str]]:
    """Read all that comes before the entries; give the accessions and genes of each group."""
    reader.take(12 if version else 8)
    _source, _fasta = reader.text(), reader.text()
    for _ in range(reader.integer()):
        _is_swissprot, precursors = reader.integer(), reader.integer()
        _accession, _name, _gene = reader.text(), reader.text(), reader.text()
        reader.take(8 + 4 * precursors)
    groups = []
    for _ in range(reader.integer()):
        members = reader.integer()
        accessions, _names, genes = reader.text(), reader.text(), reader.text()
        for _indices in ("names", "genes", "precursors"):
            reader.vector(4)
        reader.take(4 * members)
        groups.append((accessions, genes))
    for _texts in ("precursors", "names", "genes"):
        for _ in range(reader.integer()):
            reader.vector(1)
    # The range of the times.
    reader.take(16)
    return groups


def _block(entries: list[_SpeclibEntry], stored: list[bytes]) -> Library:
    table = pd.DataFrame(entries)
    peaks = np.frombuffer(b"".join(stored), _PEAK)
    offsets = ragged.offsets_from_lengths([len(each) // _PEAK.itemsize for each in stored])
    # The upper bits are flags. Both series count their cut from the N-terminus.
    kind, cut = peaks["type"] & 3, peaks["cut"].astype(np.int64)
    # A name is the peptide and then its charge. The stored length may be 0.
    peptide = table["name"].str.replace(r"\d+$", "", regex=True)
    length = try_parse_peptides(peptide).peptides.lengths[ragged.row_of_each(offsets)]
    number = np.where(kind == _TYPE_Y, length - cut, cut)
    named = np.isin(kind, [_TYPE_B, _TYPE_Y]) & (number > 0) & (number < 256)
    ion = np.where(kind == _TYPE_Y, Y_ION, B_ION)
    labels = (ion, number, peaks["charge"], _LOSS_OF_CODE[peaks["loss"]])
    # A damaged array may hold a signalling NaN.
    with np.errstate(invalid="ignore"):
        fragments = Fragments(
            peaks["mz"].astype(np.float64),
            peaks["height"].copy(),
            *((codes * named).astype(np.uint8) for codes in labels),
        )
    return Library(table.assign(peptide=peptide, decoy=False), fragments, offsets)
