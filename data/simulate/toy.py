"""Spectra and times that follow from the sequence by made-up rules, where no model is wanted."""

from dataclasses import replace
from zlib import crc32

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from pepcast.data import ragged
from pepcast.data.chemistry.channels import without_isotopes
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.mobility import ion_mobility_of
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.data.libraries.library import Fragments, Library

# Roughly how much each residue holds a peptide back on a reversed-phase column.
_RETENTION = {
    "W": 11.0, "F": 10.5, "L": 9.6, "I": 8.4, "M": 5.8, "V": 5.0, "Y": 4.0, "P": 1.5, "A": 1.0,
    "C": 0.5, "T": 0.6, "E": 0.5, "D": 0.2, "S": -0.5, "Q": -0.6, "G": -0.6, "N": -1.0, "R": -2.0,
    "H": -2.5, "K": -3.0,
}  # fmt: skip
_FRAGMENTS_KEPT = 16
# For charges 1 to 4, CCS = a + b sqrt(m/z), and its SD as a share. From 2+ on, these are fitted to
# the tryptic peptides of Teschner et al. 2023.
_CCS_LINES = np.array([(30, 8.7, 0.03), (18, 14.4, 0.024), (104, 17.1, 0.042), (159, 22.6, 0.059)])


def toy_library(peptides: Peptides, charges: ArrayLike) -> Library:
    """Make one precursor of each peptide. The same peptide and charge always get the same."""
    charge = np.broadcast_to(np.asarray(charges, np.int64), len(peptides))
    precursors = pd.DataFrame(
        {
            "peptide": peptides.proforma(),
            "charge": charge,
            "mz": mass_to_mz(peptides.masses(), charge),
            "rt": _retention(peptides),
            "proteins": "",
            "genes": "",
            "decoy": False,
        }
    )
    ladder, offsets = ion_ladder(peptides)
    rows = ragged.row_of_each(offsets)
    # Long fragments of a highly charged precursor keep two protons.
    long = ladder.number > 0.6 * peptides.lengths[rows]
    fragment_charge = (1 + (long & (charge[rows] > 2))).astype(np.uint8)
    mz = peptides.fragment_mz(rows, ladder.ion, ladder.number, fragment_charge)
    intensity = _intensities(peptides, rows, ladder, charge[rows]) * (ladder.number > 1)
    intensity /= ragged.reduce_rows(np.maximum, intensity, offsets)[rows].clip(1e-9)
    fragments = Fragments(mz, intensity, ladder.ion, ladder.number, fragment_charge, ladder.loss)
    library = Library(precursors, fragments, offsets, "iRT")
    return library.keep_fragments(intensity > 0.01).top_fragments(_FRAGMENTS_KEPT)


def with_toy_mobility(library: Library) -> Library:
    """Fill in the unknown mobilities. The same peptide and charge always get the same."""
    table = library.precursors
    mobility = table["ion_mobility"].to_numpy(np.float64, copy=True)
    unknown = table[np.isnan(mobility)]
    mz, charge = unknown["mz"].to_numpy(), unknown["charge"].to_numpy()
    intercept, slope, spread = _CCS_LINES[charge.clip(1, 4) - 1].T
    # Heavy forms have the shape of their light ones.
    names = light_forms(unknown["peptide"]) + "/" + unknown["charge"].astype(str)
    hashes = np.array([crc32(name.encode()) for name in names], np.float64)
    ccs = (intercept + slope * np.sqrt(mz)) * (1 + spread * ndtri((hashes + 0.5) / 2**32))
    mobility[np.isnan(mobility)] = ion_mobility_of(ccs, mz, charge)
    return replace(library, precursors=table.assign(ion_mobility=mobility))


def light_forms(peptides: pd.Series) -> pd.Series:
    """Spell the peptides without heavy isotopes."""
    return without_isotopes(parse_peptides(peptides)).proforma().set_axis(peptides.index)


def ion_ladder(peptides: Peptides) -> tuple[Fragments, ragged.Offsets]:
    """Every singly charged b and y ion, with intensity 1: b1, y1, b2, y2 and so on."""
    offsets = ragged.offsets_from_lengths(2 * np.clip(peptides.lengths - 1, 0, 255))
    position = ragged.position_of_each(offsets)
    ion = np.where(position % 2, Y_ION, B_ION).astype(np.uint8)
    number, ones = (position // 2 + 1).astype(np.uint8), np.ones(len(position), np.uint8)
    mz = peptides.fragment_mz(ragged.row_of_each(offsets), ion, number, 1)
    return Fragments(mz, ones.astype(np.float32), ion, number, ones, ones * 0), offsets


def _retention(peptides: Peptides) -> NDArray[np.float64]:
    table = np.array([_RETENTION.get(chr(code), 0.0) for code in range(256)])
    each = table[peptides.residues]
    position = ragged.position_of_each(peptides.offsets)
    # The order matters too: the N-terminus shields, and residues a helix turn apart cooperate.
    each = each * np.where(position < 2, 0.7, 1) + 0.02 * each * np.roll(each, 3) * (position >= 3)
    total = ragged.reduce_rows(np.add, each, peptides.offsets)
    return 140 * np.tanh(total / 80) - 20


def _intensities(
    peptides: Peptides, rows: NDArray, ladder: Fragments, charge: NDArray
) -> NDArray[np.float32]:
    is_y = (ladder.ion == Y_ION).astype(np.int64)
    length = peptides.lengths[rows]
    after = peptides.offsets[rows] + np.where(is_y, length - ladder.number, ladder.number)
    left, right = peptides.residues[after - 1], peptides.residues[after]
    by_bond = np.random.default_rng(0).normal(0, 0.8, (2, 2, 32, 32))
    share = ladder.number / length
    log = (
        by_bond[is_y, charge % 2, left % 32, right % 32]
        + 1.5 * (right == ord("P"))
        - 1.5 * (left == ord("P"))
        + np.where(is_y, 1.2 - 6 * (share - 0.55) ** 2, 0.5 - 3 * share)
    )
    return np.exp(log).astype(np.float32)
