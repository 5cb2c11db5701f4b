"""Choose a library's fragments straight from the network's output, a batch at a time.

Listing every possible ion first, as `predict_fragments` does, would take ten times as long.
"""

from dataclasses import fields

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.conf.library import LibrarySettings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSS_MASS, LOSSES, PROTON, WATER
from pepcast.data.chemistry.peptides import Y_ION, Peptides
from pepcast.data.libraries.library import Fragments
from pepcast.models import ions

_PHOSPHATE_LOSS = LOSSES.index("H3PO4")


class StrongestFragments:
    """Collects the strongest fragments of peptide `rows[i]` at `charges[i]`, for each `i`.

    `lowest_numbers` gives the lowest ion that the model knows, for each column in use.
    """

    def __init__(
        self,
        peptides: Peptides,
        rows: NDArray[np.int64],
        charges: NDArray[np.int64],
        lowest_numbers: NDArray[np.uint8],
        settings: LibrarySettings,
    ) -> None:
        self._starts, self._charges = peptides.offsets[rows], charges
        self._masses = peptides.residue_masses()
        self._is_phospho = np.array(
            [any(m.unimod == ions._PHOSPHO for m in s) for s in peptides.slots]
        )[peptides.mods]
        width = len(lowest_numbers)
        lowest = np.maximum(lowest_numbers.astype(np.int64), settings.min_fragment_number)
        kinds = (ions.COLUMN_ION, ions.COLUMN_CHARGE, ions.COLUMN_LOSS)
        self._columns = (lowest, *(values[:width] for values in kinds))
        self._mz_range = float(settings.min_fragment_mz), float(settings.max_fragment_mz)
        most = np.minimum((peptides.lengths[rows] - 1) * width, settings.max_fragments)
        self._offsets = ragged.offsets_from_lengths(most)
        self._counts = np.zeros(len(rows), np.int64)
        empty = Fragments.empty()
        self._peaks = tuple(
            np.empty(self._offsets[-1], getattr(empty, field.name).dtype) for field in fields(empty)
        )

    def add(self, members: NDArray[np.int64], output: NDArray[np.float32]) -> None:
        """Take the (batch, length, columns) output for these precursors. Threads may share this."""
        _choose(
            np.ascontiguousarray(output),
            members,
            (self._starts, self._charges, self._masses, self._is_phospho),
            self._columns,
            self._mz_range,
            (self._offsets, self._counts),
            self._peaks,
        )

    def result(self) -> tuple[Fragments, ragged.Offsets]:
        """The fragments of each precursor, strongest first, with the strongest scaled to 1."""
        peaks = Fragments(*self._peaks)
        if self._counts.sum() == len(peaks):
            return peaks, self._offsets
        filled, offsets = ragged.gather_spans(self._offsets[:-1], self._counts)
        return peaks.take(filled), offsets


@njit(cache=True, nogil=True)
def _choose(
    output: NDArray,
    members: NDArray,
    precursors: tuple,
    columns: tuple,
    mz_range: tuple[float, float],
    rows: tuple,
    peaks: tuple,
) -> None:
    starts, charges, masses, is_phospho = precursors
    lowest, column_ion, column_charge, column_loss = columns
    offsets, counts = rows
    mz, intensity, ion, number, charge, loss = peaks
    _, length, width = output.shape
    # The candidates of one precursor.
    strengths, mzs = np.empty(length * width, np.float32), np.empty(length * width)
    numbers, kinds = np.empty(length * width, np.int64), np.empty(length * width, np.int64)
    for row, member in enumerate(members):
        start, found = starts[member], 0
        total, phosphates = WATER, 0
        for residue in range(start, start + length):
            total += masses[residue]
            phosphates += is_phospho[residue]
        b_mass, b_phosphates = 0.0, 0
        for bond in range(length - 1):
            b_mass += masses[start + bond]
            b_phosphates += is_phospho[start + bond]
            for column in range(width):
                if column_ion[column] == Y_ION:
                    size, mass = length - 1 - bond, total - b_mass
                    has_phosphate = phosphates > b_phosphates
                else:
                    size, mass, has_phosphate = bond + 1, b_mass, b_phosphates > 0
                if size < lowest[column] or column_charge[column] > charges[member]:
                    continue
                if column_loss[column] == _PHOSPHATE_LOSS and not has_phosphate:
                    continue
                own_mz = (mass - LOSS_MASS[column_loss[column]]) / column_charge[column] + PROTON
                if mz_range[0] <= own_mz <= mz_range[1] and output[row, bond, column] > 0:
                    strengths[found], mzs[found] = output[row, bond, column], own_mz
                    numbers[found], kinds[found] = size, column
                    found += 1
        first = offsets[member]
        counts[member] = min(found, offsets[member + 1] - first)
        strongest = strengths[:found].max() if found else np.float32(1)
        for candidate in range(found):
            rank = _rank(strengths, found, candidate)
            if rank < counts[member]:
                peak, column = first + rank, kinds[candidate]
                mz[peak], intensity[peak] = mzs[candidate], strengths[candidate] / strongest
                ion[peak], number[peak] = column_ion[column], numbers[candidate]
                charge[peak], loss[peak] = column_charge[column], column_loss[column]


@njit(cache=True, nogil=True)
def _rank(strengths: NDArray, count: int, candidate: int) -> int:
    """How many come before this one. Counting has no branch to mispredict, as sorting has."""
    own, rank = strengths[candidate], 0
    for other in range(count):
        rank += (strengths[other] > own) | ((strengths[other] == own) & (other < candidate))
    return rank
