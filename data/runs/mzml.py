"""Read mzML."""

import re
from collections.abc import Container, Iterator
from itertools import groupby
from math import nan

import numpy as np
from numpy.typing import NDArray

from pepcast.data.runs.binary import NO_PEAKS, check_packing, check_peak_count, decode_array
from pepcast.data.runs.scan import (
    Scan,
    ScanHeader,
    filter_ranges,
    filter_voltage,
    moving_window_error,
    number,
    scan_number,
    scan_per_window,
    spell_ranges,
    whole_number,
)
from pepcast.data.xml_stream import Element, iter_records, local_name, located
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath

# cvParam elements by accession.
Params = dict[str, Element]
Floats = NDArray[np.floating]

MS_LEVEL, MS1_SPECTRUM, MSN_SPECTRUM = "MS:1000511", "MS:1000579", "MS:1000580"
CENTROID, NEGATIVE, CALIBRATION_SPECTRUM = "MS:1000127", "MS:1000129", "MS:1000928"
START_TIME, FILTER_STRING, FAIMS_VOLTAGE = "MS:1000016", "MS:1000512", "MS:1001581"
WINDOW_TARGET, LOWER_OFFSET, UPPER_OFFSET = "MS:1000827", "MS:1000828", "MS:1000829"
SELECTED_MZ, CHARGE, COLLISION_ENERGY = "MS:1000744", "MS:1000041", "MS:1000045"
RANGE_LOW, RANGE_HIGH, MOVING_WINDOW_ARRAY = "MS:1000501", "MS:1000500", "MS:1003157"
MZ_ARRAY, INTENSITY_ARRAY = "MS:1000514", "MS:1000515"
DRIFT_TIME, INVERSE_MOBILITY = "MS:1002476", "MS:1002815"

_MOBILITY_ARRAYS = frozenset(
    f"MS:{n}"
    for n in (1002477, 1002816, 1002893, *range(1003006, 1003009), *range(1003153, 1003157))
)
# Any other of those arrays holds drift times, unless it has the unit of 1/K0.
_INVERSE_MOBILITY_ARRAYS = frozenset(["MS:1003006", "MS:1003008", "MS:1003155"])
_INVERSE_MOBILITY_UNIT = "MS:1002814"
_LATER_WATERS_FUNCTION = re.compile(r"\bfunction=(?!1\b)")
_UNITS_IN_A_MINUTE = {
    "UO:0000010": 60, "MS:1000039": 60, "second": 60, "UO:0000028": 60_000, "UO:0000032": 1 / 60,
}  # fmt: skip
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_NUMPRESS = {
    "MS:1002312": "linear", "MS:1002313": "pic", "MS:1002314": "slof",
    "MS:1002746": "linear", "MS:1002747": "pic", "MS:1002748": "slof",
}  # fmt: skip
_ZLIB = frozenset(["MS:1000574", "MS:1002746", "MS:1002747", "MS:1002748", "MS:1003088"])
_PLAIN = "MS:1000576"


def iter_mzml(path: StrPath, levels: Container[int]) -> Iterator[Scan]:
    for window, scans in groupby(_spectra(path, levels), _frame_window):
        if window is None:
            yield from scans
        else:
            yield _joined(list(scans))


def _spectra(path: StrPath, levels: Container[int]) -> Iterator[Scan]:
    reader, count = _SpectrumReader(path), 0
    wanted, ignored = ("spectrum", "referenceableParamGroup"), ("chromatogram", "offset")
    for element in iter_records(path, wanted, ignored):
        if local_name(element) != "spectrum":
            reader.add_group(element)
            continue
        count += 1
        with located(path, element):
            scans = reader.scans(element, count, levels)
        yield from scans
    ledger.skip(path, "a lock-mass or calibration scan", reader.calibration_scans, routine=True)


def _frame_window(scan: Scan) -> str | None:
    """What the spectra of the mobility steps in one window of a frame share; None for others."""
    header = scan.header
    if header.mobility_low != header.mobility_high:
        return None
    return f"{header.ms_level} {header.rt} {header.window_low} {header.precursor_mz}"


