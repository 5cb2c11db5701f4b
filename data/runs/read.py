"""Read a run: mzML, mzXML or MGF, gzip included, Thermo .raw or Bruker .d, told by content."""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.file_format import Kind, format_of
from pepcast.data.file_kinds import require_kind
from pepcast.data.files import read_head, text_head
from pepcast.data.runs.binary import NO_PEAKS
from pepcast.data.runs.centroid import centroid, is_profile
from pepcast.data.runs.mgf import iter_mgf
from pepcast.data.runs.mzml import iter_mzml
from pepcast.data.runs.mzxml import iter_mzxml
from pepcast.data.runs.scan import Scan, ScanHeader, moving_window_error
from pepcast.data.runs.spectra import Spectra
from pepcast.data.runs.vendor import bruker, thermo
from pepcast.data.runs.vendor.extra import conversion_advice
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath

Reader = Callable[[StrPath, Container[int]], Iterator[Scan]]

BLOCK_SCANS, BLOCK_PEAKS = 2_000, 1_000_000
_READERS: dict[str, Reader] = {
    "mzml": iter_mzml,
    "mzxml": iter_mzxml,
    "mgf": iter_mgf,
    "thermo": thermo.iter_thermo,
    "bruker": bruker.iter_bruker,
}
# A run that switches polarity has shown a positive scan by then.
_NEGATIVE_SCANS_REFUSED = 100
# More windows than this in a frame are each narrower in mobility than an ion is.
_MOST_WINDOWS_IN_FRAME = 40
# In mzML it is the first parameter of a configuration, or of a group that serves as one.
_INSTRUMENT_MODEL = re.compile(
    r'<(?:instrumentConfiguration |referenceableParamGroup id="[^"]*[Ii]nstrument)[^>]*>\s*'
    r'<cvParam [^>]*\bname="(?!instrument )([^"]*)"|<msModel [^>]*\bvalue="([^"]+)"'
)
_START_STAMP = re.compile(r"""<run\s[^>]*\bstartTimeStamp=["']([^"']+)""")
_COLUMN_TYPES = {
    name: getattr(kind, "__name__", "str") for name, kind in ScanHeader.__annotations__.items()
}


def is_run(path: StrPath | pd.DataFrame) -> bool:
    """Whether this is a run. That of any vendor is one, so that reading it names the converter.

    It reads only the head of a file, and needs no vendor's reader.
    """
    if isinstance(path, pd.DataFrame):
        return False
    return format_of(path).kind in (Kind.RUN, Kind.RUN | Kind.LIBRARY)


def check_run(path: StrPath, levels: Sequence[int] = (1, 2)) -> None:
    """Refuse, before any long work, a run whose format or first scans cannot be used."""
    count = _MOST_WINDOWS_IN_FRAME + 5 if 2 in levels else 2
    for _ in islice(_positive_scans(Path(path), levels), count):
        pass


def iter_run(path: StrPath, levels: Sequence[int] = (1, 2)) -> Iterator[Spectra]:
    """Yield the scans of these MS levels in blocks, none of them empty."""
    block: list[Scan] = []
    peaks = 0
    for scan in _of_one_kind(_positive_scans(Path(path), levels), path):
        if scan.mobility is not None:
            block.append(_merged(scan, scan.mobility))
        else:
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
    mz, intensity, mobility = bytearray(), bytearray(), bytearray()
    tables, lengths = [_table([])], [np.empty(0, np.int64)]
    for block in iter_run(path, levels):
        mz += block.mz.data
        intensity += block.intensity.data
        if block.mobility is not None:
            mobility += block.mobility.data
        tables.append(block.scans)
        lengths.append(np.diff(block.offsets))
    return Spectra(
        pd.concat(tables, ignore_index=True),
        np.frombuffer(mz, np.float64),
        np.frombuffer(intensity, np.float32),
        ragged.offsets_from_lengths(np.concatenate(lengths)),
        np.frombuffer(mobility, np.float32) if mobility else None,
    )


def run_instrument(path: StrPath) -> str:
    """The model of the instrument; "" if the file does not say."""
    reader = _reader(Path(path))
    if reader is thermo.iter_thermo:
        return thermo.thermo_instrument(Path(path))
    if reader is bruker.iter_bruker:
        return bruker.bruker_instrument(Path(path))
    match = _INSTRUMENT_MODEL.search(text_head(path))
    return (match[1] or match[2]) if match else ""


def run_start(path: StrPath) -> str | None:
    """When acquisition began, by the clock of the file, as in 2024-05-18 06:16:23.

    None if the file does not say, as mzXML and MGF never do. The zone is dropped, since
    converters mark local time as UTC.
    """
    reader = _reader(Path(path))
    if reader is thermo.iter_thermo:
        stamp = thermo.thermo_start(Path(path))
    elif reader is bruker.iter_bruker:
        stamp = bruker.bruker_start(Path(path))
    else:
        stamp = match[1] if (match := _START_STAMP.search(text_head(path))) else ""
    with suppress(ValueError):
        return datetime.fromisoformat(stamp).replace(tzinfo=None).isoformat(" ", "seconds")
    return None


