"""One scan, as every reader of runs gives it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from math import isinf, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath

_SCAN_NUMBER = re.compile(r"(?i)\b(?:scan|scanId|spectrum)s?(?: ?number)?[=:] ?(\d{1,15})\b")
# run.first_scan.last_scan.charge
_DOTTED_NAME = re.compile(r"\.(\d{1,15})\.\d+\.\d*(?:\s|\.dta|$)")
_FILTER_VOLTAGE = re.compile(r"\bcv=([+-]?\d+(?:\.\d+)?)")
_RANGE = re.compile(r"(\d+\.?\d*)-(\d+\.?\d*)")


class ScanHeader(NamedTuple):
    """A row of `Spectra.scans`."""

    id: str
    scan: int
    ms_level: int
    rt: float
    window_low: float = nan
    window_high: float = nan
    precursor_mz: float = nan
    precursor_charge: int = 0
    collision_energy: float = nan
    faims: float = 0.0
    mobility_low: float = nan
    mobility_high: float = nan
    mz_ranges: str | None = None


class Scan(NamedTuple):
    """The peaks are as stored: of any width, in any order."""

    header: ScanHeader
    mz: NDArray[np.floating]
    intensity: NDArray[np.floating]
    # False also where the file does not say.
    centroided: bool
    # The 1/K0 of each point, in a run with ion mobility.
    mobility: NDArray[np.floating] | None = None
    negative: bool = False


def scan_number(name: str, default: int) -> int:
    """The number in a native id or a spectrum's title."""
    # Waters counts anew in each function, and Bruker's "scan" is a mobility step.
    if name.startswith(("function=", "frame=")):
        return default
    match = _SCAN_NUMBER.search(name) or _DOTTED_NAME.search(name)
    return int(match[1]) if match else default


def filter_voltage(filter_string: str) -> float:
    """The FAIMS voltage in a Thermo scan filter; 0 if it has none."""
    match = _FILTER_VOLTAGE.search(filter_string)
    return float(match[1]) if match else 0.0


def scan_per_window(scan: Scan, windows: Sequence[tuple[float, float, float]]) -> Iterator[Scan]:
    """A multiplexed scan counts for each of its windows, given as low, high and precursor m/z."""
    distinct = {window[2]: window for window in windows}.values()
    for low, high, mz in distinct:
        header = scan.header._replace(window_low=low, window_high=high, precursor_mz=mz)
        yield scan._replace(header=header)
    if not distinct:
        yield scan


def moving_window_error(path: StrPath) -> InputError:
    return InputError(
        f"{path}: its isolation window moves within a frame (diagonal, synchro- or midia-PASEF), "
        "and pepcast cannot search such fragment scans. `search ms1` and `features` read its MS1 "
        "frames; for the fragments, use a program that takes these schemes, such as DIA-NN. "
        "If this is plain diaPASEF converted as whole frames, give its .d folder."
    )


def spell_ranges(ranges: Iterable[tuple[float, float]]) -> str | None:
    return " ".join(f"{a:.2f}-{b:.2f}" for a, b in sorted(ranges) if 0 <= a < b) or None


def parse_ranges(text: str) -> NDArray[np.float64]:
    """A row for each "low-high" in a text, such as a Thermo scan filter."""
    return np.array(_RANGE.findall(text), np.float64).reshape(-1, 2)


def filter_ranges(filter_string: str) -> str | None:
    return spell_ranges(map(tuple, parse_ranges(filter_string.partition("[")[2])))


def number(text: str | None, default: float = nan) -> float:
    """Read a number that may be absent, or written under a locale with a decimal comma."""
    value = float(text.replace(",", ".")) if text else default
    return nan if isinf(value) else value


def whole_number(text: str | None, default: int) -> int:
    value = number(text, default)
    if not abs(value) < 2**53:
        raise ValueError(f"{str(text)[:30]!r} is no whole number")
    return int(value)
