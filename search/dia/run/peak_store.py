"""The peaks of a run: in memory while they are few, and else in a temporary file."""

import tempfile
import threading
import weakref

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.runtime.outputs.atomic import naming_full_disk

# An hour of an Orbitrap stays below this; an hour of a timsTOF is twenty times as much.
_MOST_BYTES_IN_MEMORY = 512 * 2**20


class PeakStore:
    """Rows of `columns` single-precision numbers, which hold an m/z to 0.06 ppm."""

    def __init__(self, columns: int) -> None:
        self.columns = columns
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: NDArray[np.float32]) -> None:
        """All rows are appended before any is read."""
        with naming_full_disk(tempfile.gettempdir()):
            self._file.write(np.ascontiguousarray(rows, np.float32).ravel().data)

    def read(
        self, starts: NDArray[np.int64], stops: NDArray[np.int64]
    ) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """These stretches of rows, end to end, and the offset of each."""
        offsets = ragged.offsets_from_lengths(stops - starts)
        rows = np.empty((offsets[-1], self.columns), np.float32)
        size, target = rows.itemsize * self.columns, rows.ravel().view(np.uint8).data
        spans = np.column_stack([starts, offsets[:-1], offsets[1:]]) * size
        with self._lock:
            for source, first, end in spans.tolist():
                self._file.seek(source)
                self._file.readinto(target[first:end])
        return rows, offsets
