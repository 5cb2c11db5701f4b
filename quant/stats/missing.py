"""Fill in missing intensities."""

import numpy as np

from pepcast.data.experiments.design import Design
from pepcast.quant.stats.groups import Groups, Matrix, group_sum, row_count, row_mean

# A run's detection limit is taken to be this quantile of its intensities.
_LIMIT_QUANTILE = 0.01


def fill_missing(
    intensity: Matrix, method: str, design: Design, proteins: Groups, floor: float
) -> Matrix:
    """Fill the NaN of an ion-by-run matrix. An ion that was never measured stays so."""
    if method == "ignore":
        return intensity
    if method == "limit":
        return _fill_absent(intensity, design, proteins)
    value = floor if method == "floor" else np.nan_to_num(np.fmin.reduce(intensity), nan=floor)
    return np.where(np.isnan(intensity) & (row_count(intensity) > 0)[:, None], value, intensity)


def _fill_absent(intensity: Matrix, design: Design, proteins: Groups) -> Matrix:
    """Put a protein that a condition lacks at the detection limit there.

    It takes two ions that some other condition shows in every run: one goes missing by chance.
    """
    masks = design.masks()
    complete = np.any([row_count(intensity[:, runs]) == runs.sum() for runs in masks], axis=0)
    complete &= np.bincount(proteins, complete)[proteins] >= 2
    seen = group_sum(intensity, proteins)
    absent = np.zeros(seen.shape, bool)
    for runs in masks:
        absent[:, runs] = (row_count(seen[:, runs]) < 2)[:, None]
    limit = np.nanquantile(intensity, _LIMIT_QUANTILE, axis=0)
    # Going missing is no sign that an ion has risen.
    value = np.minimum(limit, row_mean(intensity)[:, None])
    return np.where(np.isnan(intensity) & absent[proteins] & complete[:, None], value, intensity)
