"""Decode the base64 arrays of mzML and mzXML, trusting no stated length."""

import binascii

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from pepcast.runtime.limits import MAX_GZIP_RATIO, MAX_PEAKS_IN_SCAN

NO_PEAKS: NDArray[np.floating] = np.empty(0)
# Numpress takes at most 4.5 bytes a number, after a header.
_NUMPRESS_BYTES, _NUMPRESS_HEADER = 5, 16


def check_peak_count(count: int) -> None:
    if not 0 <= count <= MAX_PEAKS_IN_SCAN:
        raise ValueError(f"it claims {count:,} peaks, and the limit is {MAX_PEAKS_IN_SCAN:,}")


def decode_array(
    text: str | None, count: int, dtype: str, *, zlib: bool, numpress: str = ""
) -> NDArray[np.floating]:
    """Return exactly `count` numbers, or raise ValueError."""
    data = binascii.a2b_base64(text or "")
    width = np.dtype(dtype).itemsize
    if zlib and data:
        data = _inflate(
            data, count * _NUMPRESS_BYTES + _NUMPRESS_HEADER if numpress else count * width
        )
    if numpress and data:
        from pepcast.data.runs.numpress import decode_numpress

        return decode_numpress(data, count, numpress)
    # Some writers of mzXML store one pair of zeros for an empty scan.
    if len(data) != count * width and (count or any(data)):
        raise ValueError(f"an array claims {count:,} numbers, but holds {len(data) / width:,.10g}")
    return np.frombuffer(data, dtype, count)


def check_packing(text: str | None, count: int) -> None:
    """Refuse m/z values that take almost no room: they can only be one value repeated."""
    if count > 1000 + MAX_GZIP_RATIO * len(text or "") // 8:
        raise ValueError(f"it claims {count:,} peaks, but has room for far fewer")


def _inflate(data: bytes, limit: int) -> bytes:
    inflater = isal_zlib.decompressobj()
    try:
        # The slack lets a slightly false length be reported as what it is.
        unpacked = inflater.decompress(data, limit + 1024)
    except isal_zlib.error:  # type: ignore[misc]
        raise ValueError("a compressed array is damaged") from None
    if not inflater.eof:
        raise ValueError("a compressed array is cut short, or longer than it claims")
    return unpacked
