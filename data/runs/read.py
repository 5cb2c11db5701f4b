"""Read a run: mzML, mzXML or MGF, told by content, gzip included."""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.files import read_head, text_head
from pepcast.data.runs.centroid import centroid, is_profile
from pepcast.data.runs.mgf import BEGIN_IONS, iter_mgf
from pepcast.data.runs.mzml import iter_mzml
from pepcast.data.runs.mzxml import iter_mzxml
from pepcast.data.runs.scan import Header, Scan
from pepcast.data.runs.spectra import Spectra
from pepcast.data.xml_stream import xml_root
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError

Reader = Callable[[StrPath, Container[int]], Iterator[Scan]]

BLOCK_SCANS, BLOCK_PEAKS = 2_000, 1_000_000
_XML_READERS: dict[str, Reader] = {
    "mzML": iter_mzml,
    "indexedmzML": iter_mzml,
    "mzXML": iter_mzxml,
    "msRun": iter_mzxml,
}
_THERMO_MAGIC = b"\x01\xa1F\x00i\x00n\x00n\x00"
_UNREAD_KINDS = {
    ".raw": "a Thermo or Waters raw file", ".d": "a Bruker or Agilent raw folder",
    ".wiff": "a SCIEX raw file", ".wiff2": "a SCIEX raw file", ".tdf": "a Bruker raw file",
    ".baf": "a Bruker raw file", ".lcd": "a Shimadzu raw file", ".mzmlb": "an mzMLb file",
    ".mz5": "an mz5 file",
}  # fmt: skip
# In mzML it is the first parameter of a configuration, or of a group that serves as one.
_INSTRUMENT_MODEL = re.compile(
    r'<(?:instrumentConfiguration |referenceableParamGroup id="[^"]*[Ii]nstrument)[^>]*>\s*'
    r'<cvParam [^>]*\bname="(?!instrument )([^"]*)"|<msModel [^>]*\bvalue="([^"]+)"'
)
_COLUMN_TYPES = {name: kind.__name__ for name, kind in Header.__annotations__.items()}


def is_run(path: StrPath | pd.DataFrame) -> bool:
    """Whether this is a run. A vendor's file is one, so that reading it names the converter."""
    if isinstance(path, pd.DataFrame):
        return False
    return _reader(Path(path)) is not None or bool(_unread_kind(Path(path)))


def check_run(path: StrPath) -> None:
    """Refuse, before any long work, a run whose format or first scans cannot be used."""
    for _ in islice(_scans(Path(path), (1, 2)), 20):
        pass


def iter_run(path: StrPath, levels: Sequence[int] = (1, 2)) -> Iterator[Spectra]:
    """Yield the scans of these MS levels in blocks, none of them empty."""
    block: list[Scan] = []
    peaks = 0
    for scan in _scans(Path(path), levels):
        block.append(scan if scan.centroided else _centroided(scan, path))
        peaks += len(block[-1].mz)
        if len(block) >= BLOCK_SCANS or peaks >= BLOCK_PEAKS:
            yield _spectra(block)
            block, peaks = [], 0
    if block:
        yield _spectra(block)


def read_run(path: StrPath, levels: Sequence[int] = (1, 2)) -> Spectra:
    """Read all the scans of these MS levels; there may be none."""
    # These grow in place, where joining the blocks at the end would take twice the memory.
    mz, intensity = bytearray(), bytearray()
    tables, lengths = [_table([])], [np.empty(0, np.int64)]
    for block in iter_run(path, levels):
        mz += block.mz.data
        intensity += block.intensity.data
        tables.append(block.scans)
        lengths.append(np.diff(block.offsets))
    return Spectra(
        pd.concat(tables, ignore_index=True),
        np.frombuffer(mz, np.float64),
        np.frombuffer(intensity, np.float32),
        ragged.offsets_from_lengths(np.concatenate(lengths)),
    )


def run_instrument(path: StrPath) -> str:
    """The model of the instrument; "" if the file does not say."""
    match = _INSTRUMENT_MODEL.search(text_head(path))
    return (match[1] or match[2]) if match else ""


def _reader(path: Path) -> Reader | None:
    if path.is_dir():
        return None
    return _XML_READERS.get(xml_root(path)) or (
        iter_mgf if BEGIN_IONS.search(text_head(path)) else None
    )


def _unread_kind(path: Path) -> str:
    if path.is_file() and read_head(path, 16).startswith(_THERMO_MAGIC):
        return "a Thermo raw file"
    return _UNREAD_KINDS.get(path.suffix.lower(), "")


def _scans(path: Path, levels: Sequence[int]) -> Iterator[Scan]:
    if reader := _reader(path):
        return reader(path, levels)
    if kind := _unread_kind(path):
        raise InputError(
            f"{path}: {kind}, which pepcast does not read. Convert it to mzML with ProteoWizard: "
            f'msconvert "{path.name}" --mzML --zlib --filter "peakPicking vendor msLevel=1-" '
            "(for Thermo files, ThermoRawFileParser also runs on Linux and macOS)."
        )
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name the mzML, mzXML or MGF files in it.")
    cause = "not an mzML, mzXML or MGF run" if read_head(path, 1) else "the file is empty"
    raise InputError(f"{path}: {cause}. Check the path, or convert the run with msconvert.")


@np.errstate(all="ignore")
def _centroided(scan: Scan, path: StrPath) -> Scan:
    """The points decide, as files leave the label out, and keep "profile" after peak picking."""
    order = np.argsort(scan.mz, kind="stable")
    mz, intensity = scan.mz[order].astype(np.float64), scan.intensity[order].astype(np.float64)
    if not is_profile(mz):
        return scan
    ledger.warn(
        f"{path}: profile spectra were centroided. The vendor's method is better, above all for "
        'time-of-flight data: convert with msconvert --filter "peakPicking vendor msLevel=1-".'
    )
    return Scan(scan.header, *centroid(mz, intensity), True)


def _table(headers: list[Header]) -> pd.DataFrame:
    return pd.DataFrame(headers, columns=Header._fields).astype(_COLUMN_TYPES)


@np.errstate(all="ignore")
def _spectra(scans: list[Scan]) -> Spectra:
    """Join scans, with their peaks in ascending m/z and those without signal dropped."""
    mz = np.concatenate([scan.mz for scan in scans], dtype=np.float64)
    intensity = np.concatenate([scan.intensity for scan in scans], dtype=np.float32)
    offsets = ragged.offsets_from_lengths([len(scan.mz) for scan in scans])
    real = (intensity > 0) & (intensity < np.inf) & (mz > 0) & (mz < np.inf)
    if not real.all():
        mz, intensity = mz[real], intensity[real]
        offsets = ragged.offsets_from_lengths(real)[offsets]
    if not np.isin(np.flatnonzero(mz[1:] < mz[:-1]) + 1, offsets).all():
        order = np.lexsort((mz, ragged.row_of_each(offsets)))
        mz, intensity = mz[order], intensity[order]
    return Spectra(_table([scan.header for scan in scans]), mz, intensity, offsets)
