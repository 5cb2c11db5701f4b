"""The measured spectra, times and mobilities of hits, for the models to learn from."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.data.libraries.library import Fragments, Library
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.hits import Found
from pepcast.search.dia.run.window_peaks import Positions, WindowPeaks
from pepcast.search.dia.scoring.elution import dot, find_elution, pearson, without_interference

# An ion is the hit's if it follows the hit's peak this closely, and a spectrum needs so many.
# Both were chosen on simulated runs.
_COELUTING, _FEWEST_IONS = 0.6, 5


def observed_spectra(found: Found, hits: pd.DataFrame, assays: Assays) -> Library:
    """Every b and y ion that elutes with each hit. `assays` has a row for each of the `hits`."""
    mz, codes = _all_ions(assays.peptides, assays.precursor_charge)

    def measure(peaks: WindowPeaks, numbers: NDArray[np.int64], at: Positions) -> NDArray:
        traces = peaks.fragments(mz[numbers], at, found.half_width).intensity
        if found.half_width == 0:
            return traces[:, :, 0]
        inside = peaks.points(at, found.half_width)[1]
        listed = peaks.fragments(assays.mz[numbers], at, found.half_width).intensity
        profile = find_elution(listed, assays.weight[numbers], inside).profile
        coeluting = pearson(traces, profile[:, None], inside[:, None]) >= _COELUTING
        return dot(without_interference(traces, profile), profile[:, None]) * coeluting

    parts, order = found.windowed.map_hits(measure, hits)
    heights = np.concatenate(parts)[order]
    seen = (heights > 0) & ((heights > 0).sum(axis=1, keepdims=True) >= _FEWEST_IONS)
    ion, number, charge = codes[:, np.nonzero(seen)[1]]
    fragments = Fragments(mz[seen], heights[seen], ion, number, charge, np.zeros_like(ion))
    table = assays.precursors.assign(
        rt=found.windowed.run.times[found.windowed.scans_of(hits)],
        ion_mobility=hits["ion_mobility"].to_numpy(np.float64),
    )
    return Library(table, fragments, ragged.offsets_from_lengths(seen.sum(axis=1)), "minutes")


def _all_ions(
    peptides: Peptides, charges: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
    """A row of m/z for each peptide, and the ion, number and charge of each column."""
    numbers = np.arange(1, min(peptides.lengths.max(initial=1), 256))
    ion, number, charge = (a.ravel() for a in np.meshgrid([B_ION, Y_ION], numbers, [1, 2]))
    rows, columns = np.nonzero((number < peptides.lengths[:, None]) & (charge <= charges[:, None]))
    mz = np.zeros((len(peptides), len(ion)))
    mz[rows, columns] = peptides.fragment_mz(rows, ion[columns], number[columns], charge[columns])
    return np.nan_to_num(mz), np.array([ion, number, charge], np.uint8)
