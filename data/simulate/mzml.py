"""Write simulated spectra as indexed mzML 1.1, in a stream.

Text templates are some twenty times faster than a general writer, which matters at 100,000 scans.
"""

import hashlib
from binascii import b2a_base64
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from isal import isal_zlib

from pepcast.data.files import open_output
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.acquisition import Acquisition
from pepcast.runtime.outputs.atomic import StrPath, atomic_path
from pepcast.runtime.version import VERSION

_UNITS = {
    "m/z": "MS:1000040",
    "number of detector counts": "MS:1000131",
    "minute": "UO:0000031",
    "volt": "UO:0000218",
    "electronvolt": "UO:0000266",
    "volt-second per square centimeter": "MS:1002814",
}


def _term(accession: int, name: str, value: str = "", unit: str = "") -> str:
    text = f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}"'
    if unit:
        text += f' unitCvRef="{_UNITS[unit][:2]}" unitAccession="{_UNITS[unit]}" unitName="{unit}"'
    return text + "/>"


_HEAD = f"""<?xml version="1.0" encoding="utf-8"?>
<indexedmzML xmlns="http://psi.hupo.org/ms/mzml">
<mzML xmlns="http://psi.hupo.org/ms/mzml" id="simulated" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="Proteomics Standards Initiative Mass Spectrometry Ontology" \
URI="https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription><fileContent>{{content}}{_term(1000127, "centroid spectrum")}</fileContent>
</fileDescription>
<softwareList count="1"><software id="pepcast" version="{VERSION}">
{_term(1000799, "custom unreleased software tool", "pepcast simulator")}
</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="simulated">
{_term(1000031, "instrument model")}
</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="simulation">
<processingMethod order="0" softwareRef="pepcast">{_term(1000544, "Conversion to mzML")}
</processingMethod></dataProcessing></dataProcessingList>
<run id="simulated_run" defaultInstrumentConfigurationRef="simulated">
<spectrumList count="{{count}}" defaultDataProcessingRef="simulation">
"""
_KIND = {1: _term(1000579, "MS1 spectrum"), 2: _term(1000580, "MSn spectrum")}
_FAIMS = _term(1001581, "FAIMS compensation voltage", "{}", "volt")
_PRECURSOR = f"""<precursorList count="1"><precursor><isolationWindow>
{_term(1000827, "isolation window target m/z", "{mz}", "m/z")}
{_term(1000828, "isolation window lower offset", "{below}", "m/z")}
{_term(1000829, "isolation window upper offset", "{above}", "m/z")}
</isolationWindow><selectedIonList count="1"><selectedIon>
{_term(1000744, "selected ion m/z", "{mz}", "m/z")}
</selectedIon></selectedIonList><activation>
{_term(1000422, "beam-type collision-induced dissociation")}
{_term(1000045, "collision energy", "{energy}", "electronvolt")}
</activation></precursor></precursorList>
"""
_SPECTRUM = f"""<spectrum index="{{index}}" id="{{id}}" defaultArrayLength="{{peaks}}">
{{kind}}{_term(1000511, "ms level", "{level}")}
{_term(1000130, "positive scan")}{_term(1000127, "centroid spectrum")}
{_term(1000285, "total ion current", "{total:.6g}")}{{faims}}{{mobility_range}}
<scanList count="1">{_term(1000795, "no combination")}<scan>
{_term(1000016, "scan start time", "{rt}", "minute")}
<scanWindowList count="1"><scanWindow>
{_term(1000501, "scan window lower limit", "{range[0]}", "m/z")}
{_term(1000500, "scan window upper limit", "{range[1]}", "m/z")}
</scanWindow></scanWindowList></scan></scanList>
{{precursor}}<binaryDataArrayList count="{{arrays}}">
"""
_ARRAY = '<binaryDataArray encodedLength="%d">\n{}{}{}\n<binary>%b</binary></binaryDataArray>\n'
_ZLIB = _term(1000574, "zlib compression")
_MZ_ARRAY = _ARRAY.format(
    _term(1000523, "64-bit float"), _ZLIB, _term(1000514, "m/z array", unit="m/z")
).encode()
_INTENSITY_ARRAY = _ARRAY.format(
    _term(1000521, "32-bit float"),
    _ZLIB,
    _term(1000515, "intensity array", unit="number of detector counts"),
).encode()
_MOBILITY_ARRAY = _ARRAY.format(
    _term(1000521, "32-bit float"),
    _ZLIB,
    _term(
        1003006, "mean inverse reduced ion mobility array", unit="volt-second per square centimeter"
    ),
).encode()
_MOBILITY_RANGE = """<userParam name="ion mobility lower limit" value="{}"/>
<userParam name="ion mobility upper limit" value="{}"/>"""


