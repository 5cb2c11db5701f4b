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
    `faims` (volts; 0 without FAIMS). A number that the file does not give is NaN. An MS1 scan
    may state its `mz_ranges`, as in "400.00-416.30 441.20-454.20".

    In a run with ion mobility, `mobility` is the 1/K0 of each peak, and a scan is all that one
    frame holds between `mobility_low` and `mobility_high`. Its peaks may then share an m/z.
    """

    scans: pd.DataFrame
    mz: NDArray[np.float64]
    intensity: NDArray[np.float32]
    offsets: NDArray[np.int64]
    mobility: NDArray[np.float32] | None = None

    @classmethod
    def concat(cls, parts: Sequence["Spectra"]) -> "Spectra":
        mobilities = [part.mobility for part in parts if part.mobility is not None]
        return cls(
            pd.concat([part.scans for part in parts], ignore_index=True),
            np.concatenate([part.mz for part in parts]),
            np.concatenate([part.intensity for part in parts]),
            ragged.offsets_from_lengths(np.concatenate([np.diff(p.offsets) for p in parts])),
            np.concatenate(mobilities) if mobilities else None,
        )

    def __len__(self) -> int:
        return len(self.scans)

    def take(self, rows: ArrayLike) -> "Spectra":
        """Select scans by number or by a boolean mask."""
        rows = ragged.as_indices(rows)
        peaks, offsets = ragged.gather_rows(self.offsets, rows)
        scans = self.scans.iloc[rows].reset_index(drop=True)
        mobility = None if self.mobility is None else self.mobility[peaks]
        return Spectra(scans, self.mz[peaks], self.intensity[peaks], offsets, mobility)
