"""From its sequence alone: how likely a peptide is to be seen, and at which charge."""

import numpy as np
from numpy.typing import NDArray
from pyteomics.electrochem import hydropathicity_KD
from scipy.special import expit

from pepcast.data import ragged
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.peptides import Peptides

# A logistic regression on `sequence_features`, from `python -m benchmarks.assay fit`: whether a
# fully cleaved peptide of a well-covered human protein is in the Pan-Human library.
_INTERCEPT = -0.60
_WEIGHTS = np.array([
    0.15, -0.10, 0.32, 0.32, 0.04, 0.17, 0.21, 0.09, 0.21, 0.06,
    -0.29, 0.24, 0.13, 0.29, 0.21, -0.03, 0.16, 0.10, -0.10, 0.19,
    -0.10, -4.61, 0.33, -0.18,
])  # fmt: skip
_HYDROPATHY = np.array([hydropathicity_KD.get(chr(code), 0.0) for code in range(256)])
# Further copies of a residue change little.
_MOST_COPIES = 3
_TYPICAL_LENGTH = 12
# A peptide takes a proton for each basic site; a short one fewer, and a long one at least three.
# The lengths are where half of the unmodified precursors of an RPE1 library are 3+.
_SHORT_BELOW, _LONG_FROM = 10, 19


def detectability(peptides: Peptides) -> NDArray[np.float64]:
    """The chance of each to be identified, if it is cleaved out of a protein that is there."""
    return np.asarray(expit(_INTERCEPT + sequence_features(peptides) @ _WEIGHTS))


def sequence_features(peptides: Peptides) -> NDArray[np.float64]:
    """The count of each residue; log length and mean hydropathy, each with its square."""
    counts = [np.minimum(_count(peptides, residue), _MOST_COPIES) for residue in AMINO_ACIDS]
    length = np.log(peptides.lengths / _TYPICAL_LENGTH)
    total = ragged.reduce_rows(np.add, _HYDROPATHY[peptides.residues], peptides.offsets)
    hydropathy = total / peptides.lengths
    return np.column_stack([*counts, length, length**2, hydropathy, hydropathy**2])


def usual_charge(peptides: Peptides) -> NDArray[np.int64]:
    """The charge of each peptide's strongest precursor in electrospray, by rule of thumb."""
    basic_sites = 1 + _count(peptides, "KRH")
    return np.maximum(
        basic_sites - (peptides.lengths < _SHORT_BELOW), 2 + (peptides.lengths >= _LONG_FROM)
    )


def _count(peptides: Peptides, residues: str) -> NDArray[np.int64]:
    is_one = np.isin(peptides.residues, list(residues.encode()))
    return ragged.reduce_rows(np.add, is_one.astype(np.int64), peptides.offsets)
