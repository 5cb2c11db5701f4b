"""Predicted spectra as the table that users get."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSSES
from pepcast.data.chemistry.peptides import Y_ION
from pepcast.data.libraries.library import Fragments

_SERIES = pd.array(["b", "y"], dtype="str")
_LOSSES = pd.array([loss or "noloss" for loss in LOSSES], dtype="str")


def fragment_table(
    peptides: Any,
    charges: NDArray,
    ions: Fragments,
    offsets: ragged.Offsets,
    *,
    losses: bool,
    energies: NDArray | None = None,
) -> pd.DataFrame:
    """A row for each ion, from a pandas array of `peptides` and their spectra.

    An intensity of NaN marks an ion that the model never saw.
    """
    owner, trained = ragged.row_of_each(offsets), ~np.isnan(ions.intensity)
    columns = {
        "peptide": peptides.take(owner),
        "charge": charges[owner],
        "ion": _SERIES.take((ions.ion == Y_ION).astype(np.intp)),
        "number": ions.number.astype(np.int64),
        "fragment_charge": ions.charge.astype(np.int64),
        "mz": ions.mz.round(6),
        "intensity": np.where(trained, ions.intensity, np.float32(0)).round(5),
        "trained": trained,
    }
    if energies is not None and not np.isnan(energies).all():
        columns["collision_energy"] = energies[owner]
    if losses:
        columns["loss"] = _LOSSES.take(ions.loss.astype(np.intp))
    return pd.DataFrame(columns, copy=False)
