"""The spectra of a run, or of a stretch of it, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.data import ragged


@dataclass(frozen=True)
class Spectra:
    """Row `i` of `scans` owns the centroids `offsets[i]:offsets[i + 1]`, in ascending m/z.

    `scans` is indexed from 0, in the order of the file, and has `id` (the native one), `scan`
    (its number), `ms_level`, `rt` (minutes), `window_low` and `window_high` (m/z bounds of the
    isolation window), `precursor_mz`, `precursor_charge` (0 if unknown), `collision_energy` and
    `faims` (volts; 0 without FAIMS). A number that the file does not give is NaN.
    """

    scans: pd.DataFrame
    mz: NDArray[np.float64]
    intensity: NDArray[np.float32]
    offsets: NDArray[np.int64]

    @classmethod
    def concat(cls, parts: Sequence["Spectra"]) -> "Spectra":
        return cls(
            pd.concat([part.scans for part in parts], ignore_index=True),
            np.concatenate([part.mz for part in parts]),
            np.concatenate([part.intensity for part in parts]),
            ragged.offsets_from_lengths(np.concatenate([np.diff(p.offsets) for p in parts])),
        )

    def __len__(self) -> int:
        return len(self.scans)

    def take(self, rows: ArrayLike) -> "Spectra":
        """Select scans by number or by a boolean mask."""
        rows = ragged.as_indices(rows)
        peaks, offsets = ragged.gather_rows(self.offsets, rows)
        scans = self.scans.iloc[rows].reset_index(drop=True)
        return Spectra(scans, self.mz[peaks], self.intensity[peaks], offsets)
