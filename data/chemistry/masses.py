"""The one table of monoisotopic masses."""

import re
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Sorted (element, count) pairs; an isotope is spelled "13C".
Composition = tuple[tuple[str, int], ...]

# NIST values, for every element that Unimod uses.
ELEMENT_MASS = {
    "H": 1.00782503207, "2H": 2.0141017778, "Li": 7.01600455, "B": 11.0093054, "C": 12.0,
    "13C": 13.0033548378, "N": 14.0030740048, "15N": 15.0001088982, "O": 15.99491461956,
    "18O": 17.999161, "F": 18.99840322, "Na": 22.9897692809, "Mg": 23.9850417, "Al": 26.98153863,
    "Si": 27.9769265325, "P": 30.97376163, "S": 31.972071, "Cl": 34.96885268, "K": 38.96370668,
    "Ca": 39.96259098, "Fe": 55.9349375, "Ni": 57.9353429, "Cu": 62.9295975, "Zn": 63.9291422,
    "As": 74.9215965, "Br": 78.9183371, "Se": 79.9165213, "Mo": 97.9054082, "Ag": 106.905097,
    "I": 126.904473, "Hg": 201.970643,
}  # fmt: skip

RESIDUE_FORMULA = {
    "A": "C3H5NO", "C": "C3H5NOS", "D": "C4H5NO3", "E": "C5H7NO3", "F": "C9H9NO", "G": "C2H3NO",
    "H": "C6H7N3O", "I": "C6H11NO", "K": "C6H12N2O", "L": "C6H11NO", "M": "C5H9NOS",
    "N": "C4H6N2O2", "O": "C12H19N3O2", "P": "C5H7NO", "Q": "C5H8N2O2", "R": "C6H12N4O",
    "S": "C3H5NO2", "T": "C4H7NO2", "U": "C3H5NOSe", "V": "C5H9NO", "W": "C11H10N2O",
    "Y": "C9H9NO2",
}  # fmt: skip
AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"

_ATOM = re.compile(
    r"\s*(?:\[(\d+[A-Z][a-z]?)(-?\d{1,6})?\]|(\d*[A-Z][a-z]?)(?:\((-?\d{1,6})\)|(-?\d{1,6}))?)\s*"
)


def parse_formula(formula: str) -> Composition:
    """Read `C2H3NO`, ProForma's `[13C6]C-6` or Unimod's `H(2) C(2) O`."""
    atoms: Counter[str] = Counter()
    position = 0
    while position < len(formula):
        match = _ATOM.match(formula, position)
        if match is None or (match[1] or match[3]) not in ELEMENT_MASS:
            raise ValueError(f"cannot read the formula {formula!r}")
        atoms[match[1] or match[3]] += int(match[2] or match[4] or match[5] or 1)
        position = match.end()
    return tuple(sorted((element, count) for element, count in atoms.items() if count))


def composition_mass(composition: Composition) -> float:
    return sum(ELEMENT_MASS[element] * count for element, count in composition)


def formula_mass(formula: str) -> float:
    return composition_mass(parse_formula(formula))


PROTON = 1.00727646677
WATER = formula_mass("H2O")
ISOTOPE_SPACING = ELEMENT_MASS["13C"] - ELEMENT_MASS["C"]
# A mass that a file states may be an average, or that of another isotope.
AGREES_WITHIN_DA = 3.5

# A fragment's loss is stored as an index into these.
LOSSES = ("", "H2O", "NH3", "H3PO4")
LOSS_MASS = np.array([formula_mass(loss) for loss in LOSSES], dtype=np.float64)

# Indexed by ASCII code; NaN for a letter with no single mass (B, J, X, Z).
RESIDUE_MASS = np.array(
    [
        formula_mass(RESIDUE_FORMULA[letter]) if letter in RESIDUE_FORMULA else np.nan
        for letter in map(chr, range(256))
    ]
)


def mass_to_mz(mass: ArrayLike, charge: ArrayLike) -> NDArray[np.float64]:
    return np.asarray(mass, dtype=np.float64) / np.asarray(charge) + PROTON


def mz_to_mass(mz: ArrayLike, charge: ArrayLike) -> NDArray[np.float64]:
    return (np.asarray(mz, dtype=np.float64) - PROTON) * np.asarray(charge)
