"""Read MGF peak lists as runs of MS2 scans."""

import re
from collections.abc import Container, Iterator

import numpy as np
from numpy.typing import NDArray

from pepcast.data.files import iter_text_blocks
from pepcast.data.runs.binary import check_peak_count
from pepcast.data.runs.scan import Scan, ScanHeader, number, scan_number
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_LINE_BYTES
from pepcast.runtime.outputs.atomic import StrPath

BEGIN_IONS = re.compile(r"(?i)(?<![^\r\n])[ \t]*BEGIN IONS\b")
_END_IONS = re.compile(r"(?i)\n[ \t]*END IONS\b")
_FIRST_PEAK = re.compile(r"\n[ \t]*[\d.][^=\n]*(?:\n|$)")
_FIELD = re.compile(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)")
# As in "2-" or "-2", but not in the range "2-3".
_NEGATIVE_CHARGE = re.compile(r"^-\d|\d-(?!\d)")
_LEADING_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?")


def iter_mgf(path: StrPath, levels: Container[int]) -> Iterator[Scan]:
    if 2 not in levels:
        return
    defaults: dict[str, str] = {}
    for count, (line, before, entry) in enumerate(_entries(path), 1):
        if count == 1:
            defaults = {key: value for key, value in _fields(before).items() if key == "CHARGE"}
        try:
            yield _scan(entry, count, defaults)
        except ValueError as error:
            raise InputError(
                f"{path}, line {line}: the spectrum that begins here cannot be read "
                f"({str(error)[:120]}). Mend it, or convert the run again."
            ) from None


def _entries(path: StrPath) -> Iterator[tuple[int, str, str]]:
    """Yield each spectrum's first line number, the text before it, and its own text."""
    rest, line = "", 1
    for block in iter_text_blocks(path, 2**22):
        *entries, rest = _END_IONS.split(rest + block.decode())
        for entry in entries:
            before, *bodies = BEGIN_IONS.split(entry, 1)
            start = line + before.count("\n")
            if not bodies or "BEGIN IONS" in bodies[0]:
                raise _unfinished(path, start)
            yield start, before, bodies[0]
            line += entry.count("\n") + 1
        if len(rest) > MAX_LINE_BYTES:
            raise _unfinished(path, line)
    if begin := BEGIN_IONS.search(rest):
        raise _unfinished(path, line + rest.count("\n", 0, begin.start()))


def _unfinished(path: StrPath, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: a spectrum lacks its BEGIN IONS or END IONS, so the file is "
        "damaged or cut short. Copy or convert it again."
    )


def _scan(entry: str, count: int, defaults: dict[str, str]) -> Scan:
    first_peak = _FIRST_PEAK.search(entry)
    cut = first_peak.start() if first_peak else len(entry)
    peak_text = entry[cut:].strip()
    fields = defaults | _fields(entry if "=" in peak_text else entry[:cut])
    title = fields.get("TITLE") or f"index={count - 1}"
    scans = re.match(r"\d{1,15}", fields.get("SCANS", ""))
    # Several charges, as in "2+ and 3+", leave it unknown.
    charge = re.fullmatch(r"[+-]?(\d{1,3})(?:\.0*)?[+-]?", fields.get("CHARGE", ""))
    header = ScanHeader(
        title,
        int(scans[0]) if scans else scan_number(title, count),
        2,
        _leading(fields, "RTINSECONDS") / 60
        if "RTINSECONDS" in fields
        else _leading(fields, "RTINMINUTES"),
        precursor_mz=_leading(fields, "PEPMASS"),
        precursor_charge=int(charge[1]) if charge else 0,
        collision_energy=_leading(fields, "COLLISION_ENERGY"),
    )
    peaks = _peaks(peak_text)
    negative = _NEGATIVE_CHARGE.search(fields.get("CHARGE", "")) is not None
    return Scan(header, peaks[:, 0], peaks[:, 1], True, negative=negative)


def _fields(text: str) -> dict[str, str]:
    return {key.upper(): value.strip() for key, value in _FIELD.findall(text)}


def _leading(fields: dict[str, str], key: str) -> float:
    """The first number of a field, which may go on with an intensity or the end of a range."""
    match = _LEADING_NUMBER.match(fields.get(key, ""))
    return number(match[0] if match else None)


def _peaks(text: str) -> NDArray[np.float64]:
    lines = text.split("\n") if text else []
    check_peak_count(len(lines))
    if not lines:
        return np.empty((0, 2))
    try:
        return np.loadtxt(lines, usecols=(0, 1), ndmin=2)
    except ValueError:
        return np.array([_peak(line) for line in lines if _is_peak(line)]).reshape(-1, 2)


def _is_peak(line: str) -> bool:
    return line.strip()[:1] not in "#;!/" and not _FIELD.match(line)


def _peak(line: str) -> tuple[float, float]:
    cells = line.split()
    if len(cells) < 2:
        raise ValueError(f"the peak {line.strip()[:30]!r} has no intensity")
    return number(cells[0]), number(cells[1])
