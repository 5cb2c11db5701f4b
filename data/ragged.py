"""Rows of differing length, stored as one flat array and the offset of each row."""

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

Offsets = NDArray[np.int64]


def offsets_from_lengths(lengths: ArrayLike) -> Offsets:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]).astype(np.int64)


def row_of_each(offsets: Offsets) -> NDArray[np.int64]:
    """Give each flat element the number of its row."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def position_of_each(offsets: Offsets) -> NDArray[np.int64]:
    """Give each flat element its position in its row, from 0."""
    return np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))


def gather_spans(starts: NDArray, lengths: NDArray) -> tuple[NDArray[np.int64], Offsets]:
    """Return the flat indices that lay these spans end to end, and the offsets of the result."""
    offsets = offsets_from_lengths(lengths)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths), offsets


def gather_rows(offsets: Offsets, rows: ArrayLike) -> tuple[NDArray[np.int64], Offsets]:
    """Like `gather_spans`, for whole rows, chosen by number or by a boolean mask."""
    chosen = as_indices(rows)
    return gather_spans(offsets[:-1][chosen], np.diff(offsets)[chosen])


def as_indices(rows: ArrayLike) -> NDArray[np.int64]:
    array = np.asarray(rows)
    return np.flatnonzero(array) if array.dtype == bool else array.astype(np.int64, copy=False)


def reduce_rows(function: np.ufunc, values: NDArray, offsets: Offsets, empty: float = 0) -> NDArray:
    """Reduce each row with `np.add`, `np.maximum` or the like; an empty row gives `empty`."""
    filled = np.diff(offsets) > 0
    reduced = function.reduceat(values, offsets[:-1][filled])
    result = np.full(len(filled), empty, dtype=reduced.dtype)
    result[filled] = reduced
    return result


def bytes_to_text(characters: NDArray[np.uint8], offsets: Offsets) -> pa.Array:
    """View rows of UTF-8 bytes as Arrow strings."""
    buffers = [pa.py_buffer(np.ascontiguousarray(array)) for array in (offsets, characters)]
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, *buffers)


def text_to_bytes(text: pa.Array) -> tuple[NDArray[np.uint8], Offsets]:
    """View Arrow strings, none of them null, as rows of bytes."""
    if len(text) == 0:
        return np.empty(0, np.uint8), np.zeros(1, np.int64)
    text = text.cast(pa.large_string())
    _, offset_buffer, data = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[text.offset : text.offset + len(text) + 1]
    characters = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
    return characters, offsets - offsets[0]
