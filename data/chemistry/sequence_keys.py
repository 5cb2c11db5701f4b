"""64-bit keys of sequences, to group and look up millions without holding them as text."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.data.chemistry.peptides import Peptides

Keys = NDArray[np.uint64]
# Tables that spell a residue for hashing.
AS_WRITTEN = np.arange(256, dtype=np.uint8)
I_AS_L = np.where(np.arange(256) == ord("I"), ord("L"), np.arange(256)).astype(np.uint8)


def span_keys(
    residues: NDArray[np.uint8], starts: NDArray, lengths: NDArray, *, merge_isoleucine: bool
) -> Keys:
    """The key of each `residues[start:start + length]`."""
    return _span_keys(
        np.require(residues, np.uint8, ["C", "W"]),
        np.require(starts, np.int64, ["C", "W"]),
        np.require(lengths, np.int64, ["C", "W"]),
        I_AS_L if merge_isoleucine else AS_WRITTEN,
    )


def sequence_keys(peptides: Peptides) -> Keys:
    """The key of each stripped sequence, with I = L."""
    starts = peptides.offsets[:-1]
    return span_keys(peptides.residues, starts, peptides.lengths, merge_isoleucine=True)


@njit(cache=True, nogil=True)
def mix(key: np.uint64, value: np.uint64) -> np.uint64:
    """Fold `value` into `key`, by a step of SplitMix64."""
    key = (key ^ value) + np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@njit(cache=True, nogil=True)
def _span_keys(residues: NDArray, starts: NDArray, lengths: NDArray, spelling: NDArray) -> Keys:
    keys = np.empty(starts.size, np.uint64)
    for row in range(starts.size):
        key = np.uint64(0)
        for position in range(starts[row], starts[row] + lengths[row]):
            key = mix(key, np.uint64(spelling[residues[position]]))
        keys[row] = key
    return keys
