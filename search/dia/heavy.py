"""The heavy SILAC partners (K+8, R+10) of a library's precursors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.search.dia.assays import Assays

_SILAC_LABELS = ("UNIMOD:259@K", "UNIMOD:267@R")


class HeavyForms(NamedTuple):
    precursor_mz: NDArray[np.float64]
    # As in `Assays`. A fragment that has no label, or is of no known kind, keeps its m/z.
    mz: NDArray[np.float32]


def heavy_partners(peptides: Peptides) -> Peptides:
    """The peptides with K+8 and R+10."""
    for label in _SILAC_LABELS:
        peptides = peptides.with_modification(parse_site_rule(label), stack=True)
    return peptides


def heavy_forms(assays: Assays) -> HeavyForms:
    light = assays.peptides
    heavy = heavy_partners(light)
    known = np.isin(assays.ion, [B_ION, Y_ION]) & (assays.number <= light.lengths[:, None])
    known &= assays.mz > 0
    charges = np.maximum(assays.charge[known], 1)
    ions = np.nonzero(known)[0], assays.ion[known], assays.number[known], charges
    mz = assays.mz.copy()
    mz[known] += np.nan_to_num(heavy.fragment_mz(*ions) - light.fragment_mz(*ions))
    shift = np.nan_to_num(heavy.masses() - light.masses()) / np.maximum(assays.precursor_charge, 1)
    return HeavyForms(assays.precursor_mz + shift, mz)
