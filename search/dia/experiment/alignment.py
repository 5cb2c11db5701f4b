"""Put the times, or the mobilities, that different runs measured on one scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data.calibration import Curve, fit_curve

# Precursors that a curve needs, and as many as improve it.
_FEWEST_SHARED, _MOST_SHARED = 20, 3_000
_MEDIANS_AT_ONCE = 10_000


class Observed(NamedTuple):
    """One run's values for some of the precursors, which are numbered from 0."""

    precursors: NDArray[np.integer]
    values: NDArray[np.floating]


def consensus(runs: Sequence[Observed], predicted: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each precursor's median over the runs, on the scale of the run with most values.

    A run is aligned on the precursors that it shares with those before it. A fraction that shares
    too few is aligned by way of the `predicted` values, and failing that is left out.
    """
    runs = sorted(runs, key=lambda run: -np.isfinite(run.values).sum())
    aligned = np.full((len(predicted), len(runs)), np.nan, np.float32)
    reference = np.full(len(predicted), np.nan)
    for column, (precursors, values) in enumerate(runs):
        if column:
            curve = curve_between(values, reference[precursors]) or curve_between(
                values, rescaled(predicted, reference)[precursors]
            )
            if curve is None:
                continue
            values = curve(values)
        aligned[precursors, column] = values
        known = reference[precursors]
        reference[precursors] = np.where(np.isnan(known), values, known)
    seen = np.flatnonzero(np.isfinite(reference))
    for rows in np.array_split(seen, len(seen) // _MEDIANS_AT_ONCE + 1):
        reference[rows] = np.nanmedian(aligned[rows], axis=1) if len(rows) else np.nan
    return reference


def rescaled(values: NDArray[np.float64], measured: NDArray[np.float64]) -> NDArray[np.float64]:
    """`values` on the scale of `measured`, which has some of them; NaN if it has too few."""
    curve = curve_between(values, measured)
    return np.full(len(values), np.nan) if curve is None else curve(values)


def curve_between(x: NDArray[np.floating], y: NDArray[np.floating]) -> Curve | None:
    shared = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(shared) < _FEWEST_SHARED:
        return None
    shared = shared[:: -(-len(shared) // _MOST_SHARED)]
    return fit_curve(x[shared], y[shared])
