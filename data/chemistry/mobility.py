"""Collision cross sections and inverse reduced mobilities, by the Mason-Schamp equation."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The drift gas and temperature that timsTOF software assumes.
_NITROGEN_DALTONS, _KELVIN = 28.013, 305.0
# 3e / (16 N0) * sqrt(2 pi / k), for Å², daltons and V s / cm².
_MASON_SCHAMP = 18509.8632


def ccs_of(ion_mobility: ArrayLike, mz: ArrayLike, charge: ArrayLike) -> NDArray[np.float64]:
    """The cross section in Å² of ions with this 1/K0."""
    return np.asarray(ion_mobility, np.float64) * _ccs_per_mobility(mz, charge)


def ion_mobility_of(ccs: ArrayLike, mz: ArrayLike, charge: ArrayLike) -> NDArray[np.float64]:
    """The 1/K0, in V s / cm², of ions with this cross section."""
    return np.asarray(ccs, np.float64) / _ccs_per_mobility(mz, charge)


def _ccs_per_mobility(mz: ArrayLike, charge: ArrayLike) -> NDArray[np.float64]:
    charges = np.asarray(charge, np.float64)
    mass = np.asarray(mz, np.float64) * charges
    reduced_mass = mass * _NITROGEN_DALTONS / (mass + _NITROGEN_DALTONS)
    return _MASON_SCHAMP * charges / np.sqrt(reduced_mass * _KELVIN)
