"""Choose a library's fragments straight from the network's output, a batch at a time.

Listing every possible ion first, as `predict_fragments` does, would take ten times as long.
"""

from typing import Any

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
# A cell of a precursor's output is numbered by its bond, followed by its column.
_COLUMN_BITS, _LAST_CELL = 8, 2**32 - 1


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
        self._lengths, self._masses = peptides.lengths[rows], peptides.residue_masses()
        self._is_phospho = ions.phospho_slots(peptides)[peptides.mods]
        width = len(lowest_numbers)
        lowest = np.maximum(lowest_numbers.astype(np.int64), max(settings.min_fragment_number, 1))
        kinds = (ions.COLUMN_ION, ions.COLUMN_CHARGE, ions.COLUMN_LOSS)
        self._columns = (lowest, *(values[:width] for values in kinds))
        self._mz_range = float(settings.min_fragment_mz), float(settings.max_fragment_mz)
        # All that decides which of a precursor's ions are chosen.
        self.rules = lowest, self._mz_range, settings.max_fragments
        most = np.minimum((self._lengths - 1) * width, settings.max_fragments)
        self._offsets = ragged.offsets_from_lengths(most)
        self._counts = np.zeros(len(rows), np.int64)
        self._cells = np.empty(self._offsets[-1], np.uint16)
        self._intensity = np.empty(self._offsets[-1], np.float32)

    def add(self, members: NDArray[np.int64], output: NDArray[np.float32]) -> None:
        """Take the (batch, length, columns) output for these precursors. Threads may share this."""
        _choose(
            np.ascontiguousarray(output),
            members,
            (self._starts, self._charges, self._masses, self._is_phospho),
            self._columns,
            self._mz_range,
            (self._offsets, self._counts),
            (self._cells, self._intensity),
        )

    def chosen(self) -> dict[str, NDArray]:
        """All that `add` has learned, in a third of the bytes of its `fragments`."""
        filled: Any = slice(None)
        if self._counts.sum() < len(self._cells):
            filled = ragged.gather_spans(self._offsets[:-1], self._counts)[0]
        counts = self._counts.astype(np.uint16)
        return {
            "counts": counts,
            "cells": self._cells[filled],
            "intensity": self._intensity[filled],
        }

    def fragments(self, chosen: dict[str, NDArray]) -> tuple[Fragments, ragged.Offsets]:
        """The fragments of each precursor, strongest first, with the strongest scaled to 1."""
        cells, offsets = chosen["cells"], ragged.offsets_from_lengths(chosen["counts"].astype(int))
        mz, codes = np.empty(len(cells)), np.empty((4, len(cells)), np.uint8)
        precursors = self._starts, self._lengths, self._masses
        _name_cells(cells, offsets, precursors, self._columns, mz, codes)
        return Fragments(mz, chosen["intensity"], *codes), offsets


@njit(cache=True, nogil=True, error_model="numpy")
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
    cells, intensity = peaks
    _, length, width = output.shape
    bits = output.view(np.int32)
    b_masses, best = np.empty(length), np.empty(length * width, np.int64)
    for row, member in enumerate(members):
        start, first = starts[member], offsets[member]
        running, first_phosphate, last_phosphate = 0.0, length, -1
        for position in range(length):
            running += masses[start + position]
            b_masses[position] = running
            if is_phospho[start + position]:
                first_phosphate, last_phosphate = min(first_phosphate, position), position
        total, found, room = running + WATER, 0, offsets[member + 1] - first
        for column in range(width):
            if column_charge[column] > charges[member]:
                continue
            is_y = column_ion[column] == Y_ION
            # The bond after residue `i` gives b ion `i + 1` and y ion `length - 1 - i`.
            low, high = (0, length - lowest[column]) if is_y else (lowest[column] - 1, length - 1)
            if column_loss[column] == _PHOSPHATE_LOSS:
                if is_y:
                    high = min(high, last_phosphate)
                else:
                    low = max(low, first_phosphate)
            for bond in range(low, high):
                mass = total - b_masses[bond] if is_y else b_masses[bond]
                own_mz = _mz(mass, column_loss[column], column_charge[column])
                if mz_range[0] <= own_mz <= mz_range[1] and output[row, bond, column] > 0:
                    # The bits of a positive float sort as it does. Of equals, the first cell wins.
                    cell = bond << _COLUMN_BITS | column
                    key = np.int64(bits[row, bond, column]) << 32 | _LAST_CELL - cell
                    found = _insert(best, found, room, key)
        counts[member], strongest = found, np.float32(1)
        for rank in range(found):
            cell, peak = _LAST_CELL - (best[rank] & _LAST_CELL), first + rank
            bond, column = cell >> _COLUMN_BITS, cell & (1 << _COLUMN_BITS) - 1
            if rank == 0:
                strongest = output[row, bond, column]
            cells[peak], intensity[peak] = cell, output[row, bond, column] / strongest


@njit(cache=True, nogil=True, error_model="numpy")
def _name_cells(
    cells: NDArray, offsets: NDArray, precursors: tuple, columns: tuple, mz: NDArray, codes: NDArray
) -> None:
    starts, lengths, masses = precursors
    _, column_ion, column_charge, column_loss = columns
    b_masses = np.empty(1 << _COLUMN_BITS)
    for member, length in enumerate(lengths):
        running = 0.0
        for position in range(length):
            running += masses[starts[member] + position]
            b_masses[position] = running
        for peak in range(offsets[member], offsets[member + 1]):
            bond, column = divmod(np.int64(cells[peak]), 1 << _COLUMN_BITS)
            is_y = column_ion[column] == Y_ION
            mass = running + WATER - b_masses[bond] if is_y else b_masses[bond]
            mz[peak] = _mz(mass, column_loss[column], column_charge[column])
            codes[0, peak] = column_ion[column]
            codes[1, peak] = length - 1 - bond if is_y else bond + 1
            codes[2, peak], codes[3, peak] = column_charge[column], column_loss[column]


@njit(inline="always")
def _mz(mass: float, loss: int, charge: int) -> float:
    return (mass - LOSS_MASS[loss]) / charge + PROTON


@njit(inline="always")
def _insert(best: NDArray, count: int, room: int, key: Any) -> int:
    """Keep the `room` highest keys in falling order, and return how many there are.

    Carrying the key past every rank leaves no branch to mispredict.
    """
    for rank in range(count):
        held = best[rank]
        best[rank], key = max(held, key), min(held, key)
    if count == room:
        return count
    best[count] = key
    return count + 1
