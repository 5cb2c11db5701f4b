"""Read mzXML."""

import re
from collections.abc import Container, Iterator
from math import nan

import numpy as np
from numpy.typing import NDArray

from pepcast.data.runs.binary import NO_PEAKS, check_packing, check_peak_count, decode_array
from pepcast.data.runs.scan import (
    Scan,
    ScanHeader,
    filter_ranges,
    filter_voltage,
    number,
    scan_per_window,
    spell_ranges,
    whole_number,
)
from pepcast.data.xml_stream import Element, iter_records, located
from pepcast.runtime.outputs.atomic import StrPath

_DURATION = re.compile(r"(-?)PT?(?:([\d.,]+)H)?(?:([\d.,]+)M)?(?:([\d.,eE+-]+)S)?")


def iter_mzxml(path: StrPath, levels: Container[int]) -> Iterator[Scan]:
    for outermost in iter_records(path, ["scan"], ["offset"]):
        # An MS1 scan may hold its MS2 scans.
        for scan in outermost.iter("{*}scan"):
            with located(path, scan):
                level = whole_number(scan.get("msLevel"), 1)
                if level in levels:
                    centroided = scan.get("centroided") in ("1", "true")
                    negative = scan.get("polarity") == "-"
                    whole = Scan(_header(scan, level), *_peaks(scan), centroided, negative=negative)
                    windows = [_window(each) for each in scan.iterchildren("{*}precursorMz")]
                    yield from scan_per_window(whole, windows)


def _header(scan: Element, level: int) -> ScanHeader:
    scan_number = whole_number(scan.get("num"), 0)
    header = ScanHeader(
        f"scan={scan_number}",
        scan_number,
        level,
        _minutes(scan.get("retentionTime")),
        faims=_voltage(scan),
    )
    precursor = next(scan.iterchildren("{*}precursorMz"), None)
    if precursor is None:
        limits = number(scan.get("startMz")), number(scan.get("endMz"))
        ranges = filter_ranges(scan.get("filterLine", "")) or spell_ranges([limits])
        return header._replace(mz_ranges=ranges if level == 1 else None)
    return header._replace(
        precursor_charge=abs(whole_number(precursor.get("precursorCharge"), 0)),
        collision_energy=number(scan.get("collisionEnergy")),
    )


def _window(precursor: Element) -> tuple[float, float, float]:
    centre = number((precursor.text or "").strip())
    half_width = number(precursor.get("windowWideness")) / 2 or nan
    return centre - half_width, centre + half_width, centre


def _minutes(duration: str | None) -> float:
    if not duration:
        return nan
    match = _DURATION.fullmatch(duration.strip())
    if match is None:
        return number(duration) / 60
    hours, minutes, seconds = (number(part, 0) for part in match.groups()[1:])
    return (hours * 60 + minutes + seconds / 60) * (-1 if match[1] else 1)


def _voltage(scan: Element) -> float:
    voltage = scan.get("compensationVoltage")
    for pair in scan.iterchildren("{*}nameValue"):
        if pair.get("name", "").replace(" ", "").lower().endswith("compensationvoltage"):
            voltage = voltage or pair.get("value")
    return number(voltage, 0) or filter_voltage(scan.get("filterLine", ""))


def _peaks(scan: Element) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    count = whole_number(scan.get("peaksCount"), 0)
    check_peak_count(count)
    mz = intensity = NO_PEAKS
    for peaks in scan.iterchildren("{*}peaks"):
        content = peaks.get("contentType", "m/z-int")
        if content in ("m/z-int", "m/z"):
            check_packing(peaks.text, count)
        if content == "m/z-int":
            pairs = _decode(peaks, 2 * count)
            mz, intensity = pairs[::2], pairs[1::2]
        elif content == "m/z":
            mz = _decode(peaks, count)
        elif content == "intensity":
            intensity = _decode(peaks, count)
    if not len(mz) == len(intensity) == count:
        raise ValueError(f"it claims {count:,} peaks, but does not hold them")
    return mz, intensity


def _decode(peaks: Element, count: int) -> NDArray[np.floating]:
    dtype = ">f8" if peaks.get("precision") == "64" else ">f4"
    return decode_array(peaks.text, count, dtype, zlib=peaks.get("compressionType") == "zlib")
