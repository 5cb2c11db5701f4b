"""Each precursor in every channel, and the ions that tell its channels apart."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.channels import Channels, deuterium_atoms, without_isotopes
from pepcast.data.chemistry.irt_standards import is_irt_standard
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.search.dia.assays import Assays

_SAME_MASS = 1e-3
# Peaks this close merge, or are taken for one another.
SAME_PEAK_PPM = 25.0
# A decoy channel lies beyond the heaviest one and its isotopes, by steps that keep it among the
# masses that peptides have.
_DECOY_STEPS, _MASS_STEP = 7, 1.0005


class ChannelForms(NamedTuple):
    """The axes are precursors, channels and fragments."""

    # NaN for a channel that does not elute with the precursor, as one with another tag does not.
    precursor_mz: NDArray[np.float64]
    precursor_charge: NDArray[np.int64]
    deuterium: NDArray[np.float64]
    # 0 for a fragment whose label is unknown.
    mz: NDArray[np.float64]
    # Whether no other channel has a peak there.
    is_own: NDArray[np.bool_]
    # The same for all channels, as in `Assays`.
    charge: NDArray[np.uint8]
    weight: NDArray[np.float32]

    @classmethod
    def of(cls, assays: Assays, channels: Channels) -> "ChannelForms":
        given = assays.peptides
        forms = channels.each_form(given)
        known = np.isin(assays.ion, [B_ION, Y_ION]) & (assays.number <= given.lengths[:, None])
        known &= assays.mz > 0
        charge, z = np.maximum(assays.charge, 1), np.maximum(assays.precursor_charge, 1)
        ions = np.nonzero(known)[0], assays.ion[known], assays.number[known], charge[known]
        mz = np.zeros((len(channels), *known.shape))
        for own, form in zip(mz, forms, strict=True):
            own[known] = assays.mz[known] + form.fragment_mz(*ions) - given.fragment_mz(*ions)
        heavier = np.column_stack([form.masses() - given.masses() for form in forms])
        elutes = np.column_stack([_elute_together(form, given) for form in forms])
        is_in_a_channel = (elutes & (np.abs(heavier) < _SAME_MASS)).any(axis=1)
        elutes &= (is_in_a_channel & ~is_irt_standard(assays.precursors["proteins"]))[:, None]
        mz = np.nan_to_num(mz.transpose(1, 0, 2)) * elutes[:, :, None]
        return cls(
            np.where(elutes, assays.precursor_mz[:, None] + heavier / z[:, None], np.nan),
            z,
            np.column_stack([deuterium_atoms(form) for form in forms]),
            mz,
            _unshared(mz, charge),
            charge,
            assays.weight,
        )

    def take(self, rows: NDArray) -> "ChannelForms":
        return ChannelForms._make(values[rows] for values in self)

    def nearest(self, mz: NDArray | pd.Series) -> NDArray[np.int64]:
        """The channel of each precursor that has this m/z."""
        distance = np.abs(self.precursor_mz - np.asarray(mz)[:, None])
        return np.nan_to_num(distance, nan=np.inf).argmin(axis=1)

    @property
    def own_mz(self) -> NDArray[np.float64]:
        return self.mz * self.is_own

    @property
    def decoy_mz(self) -> NDArray[np.float64]:
        """The own ions of each channel, at a mass that no label has."""
        span = np.fmax.reduce(self.precursor_mz, 1) - np.fmin.reduce(self.precursor_mz, 1)
        steps = np.round(np.nan_to_num(span) * self.precursor_charge) + _DECOY_STEPS
        return (self.mz + (_MASS_STEP * steps[:, None] / self.charge)[:, None]) * self.is_own


def _elute_together(first: Peptides, second: Peptides) -> NDArray[np.bool_]:
    return np.abs(without_isotopes(first).masses() - without_isotopes(second).masses()) < _SAME_MASS


def _unshared(mz: NDArray[np.float64], charge: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Mark the peaks on which no fragment of another channel falls, nor its first isotope."""
    is_own = mz > 0
    for channel, other in zip(*np.nonzero(~np.eye(mz.shape[1], dtype=bool)), strict=True):
        own = mz[:, channel]
        for fragment in range(mz.shape[2]):
            for isotope in (0, ISOTOPE_SPACING):
                peak = mz[:, other, [fragment]] + isotope / charge[:, [fragment]]
                is_own[:, channel] &= np.abs(own - peak) > 1e-6 * SAME_PEAK_PPM * own
    return is_own
