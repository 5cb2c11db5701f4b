"""Time reading a 100,000-scan mzML file, beside pyteomics.

The file is the real HeLa run's spectra, repeated, as msconvert wrote them.
"""

import gzip
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import DATA, hardware, measure

SCANS = 100_000
# The two are compared on a part, to keep the benchmark short.
COMPARED_SCANS = 10_000
_STREAM = "from pepcast.data.runs.read import iter_run\nfor _ in iter_run({!r}): pass"
_WHOLE = "from pepcast.data.runs.read import read_run\nread_run({!r})"
_PYTEOMICS = (
    "from pyteomics import mzml\nfrom psims import OBOCache\n"
    "bundled = OBOCache(enabled=False, use_remote=False)\n"
    "cv = bundled.load('http://purl.obolibrary.org/obo/ms/psi-ms.obo')\n"
    "for _ in mzml.MzML({!r}, read_schema=False, use_index=False, cv=cv): pass"
)


def write_repeated(path: Path, scans: int) -> int:
    text = gzip.decompress((DATA / "dia" / "hela_narrow.mzML.gz").read_bytes())
    start, end = text.index(b"<spectrum "), text.index(b"</spectrumList>")
    in_one = text.count(b"<spectrum ")
    copies = -(-scans // in_one)
    with path.open("wb") as handle:
        handle.writelines([text[:start], *[text[start:end]] * copies, text[end:]])
    return copies * in_one


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.mzML"
        for scans, readers in (
            (COMPARED_SCANS, {"pepcast, streamed": _STREAM, "pyteomics, streamed": _PYTEOMICS}),
            (SCANS, {"pepcast, streamed": _STREAM, "pepcast, whole": _WHOLE}),
        ):
            count = write_repeated(path, scans)
            for name, code in readers.items():
                cost = measure([sys.executable, "-c", code.format(str(path))])
                print(
                    f"{count:,} scans, {path.stat().st_size >> 20} MB\t{name}\t"
                    f"{cost.seconds:.1f} s\t{cost.peak_megabytes:.0f} MB"
                )


if __name__ == "__main__":
    main()
