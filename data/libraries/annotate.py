"""Label peaks as b and y ions by their m/z, for libraries that do not say which is which."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSS_MASS, LOSSES, PROTON, WATER
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.data.libraries.library import OTHER_LOSS, Fragments, Library

TOLERANCE_PPM = 30.0
# So close a match was calculated, not measured, and beats a likelier ion that is further off.
_CALCULATED_PPM = 0.3
_MAX_CHARGE = 4
_PHOSPHO = 21
# (loss, charge, ion), the likeliest first.
_KINDS = list(itertools.product(range(len(LOSSES)), range(1, _MAX_CHARGE + 1), (Y_ION, B_ION)))


def annotated(library: Library, peptides: Peptides) -> Fragments:
    """Label the spectra that have no labels, and work out charges and losses that are not given."""
    peaks, row = library.fragments, ragged.row_of_each(library.offsets)
    named = (peaks.ion > 0) & (peaks.number <= peptides.lengths[row])
    if named.all() and peaks.charge.all() and not (peaks.loss == OTHER_LOSS).any():
        return peaks
    labels = np.stack([peaks.ion, peaks.number, peaks.charge, peaks.loss]) * named
    at = np.flatnonzero(np.isin(labels[0], [B_ION, Y_ION]) & (peaks.charge == 0))
    single = peptides.fragment_mz(row[at], peaks.ion[at], peaks.number[at], 1)
    labels[2, at] = np.rint(single / np.maximum(peaks.mz[at], 1)).clip(1, 255)
    at = np.flatnonzero(np.isin(labels[0], [B_ION, Y_ION]) & (peaks.loss == OTHER_LOSS))
    labels[3, at] = _losses(peptides, row[at], labels[:3, at], peaks.mz[at])
    at = np.flatnonzero(~ragged.reduce_rows(np.logical_or, named, library.offsets)[row])
    charges = library.precursors["charge"].to_numpy()
    labels[:, at] = _match(peptides, charges, row[at], peaks.mz[at])
    return replace(peaks, ion=labels[0], number=labels[1], charge=labels[2], loss=labels[3])


def _losses(
    peptides: Peptides, row: NDArray, labels: NDArray[np.uint8], mz: NDArray[np.float64]
) -> NDArray[np.int64]:
    """DIA-NN calls the loss of an intact ion `unknown`, so the m/z decides."""
    ion, number, charge = labels
    expected = peptides.fragment_mz(row, ion, number, charge) - LOSS_MASS[:, None] / charge
    fits = np.abs(expected - mz) <= TOLERANCE_PPM * 1e-6 * mz
    return np.where(fits.any(axis=0), fits.argmax(axis=0), OTHER_LOSS)


def _match(
    peptides: Peptides, precursor_charge: NDArray, row: NDArray, mz: NDArray[np.float64]
) -> NDArray[np.uint8]:
    """The ion, number, charge and loss of each peak; zeros where nothing matches."""
    # Every b or y ion is a cut in one ladder of running masses, through all the peptides.
    ladder = np.append(0, np.cumsum(peptides.residue_masses()))
    start, end = peptides.offsets[:-1][row], peptides.offsets[1:][row]
    has_phospho = peptides.has_slot(lambda slot: any(mod.unimod == _PHOSPHO for mod in slot))[row]
    labels = np.zeros((4, len(mz)), np.uint8)
    # An m/z that no peptide could have would overflow.
    unsettled = mz < ladder[end] - ladder[start] + 2 * WATER
    highest_charge = precursor_charge[row]
    for loss, charge, ion in _KINDS:
        possible = (highest_charge >= charge) & (has_phospho | (LOSSES[loss] != "H3PO4"))
        at = np.flatnonzero(unsettled & possible)
        mass = (mz[at] - PROTON) * charge + LOSS_MASS[loss]
        wanted = ladder[start[at]] + mass if ion == B_ION else ladder[end[at]] - (mass - WATER)
        # Residues weigh 57 Da or more, so at most one cut is this near.
        cut = np.searchsorted(ladder, wanted - 1).clip(max=len(ladder) - 1)
        number = cut - start[at] if ion == B_ION else end[at] - cut
        error = np.abs(ladder[cut] - wanted) / charge * 1e6
        exists = (cut > start[at]) & (cut < end[at]) & (number < 256)
        exact = exists & (error <= _CALCULATED_PPM * mz[at])
        chosen = exact | (exists & (error <= TOLERANCE_PPM * mz[at]) & (labels[0, at] == 0))
        labels[:, at[chosen]] = np.array([[ion], [0], [charge], [loss]])
        labels[1, at[chosen]] = number[chosen]
        unsettled[at[exact]] = False
    return labels
