"""Isotope envelopes: the share of a molecule's ions in its monoisotopic peak and those above."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import ELEMENT_MASS, RESIDUE_FORMULA, Composition, parse_formula
from pepcast.data.chemistry.peptides import Peptides

# Natural abundance (IUPAC) by number of extra neutrons.
_ABUNDANCE = {
    "C": (0.9893, 0.0107),
    "H": (0.999885, 0.000115),
    "N": (0.99636, 0.00364),
    "O": (0.99757, 0.00038, 0.00205),
    "S": (0.9499, 0.0075, 0.0425, 0.0, 0.0001),
}
# Atoms in the average residue (Senko, Beu and McLafferty, 1995).
_AVERAGINE = {"C": 4.9384, "H": 7.7583, "N": 1.3577, "O": 1.4773, "S": 0.0417}

# Daltons between the rows of `averagine_table`, and the mass of its last row.
TABLE_STEP, TABLE_MAX_MASS = 10.0, 20_000.0


def averagine_envelopes(masses: ArrayLike, peaks: int) -> NDArray[np.float64]:
    """The first `peaks` isotope shares of an average peptide of each monoisotopic mass."""
    residue = sum(ELEMENT_MASS[element] * count for element, count in _AVERAGINE.items())
    per_dalton = np.array([_AVERAGINE[element] for element in _ABUNDANCE]) / residue
    return _envelopes(np.outer(np.asarray(masses), per_dalton), peaks)


@cache
def averagine_table(peaks: int) -> NDArray[np.float32]:
    """Envelopes for kernels: a mass has row `min(round(mass / TABLE_STEP), len(table) - 1)`."""
    masses = np.arange(0.0, TABLE_MAX_MASS + TABLE_STEP, TABLE_STEP)
    return averagine_envelopes(masses, peaks).astype(np.float32)


def peptide_envelopes(peptides: Peptides, peaks: int) -> NDArray[np.float64]:
    """The first `peaks` isotope shares of each peptide, from its own atoms."""
    residues = np.zeros((256, len(_ABUNDANCE)), np.float32)
    for letter, formula in RESIDUE_FORMULA.items():
        residues[ord(letter)] = _count(parse_formula(formula))
    slots = np.array(
        [sum((_count(m.composition or ()) for m in slot), _count(())) for slot in peptides.slots]
    )
    atoms = slots[peptides.nterm] + slots[peptides.cterm] + _count(parse_formula("H2O"))
    for element in range(len(_ABUNDANCE)):
        each = residues[peptides.residues, element] + slots[peptides.mods, element]
        atoms[:, element] += ragged.reduce_rows(np.add, each, peptides.offsets)
    return _envelopes(atoms.astype(np.float64), peaks)


def _count(composition: Composition) -> NDArray[np.float32]:
    return np.array([dict(composition).get(element, 0) for element in _ABUNDANCE], np.float32)


def _envelopes(atoms: NDArray[np.float64], peaks: int) -> NDArray[np.float64]:
    """Expand the product of each element's polynomial to the power of its count.

    Going through the logarithm's series is exact, and allows a count that is not whole.
    """
    logarithm = atoms @ np.array([_log_series(shares, peaks) for shares in _ABUNDANCE.values()])
    envelopes = np.empty_like(logarithm)
    envelopes[:, 0] = np.exp(logarithm[:, 0])
    for peak in range(1, peaks):
        terms = (j * logarithm[:, j] * envelopes[:, peak - j] for j in range(1, peak + 1))
        envelopes[:, peak] = sum(terms) / peak
    # A fraction of an atom can leave a far peak just below zero.
    return np.maximum(envelopes, 0.0)


def _log_series(shares: tuple[float, ...], terms: int) -> list[float]:
    ratio = [share / shares[0] for share in shares] + [0.0] * terms
    series = [float(np.log(shares[0]))]
    for k in range(1, terms):
        series.append(ratio[k] - sum(j * series[j] * ratio[k - j] for j in range(1, k)) / k)
    return series