def _joined(steps: list[Scan]) -> Scan:
    """Make one scan of the steps, which msconvert writes unless it is told to combine them."""
    values, lengths = [step.header.mobility_low for step in steps], [len(step.mz) for step in steps]
    low, high = (min(values), max(values)) if len(steps) > 1 else (nan, nan)
    return steps[0]._replace(
        header=steps[0].header._replace(mobility_low=low, mobility_high=high),
        mz=np.concatenate([step.mz for step in steps]),
        intensity=np.concatenate([step.intensity for step in steps]),
        mobility=np.repeat(values, lengths),
    )


class _SpectrumReader:
    """Holds the groups of parameters that spectra may refer to."""

    def __init__(self, path: StrPath) -> None:
        self.path = path
        self.groups: dict[str, Params] = {}
        self.calibration_scans: list[str] = []

    def add_group(self, group: Element) -> None:
        params = group.iter("{*}cvParam")
        self.groups[group.get("id")] = {p.get("accession"): dict(p.attrib) for p in params}

    def scans(self, spectrum: Element, count: int, levels: Container[int]) -> list[Scan]:
        params = self._params(spectrum)
        # A spectrum with no level at all is a UV trace or the like.
        implied = 1 if MS1_SPECTRUM in params else 2 if MSN_SPECTRUM in params else 0
        level = whole_number(_value(params, MS_LEVEL), implied)
        if level not in levels:
            return []
        name = spectrum.get("id", "")
        # Waters surveys in function 1. Older converters do not mark its lock-mass function.
        if CALIBRATION_SPECTRUM in params or (level == 1 and _LATER_WATERS_FUNCTION.search(name)):
            self.calibration_scans.append(name)
            return []
        mz, intensity, mobility = self._peaks(spectrum)
        if level > 1 and MOVING_WINDOW_ARRAY in params:
            raise moving_window_error(self.path)
        header = ScanHeader(
            name,
            scan_number(name, count),
            level,
            minutes(params.get(START_TIME)),
            *(self._precursor(params) if level > 1 else (nan, nan, nan, 0, nan)),
            number(_value(params, FAIMS_VOLTAGE), 0)
            or filter_voltage(_value(params, FILTER_STRING) or ""),
            *(self._step(spectrum, params) if mobility is None else _mobility_range(spectrum)),
            self._mz_ranges(spectrum, params) if level == 1 else None,
        )
        scan = Scan(header, mz, intensity, CENTROID in params, mobility, NEGATIVE in params)
        precursors = list(spectrum.iter("{*}precursor"))
        if level != 2 or len(precursors) < 2:
            return [scan]
        return list(
            scan_per_window(scan, [self._precursor(self._params(p))[:3] for p in precursors])
        )

    def _mz_ranges(self, spectrum: Element, params: Params) -> str | None:
        """Some converters give BoxCar's boxes in the filter alone."""
        return filter_ranges(_value(params, FILTER_STRING) or "") or spell_ranges(
            (number(_value(window, RANGE_LOW)), number(_value(window, RANGE_HIGH)))
            for window in map(self._params, spectrum.iter("{*}scanWindow"))
        )

    def _params(self, element: Element) -> Params:
        """All the parameters at any depth; of repeated ones, the first."""
        params = {param.get("accession"): param for param in list(element.iter("{*}cvParam"))[::-1]}
        if self.groups:
            for reference in element.iter("{*}referenceableParamGroupRef"):
                params = self.groups.get(reference.get("ref"), {}) | params
        return params

    def _step(self, spectrum: Element, params: Params) -> tuple[float, float]:
        """The range of 1/K0 of a spectrum that is one mobility step: the same value twice."""
        if DRIFT_TIME in params or INVERSE_MOBILITY in params:
            # On a selected ion it only describes the precursor of an ordinary spectrum.
            for scan in map(self._params, spectrum.iter("{*}scan")):
                if DRIFT_TIME in scan:
                    raise self._drift_times()
                if (mobility := number(_value(scan, INVERSE_MOBILITY))) > 0:
                    return mobility, mobility
        return nan, nan

    def _drift_times(self) -> InputError:
        return InputError(
            f"{self.path}: holds ion mobility as drift times (drift tube or travelling wave), "
            "which pepcast cannot use. Give a timsTOF run, or one without ion mobility."
        )

    def _precursor(self, params: Params) -> tuple[float, float, float, int, float]:
        target = number(_value(params, WINDOW_TARGET))
        selected = number(_value(params, SELECTED_MZ))
        target, selected = target if target > 0 else selected, selected if selected > 0 else target
        below, above = number(_value(params, LOWER_OFFSET)), number(_value(params, UPPER_OFFSET))
        if below == -above:
            # Either a signed offset, or zeros that stand for an unknown width.
            below = above = abs(above) or nan
        charge = abs(whole_number(_value(params, CHARGE), 0))
        energy = number(_value(params, COLLISION_ENERGY))
        return target - below, target + above, selected, charge, energy

    def _peaks(self, spectrum: Element) -> tuple[Floats, Floats, Floats | None]:
        default_count = whole_number(spectrum.get("defaultArrayLength"), 0)
        mz, intensity, mobility = NO_PEAKS, NO_PEAKS, None
        for array in spectrum.iter("{*}binaryDataArray"):
            params = self._params(array)
            mobility_kinds = _MOBILITY_ARRAYS.intersection(params)
            if not (MZ_ARRAY in params or INTENSITY_ARRAY in params or mobility_kinds):
                continue
            count = whole_number(array.get("arrayLength"), default_count)
            check_peak_count(count)
            text = next((binary.text for binary in array.iterchildren("{*}binary")), None)
            if MZ_ARRAY in params:
                check_packing(text, count)
                mz = _decode(text, count, params)
            elif INTENSITY_ARRAY in params:
                intensity = _decode(text, count, params)
            elif mobility_kinds & _INVERSE_MOBILITY_ARRAYS or any(
                params[kind].get("unitAccession") == _INVERSE_MOBILITY_UNIT
                for kind in mobility_kinds
            ):
                mobility = _decode(text, count, params)
            else:
                raise self._drift_times()
        if len(mz) != len(intensity):
            raise ValueError(f"it has {len(mz):,} m/z values and {len(intensity):,} intensities")
        if mobility is not None and len(mz) != len(mobility):
            raise ValueError(f"it has {len(mz):,} m/z values and {len(mobility):,} mobilities")
        return mz, intensity, mobility


