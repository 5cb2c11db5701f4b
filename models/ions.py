"""The grid of ions that the fragment model fills: a row for each residue, a column for each kind.

A row holds the ions from the bond after its residue, so a peptide's last row is empty.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSS_MASS, LOSSES, PROTON
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.data.libraries.library import Fragments

# b+, b++, y+, y++; then the same four for each loss.
PLAIN_COLUMNS = 4
COLUMNS = PLAIN_COLUMNS * len(LOSSES)
COLUMN_ION = np.tile(np.array([B_ION, B_ION, Y_ION, Y_ION], np.uint8), len(LOSSES))
COLUMN_CHARGE = np.tile(np.array([1, 2], np.uint8), 2 * len(LOSSES))
COLUMN_LOSS = np.repeat(np.arange(len(LOSSES), dtype=np.uint8), PLAIN_COLUMNS)
COLUMN_NAMES = [
    f"{chr(ion)}{'+' * charge}{'-' * bool(loss)}{LOSSES[loss]}"
    for ion, charge, loss in zip(COLUMN_ION, COLUMN_CHARGE, COLUMN_LOSS, strict=True)
]
NEVER = 255

_SERIES = (COLUMN_ION == Y_ION).astype(np.intp)
_PHOSPHO = 21


@dataclass(frozen=True)
class IonGrid:
    """Each array is (residues of all precursors, columns)."""

    offsets: NDArray[np.int64]
    number: NDArray[np.uint8]
    mz: NDArray[np.float64]
    possible: NDArray[np.bool_]

    def fragments(self, intensity: NDArray, wanted: NDArray) -> tuple[Fragments, NDArray[np.int64]]:
        """List the `wanted` cells, with the offset of each precursor's."""
        cells = np.flatnonzero(wanted)
        width = wanted.shape[1]
        # The width is a power of two.
        column = cells & (width - 1)
        fragments = Fragments(
            self.mz.ravel()[cells],
            intensity.ravel()[cells],
            COLUMN_ION[column],
            self.number.ravel()[cells],
            COLUMN_CHARGE[column],
            COLUMN_LOSS[column],
        )
        return fragments, np.searchsorted(cells, self.offsets * width)

    def fill(self, fragments: Fragments, offsets: NDArray) -> NDArray[np.float32]:
        """Put measured peaks in their cells; of two for one cell, the taller."""
        owner = ragged.row_of_each(offsets)
        length, number = np.diff(self.offsets)[owner], fragments.number.astype(np.int64)
        is_y = fragments.ion == Y_ION
        column = fragments.loss.astype(np.int64) * PLAIN_COLUMNS + is_y * 2 + fragments.charge - 1
        fits = (is_y | (fragments.ion == B_ION)) & np.isin(fragments.charge, (1, 2))
        fits &= (number >= 1) & (number < length) & (column < self.mz.shape[1])
        row = self.offsets[owner] + np.where(is_y, length - number, number) - 1
        grid = np.zeros(self.mz.shape, np.float32)
        np.fmax.at(grid, (row[fits], column[fits]), fragments.intensity[fits])
        return grid * self.possible


def ion_grid(peptides: Peptides, charges: NDArray, *, losses: bool) -> IonGrid:
    """Lay out the ions of one precursor for each peptide."""
    width = COLUMNS if losses else PLAIN_COLUMNS
    owner = ragged.row_of_each(peptides.offsets)
    b_number = ragged.position_of_each(peptides.offsets) + 1
    y_number = peptides.lengths[owner] - b_number
    b_mz = peptides.fragment_mz(owner, np.array(B_ION), b_number, 1)
    neutral = np.column_stack([b_mz - PROTON, peptides.masses()[owner] - b_mz + PROTON])
    series, charge, loss = _SERIES[:width], COLUMN_CHARGE[:width], COLUMN_LOSS[:width]
    mz = (neutral.take(series, axis=1) - LOSS_MASS[loss]) / charge + PROTON
    possible = np.where(y_number > 0, charges[owner], 0)[:, None] >= charge
    if losses:
        columns = loss == LOSSES.index("H3PO4")
        possible[:, columns] &= _holds_phosphate(peptides, owner)[:, series[columns]]
    number = np.column_stack([b_number, y_number]).astype(np.uint8).take(series, axis=1)
    return IonGrid(peptides.offsets, number, mz, possible)


def lowest_numbers(lowest_ions: dict[str, int]) -> NDArray[np.uint8]:
    """Turn a card's lowest ion of each kind into one number a column; NEVER if it has none."""
    return np.array([lowest_ions.get(name, NEVER) for name in COLUMN_NAMES], np.uint8)


def phospho_slots(peptides: Peptides) -> NDArray[np.bool_]:
    return np.array([any(mod.unimod == _PHOSPHO for mod in slot) for slot in peptides.slots])


def _holds_phosphate(peptides: Peptides, owner: NDArray) -> NDArray[np.bool_]:
    """For each bond: whether its b ion, and whether its y ion, carries a phosphate."""
    running = ragged.offsets_from_lengths(phospho_slots(peptides)[peptides.mods])
    before, after = running[peptides.offsets[owner]], running[peptides.offsets[owner + 1]]
    return np.column_stack([running[1:] > before, after > running[1:]])
