"""Ion mobilities in a table: 1/K0, or a cross section from which it follows."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pepcast.data.chemistry.mobility import ion_mobility_of
from pepcast.runtime import ledger

COLUMNS = {
    "ion_mobility": [
        "ion_mobility", "1/K0", "IM", "FG.ApexIonMobility", "EG.IonMobility",
        "PrecursorIonMobility", "Apex Ion Mobility", "inverse ion mobility", "mobility", "ook0",
    ],
    "ccs": ["ccs", "EG.CCS", "FG.CCS", "Collisional Cross Section", "Collision Cross Section"],
}  # fmt: skip
# timsTOF methods scan from about 0.5 to 1.9 V s / cm². Drift times and voltages lie far outside.
_LOWEST, _HIGHEST = 0.3, 3.0


def stated_mobility(
    source: str, ion_mobility: ArrayLike, ccs: ArrayLike, mz: ArrayLike, charge: ArrayLike
) -> NDArray[np.float64]:
    """1/K0 as stated, else from the cross section; NaN where neither is known, or is 0."""
    stated, section = np.asarray(ion_mobility, np.float64), np.asarray(ccs, np.float64)
    with np.errstate(all="ignore"):
        derived = ion_mobility_of(section, mz, charge)
    values = np.where(_is_plausible(stated), stated, derived)
    usable = _is_plausible(values)
    # Programs write 0 or -1 for a run without mobility.
    blank = [np.isin(np.nan_to_num(each), [0, -1]) for each in (stated, section)]
    odd = ~usable & ~(blank[0] & blank[1])
    if odd.any():
        ledger.warn(
            f"{source}: {odd.sum():,} mobilities are not used. `ion_mobility` must be 1/K0, from "
            f"{_LOWEST:g} to {_HIGHEST:g}; `ccs` must be in Å², and needs a `charge`."
        )
    return np.where(usable, values, np.nan)


def _is_plausible(ion_mobility: NDArray) -> NDArray[np.bool_]:
    return (ion_mobility >= _LOWEST) & (ion_mobility <= _HIGHEST)