def _mobility_range(spectrum: Element) -> tuple[float, float]:
    stated = {param.get("name"): param.get("value") for param in spectrum.iter("{*}userParam")}
    low, high = (number(stated.get(f"ion mobility {side} limit")) for side in ("lower", "upper"))
    return (min(low, high), max(low, high)) if abs(high - low) > 0 else (nan, nan)


def _decode(text: str | None, count: int, params: Params) -> Floats:
    dtype, numpress, zlib = "", "", False
    for accession, param in params.items():
        if accession in _TYPES:
            dtype = _TYPES[accession]
        elif accession in _ZLIB or accession in _NUMPRESS:
            zlib |= accession in _ZLIB
            numpress = _NUMPRESS.get(accession, numpress)
        elif accession != _PLAIN and "compression" in (name := param.get("name", "")):
            raise ValueError(f"{name} is not supported; zlib is")
    if not (dtype or numpress):
        raise ValueError("an array does not say what kind of numbers it holds")
    return decode_array(text, count, dtype or "<f8", zlib=zlib, numpress=numpress)


def _value(params: Params, accession: str) -> str | None:
    param = params.get(accession)
    return None if param is None else param.get("value")


def minutes(time: Element | None) -> float:
    """Read a cvParam that holds a time."""
    if time is None:
        return nan
    unit = time.get("unitAccession") or time.get("unitName")
    return number(time.get("value")) / _UNITS_IN_A_MINUTE.get(unit, 1)
