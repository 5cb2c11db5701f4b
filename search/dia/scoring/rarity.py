"""How surprising a match is. Short ions belong to thousands of peptides, and prove little."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pepcast.search.dia.scoring.pool import Floats

_STEP = 4e-6
_LOWEST_MZ, _HIGHEST_MZ = 100, 4000
# A sample cannot show that an m/z is never matched, and no match is worth nothing at all.
_LEAST_CHANCE, _MOST_CHANCE = 0.003, 0.9


class Rarity:
    """Minus the log of the chance that a scan has a peak within the tolerance of an m/z."""

    def __init__(self, sampled_mz: Floats, ppm: float) -> None:
        counts = np.bincount(_bins(sampled_mz), minlength=int(_bins(np.inf)) + 1)
        near = max(round(ppm * 1e-6 / _STEP), 1)
        running = np.pad(counts, (near + 1, near)).cumsum()
        within = running[2 * near + 1 :] - running[: -2 * near - 1]
        self._share = (within / max(len(sampled_mz), 1)).astype(np.float32)

    def __call__(self, mz: Floats, peaks: NDArray) -> Floats:
        """For each row of `mz`, in a scan that has this row's number of `peaks`."""
        expected = self._share[_bins(mz)] * peaks.astype(np.float32)[:, None]
        chance = expected / (1 + expected / 2) + np.float32(_LEAST_CHANCE)
        return -np.log(np.minimum(chance, np.float32(_MOST_CHANCE)))


def _bins(mz: ArrayLike) -> NDArray[np.int32]:
    return (np.log(np.clip(mz, _LOWEST_MZ, _HIGHEST_MZ) / _LOWEST_MZ) / _STEP).astype(np.int32)
