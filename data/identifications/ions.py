"""The b and y ions of identified spectra: find them among peaks, and check those that are named."""

from dataclasses import replace

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.conf.psms import PsmSettings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSSES
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.data.libraries.library import OTHER_LOSS, Fragments, Library
from pepcast.data.runs.spectra import Spectra

_PHOSPHO, _PHOSPHATE_LOSS = 21, LOSSES.index("H3PO4")
# (loss, charge, ion), in the order in which they may claim a peak.
_KINDS = np.array(
    [
        (loss, charge, ion)
        for loss in (0, _PHOSPHATE_LOSS, LOSSES.index("H2O"), LOSSES.index("NH3"))
        for charge in (1, 2)
        for ion in (Y_ION, B_ION)
    ],
    np.uint8,
)
_BLOCK = 4_000
# A stated fragment m/z is calculated, and at worst rounded to two decimals.
_STATED_MZ_TOLERANCE = 0.02


def match_ions(psms: Library, run: Spectra, scans: NDArray, settings: PsmSettings) -> Library:
    """Give PSM `i` the ions that are found in row `scans[i]` of the run; none if that is -1.

    An ion takes the strongest peak within the tolerance, and a peak serves one ion.
    """
    mz, intensity = run.mz, run.intensity
    spans = np.stack([run.offsets[scans], run.offsets[scans + 1]], axis=1) * (scans >= 0)[:, None]
    charges = psms.precursors["charge"].to_numpy()
    parts, owners = [Fragments.empty()], [np.empty(0, np.int64)]
    for start in range(0, len(psms), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(psms)))
        ions, owner = _possible_ions(psms.peptides.take(rows), charges[rows])
        tolerance = np.maximum(ions.mz * settings.fragment_ppm * 1e-6, settings.fragment_da)
        low, high = ions.mz - tolerance, ions.mz + tolerance
        peak = _strongest(low, high, spans[rows][owner], mz, intensity)
        found = np.flatnonzero(peak >= 0)
        claims = np.unique(owner[found] * len(mz) + peak[found], return_index=True)[1]
        kept = found[claims]
        parts.append(replace(ions.take(kept), intensity=intensity[peak[kept]]))
        owners.append(owner[kept] + start)
    counts = np.bincount(np.concatenate(owners), minlength=len(psms))
    return replace(
        psms, fragments=Fragments.concat(parts), offsets=ragged.offsets_from_lengths(counts)
    )


def checked_ions(psms: Library) -> Library:
    """Keep the b and y ions that can exist, each once, at its calculated m/z."""
    ions, owner = psms.fragments, ragged.row_of_each(psms.offsets)
    if len(ions) == 0:
        return psms
    peptides = psms.peptides
    ions = _with_losses_by_mz(ions, owner, peptides)
    psms = replace(psms, fragments=ions)
    sound = (
        np.isin(ions.ion, (B_ION, Y_ION))
        & (ions.loss != OTHER_LOSS)
        & (ions.charge > 0)
        & (ions.number < peptides.lengths[owner])
        & (ions.intensity > 0)
        & np.isfinite(ions.intensity)
        & np.isfinite(peptides.masses())[owner]
        & ((ions.loss != _PHOSPHATE_LOSS) | _phosphorylated(peptides)[owner])
    )
    # A report that does not name losses lists an ion again for each: the intact one is strongest.
    order = np.flatnonzero(sound)[np.argsort(-ions.intensity[sound], kind="stable")]
    strongest = np.zeros(len(ions), bool)
    strongest[order[np.unique(ion_keys(ions, owner)[order], return_index=True)[1]]] = True
    psms, owner = psms.keep_fragments(strongest), owner[strongest]
    ions = psms.fragments
    mz = peptides.fragment_mz(owner, ions.ion, ions.number, ions.charge, ions.loss)
    return replace(psms, fragments=replace(ions, mz=mz))


def ion_keys(ions: Fragments, group: NDArray[np.int64]) -> NDArray[np.int64]:
    """A number that is equal for the same ion of the same group, and sorts by group."""
    labels = np.stack([ions.loss, ions.charge, ions.number, ions.ion], axis=1)
    return group.astype(np.int64) << 32 | labels.view("<u4").ravel()


def _with_losses_by_mz(ions: Fragments, owner: NDArray, peptides: Peptides) -> Fragments:
    """DIA-NN calls a loss `unknown` even where there is none; the stated m/z tells."""
    unnamed = (ions.loss == OTHER_LOSS) & np.isfinite(ions.mz) & np.isin(ions.ion, (B_ION, Y_ION))
    rows = np.flatnonzero(unnamed & (ions.charge > 0) & (ions.number < peptides.lengths[owner]))
    if len(rows) == 0:
        return ions
    asked, loss = ions.take(rows), ions.loss.copy()
    for candidate in range(len(LOSSES)):
        mz = peptides.fragment_mz(owner[rows], asked.ion, asked.number, asked.charge, candidate)
        loss[rows[np.abs(mz - asked.mz) <= _STATED_MZ_TOLERANCE]] = candidate
    return replace(ions, loss=loss)


def _phosphorylated(peptides: Peptides) -> NDArray[np.bool_]:
    return peptides.has_slot(lambda slot: any(mod.unimod == _PHOSPHO for mod in slot))


def _possible_ions(peptides: Peptides, charges: NDArray) -> tuple[Fragments, NDArray[np.int64]]:
    """All candidates, kind by kind, and the peptide of each."""
    bonds = ragged.offsets_from_lengths(np.maximum(peptides.lengths - 1, 0))
    row, cut = ragged.row_of_each(bonds), ragged.position_of_each(bonds) + 1
    is_phospho = np.array([any(mod.unimod == _PHOSPHO for mod in slot) for slot in peptides.slots])
    running = ragged.offsets_from_lengths(is_phospho[peptides.mods])
    at_cut = running[peptides.offsets[row] + cut]
    in_b, in_y = (
        at_cut > running[peptides.offsets[row]],
        running[peptides.offsets[row + 1]] > at_cut,
    )
    loss, charge, ion = _KINDS.T[:, :, None]
    number = np.where(ion == Y_ION, peptides.lengths[row] - cut, cut)
    possible = (number < 256) & (charge <= np.where(charges > 0, charges, 2)[row])
    possible &= (loss != _PHOSPHATE_LOSS) | np.where(ion == Y_ION, in_y, in_b)
    kind, bond = np.nonzero(possible)
    loss, charge, ion = _KINDS[kind].T
    number = number[possible].astype(np.uint8)
    mz = peptides.fragment_mz(row[bond], ion, number, charge, loss)
    return Fragments(mz, np.zeros(len(mz), np.float32), ion, number, charge, loss), row[bond]


@njit(cache=True, nogil=True)
def _strongest(
    low: NDArray, high: NDArray, spans: NDArray, mz: NDArray, intensity: NDArray
) -> NDArray[np.int64]:
    """For each range, its strongest peak within a span of ascending `mz`; -1 if none."""
    found = np.empty(len(low), np.int64)
    for ion in range(len(low)):
        start, stop = spans[ion, 0], spans[ion, 1]
        peak, best = start + np.searchsorted(mz[start:stop], low[ion]), -1
        while peak < stop and mz[peak] <= high[ion]:
            if best < 0 or intensity[peak] > intensity[best]:
                best = peak
            peak += 1
        found[ion] = best
    return found