def write_mzml(blocks: Iterable[Spectra], count: int, method: Acquisition, path: StrPath) -> None:
    """Write `count` scans, which come in `blocks`. A name that ends in `.gz` is compressed."""
    checksum = hashlib.sha1(usedforsecurity=False)
    packed = str(path).endswith(".gz")
    with atomic_path(path) as scratch, open_output(scratch, packed=packed) as handle:
        for part in _document(blocks, count, method):
            checksum.update(part)
            handle.write(part)
        handle.write(f"{checksum.hexdigest()}</fileChecksum>\n</indexedmzML>\n".encode())


def _document(blocks: Iterable[Spectra], count: int, method: Acquisition) -> Iterator[bytes]:
    """Yield the file up to its checksum."""
    content = "".join(_KIND[level] for level in method.cycle()["ms_level"].unique())
    head = _HEAD.format(content=content, count=count).encode()
    yield head
    position = len(head)
    index: list[str] = []
    for block in blocks:
        for scan, start, end in zip(
            block.scans.itertuples(), block.offsets[:-1], block.offsets[1:], strict=True
        ):
            text = _spectrum(len(index), scan, block, slice(start, end), method)
            index.append(f'<offset idRef="{scan.id}">{position}</offset>\n')
            position += len(text)
            yield text
    closing = "</spectrumList>\n</run>\n</mzML>\n"
    yield (
        f'{closing}<indexList count="1">\n<index name="spectrum">\n{"".join(index)}</index>\n'
        f"</indexList>\n<indexListOffset>{position + len(closing)}</indexListOffset>\n"
        "<fileChecksum>"
    ).encode()


def _spectrum(index: int, scan: Any, block: Spectra, peaks: slice, method: Acquisition) -> bytes:
    mz, intensity = block.mz[peaks], block.intensity[peaks]
    arrays = [_array(_MZ_ARRAY, mz, "<f8"), _array(_INTENSITY_ARRAY, intensity, "<f4")]
    mobility_range = ""
    if block.mobility is not None:
        arrays.append(_array(_MOBILITY_ARRAY, block.mobility[peaks], "<f4"))
        mobility_range = _MOBILITY_RANGE.format(scan.mobility_low, scan.mobility_high)
    precursor = ""
    if scan.ms_level == 2:
        precursor = _PRECURSOR.format(
            mz=scan.precursor_mz,
            below=scan.precursor_mz - scan.window_low,
            above=scan.window_high - scan.precursor_mz,
            energy=scan.collision_energy,
        )
    header = _SPECTRUM.format(
        index=index,
        id=scan.id,
        peaks=len(mz),
        kind=_KIND[scan.ms_level],
        level=scan.ms_level,
        total=intensity.sum(),
        faims=_FAIMS.format(scan.faims) if method.faims else "",
        rt=scan.rt,
        range=method.ms1_range if scan.ms_level == 1 else method.ms2_range,
        precursor=precursor,
        mobility_range=mobility_range,
        arrays=len(arrays),
    )
    return header.encode() + b"".join(arrays) + b"</binaryDataArrayList>\n</spectrum>\n"


def _array(template: bytes, values: np.ndarray, dtype: str) -> bytes:
    packed = isal_zlib.compress(values.astype(dtype, copy=False).tobytes(), 1)
    encoded = b2a_base64(packed, newline=False)
    return template % (len(encoded), encoded)
