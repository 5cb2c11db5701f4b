import numpy as np
import pytest
from scipy import constants

from pepcast.data.chemistry.mobility import ccs_of, ion_mobility_of


def test_the_conversion_is_the_mason_schamp_equation_in_si_units():
    mz, charge, inverse_mobility = 700.0, 2, 1.0
    ion, gas = (daltons * constants.atomic_mass for daltons in (mz * charge, 28.013))
    loschmidt = constants.atm / (constants.k * constants.zero_Celsius)
    thermal = np.sqrt(2 * np.pi * (ion + gas) / (ion * gas * constants.k * 305))
    square_metres = 3 * charge * constants.e / (16 * loschmidt) * thermal * inverse_mobility * 1e4
    ccs = ccs_of(inverse_mobility, mz, charge)
    assert ccs == pytest.approx(square_metres * 1e20, rel=1e-5)
    assert ion_mobility_of(ccs, mz, charge) == pytest.approx(inverse_mobility)
