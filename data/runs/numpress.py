"""Decode MS-Numpress (Teleman et al., Mol. Cell. Proteomics 2014), checking every bound.

pynumpress ends the whole process on a damaged array, so it only checks this decoder in tests.
"""

import struct

import numpy as np
from numba import njit
from numpy.typing import NDArray


def decode_numpress(data: bytes, count: int, method: str) -> NDArray[np.float64]:
    """Return the `count` numbers of a "linear", "pic" or "slof" array, or raise ValueError."""
    if method == "pic":
        return _integers(data, count).astype(np.float64)
    scale = struct.unpack(">d", data[:8])[0] if len(data) >= 8 else 0
    if count and not scale > 0:
        raise ValueError("a numpress array has no scale")
    if method == "slof":
        if len(data) != 8 + 2 * count:
            raise _false_length(count)
        with np.errstate(over="ignore"):
            return np.expm1(np.frombuffer(data, "<u2", offset=8) / scale)
    # Two whole values, then how far each next one lies from the line through the two before.
    whole = min(count, 2)
    if len(data) < 8 + 4 * whole:
        raise _false_length(count)
    start = np.frombuffer(data, "<u4", whole, 8).astype(np.int64)
    residuals = _integers(data[8 + 4 * whole :], count - whole).view(np.int32)
    steps = np.cumsum(np.concatenate([np.diff(start), residuals]))
    return np.cumsum(np.concatenate([start[:1], steps])) / scale


def _integers(data: bytes, count: int) -> NDArray[np.uint32]:
    packed = np.frombuffer(data, np.uint8)
    nibbles = np.stack([packed >> 4, packed & 15], axis=1).ravel()
    values = np.empty(count, np.uint32)
    # The last nibble may be padding.
    if not 0 <= len(nibbles) - _unpack(nibbles, values) <= 1:
        raise _false_length(count)
    return values


def _false_length(count: int) -> ValueError:
    return ValueError(f"a numpress array does not hold the {count:,} numbers that it claims")


@njit(cache=True, nogil=True)
def _unpack(nibbles: NDArray[np.uint8], values: NDArray[np.uint32]) -> int:
    """Fill `values`, and return how many nibbles that took: more than there are, if too few."""
    at = 0
    for index in range(len(values)):
        if at >= len(nibbles):
            return at + 1
        # The head counts the leading nibbles left out: zeros up to 8, and above it ones.
        head = int(nibbles[at])
        stored = 8 - head if head <= 8 else 16 - head
        if at + stored >= len(nibbles):
            return len(nibbles) + 1
        value = 0 if head <= 8 else (0xFFFFFFFF << (4 * stored)) & 0xFFFFFFFF
        for digit in range(stored):
            value |= int(nibbles[at + 1 + digit]) << (4 * digit)
        values[index] = value
        at += stored + 1
    return at
