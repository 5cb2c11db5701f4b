"""One scan, as every reader of runs gives it."""

import re
from math import isinf, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath

_SCAN_NUMBER = re.compile(r"(?i)\b(?:scan|scanId|spectrum)s?(?: ?number)?[=:] ?(\d{1,15})\b")
# run.first_scan.last_scan.charge
_DOTTED_NAME = re.compile(r"\.(\d{1,15})\.\d+\.\d*(?:\s|\.dta|$)")
_FILTER_VOLTAGE = re.compile(r"\bcv=([+-]?\d+(?:\.\d+)?)")


class Header(NamedTuple):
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


class Scan(NamedTuple):
    """The peaks are as stored: of any width, in any order."""

    header: Header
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


def warn_of_several_windows(path: StrPath) -> None:
    ledger.warn(
        f"{path}: some scans have several isolation windows, and only the first counts. "
        "For multiplexed DIA, convert with msconvert's demultiplex filter."
    )


def number(text: str | None, default: float = nan) -> float:
    """Read a number that may be absent, or written under a locale with a decimal comma."""
    value = float(text.replace(",", ".")) if text else default
    return nan if isinf(value) else value


def whole_number(text: str | None, default: int) -> int:
    value = number(text, default)
    if not abs(value) < 2**53:
        raise ValueError(f"{str(text)[:30]!r} is no whole number")
    return int(value)
