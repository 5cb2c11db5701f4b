"""A measured library from identified spectra, and its times on the scale of a predicted one."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.alignment import MIN_SHARED_PEPTIDES, mapping_curve
from pepcast.data.identifications.annotate import MIN_IONS
from pepcast.data.identifications.dpmscore import dpmscore_filter, replicate_groups
from pepcast.data.identifications.ions import ion_keys
from pepcast.data.libraries.entries import COLUMNS
from pepcast.data.libraries.library import Library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError


def consensus_library(psms: Library) -> Library:
    """Give each precursor the mean of the spectra that dpMScore keeps, and its median time."""
    table = psms.precursors
    usable = (np.diff(psms.offsets) > 0) & (table["charge"] > 0).to_numpy()
    if not usable.any():
        raise InputError(
            "The identifications have no fragment intensities to build a measured library from. "
            "Give their runs with --spectra."
        )
    kept = _commonest_condition(dpmscore_filter(psms.take(usable)))
    group = kept.precursors.groupby(["peptide", "charge"], sort=False).ngroup().to_numpy()
    library = _averaged(kept, group)
    # A spectrum that is poor, or absent, still has a time and proteins.
    named = table.replace({"proteins": "", "genes": ""}, None).groupby("peptide", sort=False)
    known = named.agg({"rt": "median", "proteins": "first", "genes": "first"})
    precursors = library.precursors[["peptide", "charge", "mz", "decoy"]].join(known, on="peptide")
    mobility = table.groupby(["peptide", "charge"], sort=False)["ion_mobility"].median()
    precursors = precursors.join(mobility, on=["peptide", "charge"])
    precursors = precursors.fillna({"proteins": "", "genes": ""})
    library = replace(library, precursors=precursors[COLUMNS].astype(table[COLUMNS].dtypes))
    library = library.take(np.diff(library.offsets) >= MIN_IONS)
    names = _names(table)
    lost = names[~names.isin(_names(library.precursors))].unique()
    ledger.skip("the measured library", f"under {MIN_IONS} fragments are measured", lost)
    if len(library) == 0:
        raise InputError(f"No identified precursor has {MIN_IONS} fragments to put in a library.")
    return library


def on_scale_of(measured: Library, predicted_rt: NDArray, rt_scale: str) -> Library:
    """Map the measured times onto the scale of `predicted_rt`, which has one for each precursor.

    A precursor with no measured time gets the predicted one, as all do if no curve can be fitted.
    """
    times = measured.precursors["rt"].to_numpy()
    curve = mapping_curve(times, predicted_rt)
    if curve is None and not np.isnan(times).all():
        ledger.warn(
            f"The measured times are under {MIN_SHARED_PEPTIDES}, or do not follow the predicted "
            "ones, so the library has predicted times throughout. For another chromatography, "
            "fine-tune the RT model first."
        )
    rt = predicted_rt if curve is None else np.where(np.isnan(times), predicted_rt, curve(times))
    return replace(measured, precursors=measured.precursors.assign(rt=rt), rt_scale=rt_scale)


def _names(table: pd.DataFrame) -> pd.Series:
    return table["peptide"] + "/" + table["charge"].astype("str")


def _commonest_condition(psms: Library) -> Library:
    """Spectra of different instruments or energies are not averaged: the most numerous stay."""
    condition = replicate_groups(psms.precursors)
    table = psms.precursors.assign(rank=np.bincount(condition)[condition] * len(psms) - condition)
    best = table.groupby(["peptide", "charge"], sort=False)["rank"].transform("max")
    return psms.take((table["rank"] == best).to_numpy())


def _averaged(psms: Library, group: NDArray[np.int64]) -> Library:
    """Average the ions that at least half of a group's spectra hold; the base peak becomes 1."""
    owner, intensity = ragged.row_of_each(psms.offsets), psms.fragments.intensity.astype(np.float64)
    shares = intensity / np.bincount(owner, intensity)[owner]
    keys, first, ion, seen = np.unique(
        ion_keys(psms.fragments, group[owner]),
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    sizes = np.bincount(group)
    common = 2 * seen >= sizes[keys >> 32]
    sums, row = np.bincount(ion, shares)[common], keys[common] >> 32
    offsets = ragged.offsets_from_lengths(np.bincount(row, minlength=len(sizes)))
    heights = (sums / ragged.reduce_rows(np.maximum, sums, offsets)[row]).astype(np.float32)
    precursors = psms.precursors.iloc[np.unique(group, return_index=True)[1]]
    fragments = replace(psms.fragments.take(first[common]), intensity=heights)
    return Library(precursors.reset_index(drop=True), fragments, offsets, psms.rt_scale)
