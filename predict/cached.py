"""Predictions in the user's cache, a model and a shard at a time.

So a job with other times, another energy or another format predicts only what has changed.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numpy.typing import NDArray

from pepcast.runtime.store import Entry, user_cache

Arrays = dict[str, NDArray]

# Fewer are predicted about as soon as they are stored.
_FEWEST_ROWS = 500
# Dropping old entries takes a look at all of them, so a job does it only this often a cacheful.
_TRIMS = 16


class PredictionCache:
    """One for each job. Threads may share it, and a cache that fails costs only time."""

    def __init__(self) -> None:
        self._store = user_cache()
        self._limit = self._store.most_bytes or 0
        self._used_bytes = self._next_trim = 0

    def get(self, predict: Callable[[], Arrays], rows: int, *depends_on: Any) -> Arrays:
        # A job's own entries are never dropped, so one that outgrows the cache keeps its first.
        if rows < _FEWEST_ROWS or self._used_bytes >= self._limit:
            return predict()
        folder, stored = self._store.locate("shard", *depends_on), None
        with suppress(OSError):
            if entry := Entry.find(folder):
                stored = entry.arrays("arrays")
        arrays = stored or predict()
        self._used_bytes += sum(values.nbytes for values in arrays.values())
        if stored is None:
            write = Entry.write
            if self._used_bytes >= self._next_trim:
                write = self._store.put
                self._next_trim = self._used_bytes + self._limit // _TRIMS
            with suppress(OSError):
                write(folder, lambda entry: entry.add_arrays("arrays", arrays))
        return arrays
