"""Measured spectra on the fragment model's grid, and how alike they are to predicted ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.libraries.library import Library
from pepcast.models import ions
from pepcast.predict.fragments import base_peak_scaled

# The intensity of an ion that could not have been listed.
UNKNOWN = np.float32(-1)


@dataclass(frozen=True)
class Coverage:
    """The ions that a file would list, had they been there."""

    mz_range: tuple[float, float]
    # For each of ions.COLUMNS; ions.NEVER for a kind that the file never lists.
    lowest: NDArray[np.uint8]

    @classmethod
    def of(cls, library: Library) -> "Coverage":
        peaks = library.fragments
        peaks = peaks.take(np.isin(peaks.ion, (B_ION, Y_ION)) & (peaks.number > 0))
        lowest = np.full(ions.COLUMNS, ions.NEVER, np.uint8)
        for column, ion in enumerate(ions.COLUMN_ION):
            series = peaks.ion == ion
            kind = (peaks.charge == ions.COLUMN_CHARGE[column]) & (
                peaks.loss == ions.COLUMN_LOSS[column]
            )
            if (series & kind).any():
                lowest[column] = peaks.number[series].min()
        return cls((peaks.mz.min(initial=np.inf) - 0.1, peaks.mz.max(initial=0) + 0.1), lowest)


def observed_grid(
    library: Library,
    coverages: Sequence[Coverage] | None,
    sources: NDArray | None = None,
    *,
    losses: bool = False,
) -> tuple[ions.IonGrid, NDArray[np.float32]]:
    """Intensities with a base peak of 1, and UNKNOWN for an ion that could not have been listed.

    Spectrum `i` has `coverages[sources[i]]`, or the first. With no coverages, only the listed
    ions were looked for, as in the extracts of a DIA search.
    """
    charges = np.array(library.precursors["charge"], np.int64)
    grid = ions.ion_grid(library.peptides, charges, losses=losses)
    observed = base_peak_scaled(grid.fill(library.fragments, library.offsets), grid.offsets)
    if coverages is None:
        ones = replace(library.fragments, intensity=np.ones_like(library.fragments.intensity))
        return grid, np.where(grid.fill(ones, library.offsets) > 0, observed, UNKNOWN)
    sources = np.zeros(len(library), np.int64) if sources is None else sources
    source = np.repeat(sources, np.diff(grid.offsets))
    low, high = np.array([coverage.mz_range for coverage in coverages])[source].T
    lowest = np.array([coverage.lowest for coverage in coverages])[source]
    covered = (grid.mz >= low[:, None]) & (grid.mz <= high[:, None])
    covered &= grid.possible & (grid.number >= lowest[:, : observed.shape[1]])
    return grid, np.where(covered, observed, UNKNOWN)


def grid_similarities(
    grid: ions.IonGrid, observed: NDArray, predicted: NDArray, counted: NDArray | bool = True
) -> pd.DataFrame:
    """Compare each precursor's cells, of those that are known and `counted`."""
    cells = (observed >= 0) & counted
    offsets = ragged.offsets_from_lengths(cells.sum(axis=1))[grid.offsets]
    return spectrum_similarities(observed[cells], predicted[cells], offsets)


def spectrum_similarities(
    observed: NDArray, predicted: NDArray, offsets: NDArray[np.int64]
) -> pd.DataFrame:
    """Compare spectra that are rows of flat intensities. NaN where nothing was observed."""

    def total(values: NDArray) -> NDArray:
        return ragged.reduce_rows(np.add, values, offsets)

    x, y = observed.astype(np.float64), predicted.astype(np.float64)
    xx, yy, xy, sum_x, sum_y = map(total, (x * x, y * y, x * y, x, y))
    count = np.maximum(np.diff(offsets), 1)
    spread_x, spread_y = xx - sum_x**2 / count, yy - sum_y**2 / count
    pearson = (xy - sum_x * sum_y / count) / np.sqrt(np.maximum(spread_x * spread_y, 1e-300))
    dot = np.clip(xy / np.sqrt(np.maximum(xx * yy, 1e-300)), 0, 1)
    table = pd.DataFrame(
        {
            "pearson": pearson.clip(-1, 1),
            "dot": dot,
            "spectral_angle": 1 - np.arccos(dot) * 2 / np.pi,
        }
    )
    table.loc[spread_x <= 1e-12 * xx] = np.nan
    return table