def _reader(path: Path) -> Reader | None:
    return _READERS.get(format_of(path).name)


def _scans(path: Path, levels: Sequence[int]) -> Iterator[Scan]:
    if reader := _reader(path):
        return _with_steady_windows(reader(path, levels), path)
    if path.name.startswith(bruker.TABLES):
        raise InputError(f"{path}: is a part of a Bruker run. Give its whole .d folder.")
    if (found := format_of(path)).kind is Kind.RUN:
        raise InputError(
            f"{path}: {found.words}, which pepcast does not read. Convert {conversion_advice(path)}"
        )
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name the runs in it.")
    require_kind(path, Kind.RUN, "a run (mzML, mzXML, MGF, Thermo .raw or Bruker .d)")
    cause = "not an mzML, mzXML or MGF run" if read_head(path, 1) else "the file is empty"
    raise InputError(f"{path}: {cause}. Check the path, or convert the run with msconvert.")


def _with_steady_windows(scans: Iterator[Scan], path: Path) -> Iterator[Scan]:
    """A window that moves within a frame is stored as a window for each mobility step."""
    in_frame, time = 0, np.nan
    for scan in scans:
        if scan.mobility is not None and scan.header.ms_level > 1:
            in_frame, time = in_frame + 1 if scan.header.rt == time else 1, scan.header.rt
            if in_frame > _MOST_WINDOWS_IN_FRAME:
                raise moving_window_error(path)
        yield scan


def _positive_scans(path: Path, levels: Sequence[int]) -> Iterator[Scan]:
    """Leave out the negative scans of a run that switches polarity; refuse a negative run."""
    negative, any_positive = [], False
    for scan in _scans(path, levels):
        if not scan.negative:
            any_positive = True
            yield scan
            continue
        negative.append(scan.header.id)
        if not any_positive and len(negative) >= _NEGATIVE_SCANS_REFUSED:
            break
    if negative and not any_positive:
        raise InputError(
            f"{path}: a negative-mode run, and pepcast's masses and models are those of positive "
            "ions. Give a positive-mode run; if this one has a positive part, convert it with "
            'msconvert --filter "polarity positive".'
        )
    ledger.skip(path, "a negative-mode scan", negative)


def _of_one_kind(scans: Iterator[Scan], path: StrPath) -> Iterator[Scan]:
    """Either all peaks have a mobility or none has. An empty scan often lacks the array."""
    kinds: set[bool] = set()
    for scan in scans:
        if len(scan.mz):
            kinds.add(scan.mobility is not None)
        if len(kinds) > 1:
            raise InputError(
                f"{path}: only some of its scans have ion mobility; {scan.header.id} differs from "
                "those before it. Convert it again with msconvert --combineIonMobilitySpectra."
            )
        yield scan._replace(mobility=NO_PEAKS) if True in kinds and not len(scan.mz) else scan


def _has_signal(mz: NDArray, intensity: NDArray) -> NDArray[np.bool_]:
    return (intensity > 0) & (intensity < np.inf) & (mz > 0) & (mz < np.inf)


@np.errstate(all="ignore")
def _merged(scan: Scan, mobility: NDArray[np.floating]) -> Scan:
    from pepcast.data.runs.merge_points import merge_points

    points = scan.mz, scan.intensity.astype(np.float32, copy=False), mobility
    if not (real := _has_signal(*points[:2]) & np.isfinite(mobility)).all():
        points = points[0][real], points[1][real], points[2][real]
    mz, intensity, mobility = merge_points(*points)
    return Scan(scan.header, mz, intensity, True, mobility)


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


def _table(headers: list[ScanHeader]) -> pd.DataFrame:
    return pd.DataFrame(headers, columns=ScanHeader._fields).astype(_COLUMN_TYPES)


@np.errstate(all="ignore")
def _spectra(scans: list[Scan]) -> Spectra:
    """Join scans, with their peaks in ascending m/z and those without signal dropped."""
    mz = np.concatenate([scan.mz for scan in scans], dtype=np.float64)
    intensity = np.concatenate([scan.intensity for scan in scans], dtype=np.float32)
    offsets = ragged.offsets_from_lengths([len(scan.mz) for scan in scans])
    mobilities = [scan.mobility for scan in scans if scan.mobility is not None]
    mobility = None
    if mobilities and sum(map(len, mobilities)) == len(mz):
        mobility = np.concatenate(mobilities, dtype=np.float32)
    order: NDArray[np.int64] | slice = slice(None)
    if not (real := _has_signal(mz, intensity)).all():
        order, offsets = np.flatnonzero(real), ragged.offsets_from_lengths(real)[offsets]
    if not np.isin(np.flatnonzero(np.diff(mz[order]) < 0) + 1, offsets).all():
        order = np.flatnonzero(real)[np.lexsort((mz[order], ragged.row_of_each(offsets)))]
    return Spectra(
        _table([scan.header for scan in scans]),
        mz[order],
        intensity[order],
        offsets,
        None if mobility is None else mobility[order],
    )
