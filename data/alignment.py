"""Put the times, or the mobilities, that different runs measured on one scale."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data.curves import Curve, fit_curve

# Peptides that a curve needs, and as many as improve it.
MIN_SHARED_PEPTIDES, _MOST_SHARED = 20, 3_000
# Runs that scatter by more than this share of the gradient differ in their chemistry.
_WIDEST_SCATTER = 0.08
_MEDIANS_AT_ONCE = 10_000


class Observed(NamedTuple):
    """One run's values for some of the peptides or precursors, which are numbered from 0."""

    precursors: NDArray[np.integer]
    values: NDArray[np.floating]


def curve_between(x: NDArray[np.floating], y: NDArray[np.floating]) -> Curve | None:
    """Fit one scale to the other; None if too few peptides have both."""
    shared = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(shared) < MIN_SHARED_PEPTIDES:
        return None
    shared = shared[np.lexsort((y[shared], x[shared]))][:: -(-len(shared) // _MOST_SHARED)]
    return fit_curve(x[shared], y[shared])


def mapping_curve(times: NDArray[np.floating], reference: NDArray[np.floating]) -> Curve | None:
    """Like `curve_between`, but None also if the peptides elute in another order."""
    if (curve := curve_between(times, reference)) is None:
        return None
    span = np.ptp(np.nanquantile(reference[np.isfinite(times)], [0.01, 0.99]))
    return curve if curve.spread < _WIDEST_SCATTER * span else None


def rescaled(values: NDArray[np.float64], measured: NDArray[np.float64]) -> NDArray[np.float64]:
    """`values` on the scale of `measured`, which has some of them; NaN if it has too few."""
    curve = curve_between(values, measured)
    return np.full(len(values), np.nan) if curve is None else curve(values)


def aligned_groups(
    runs: Sequence[Observed],
    count: int,
    fit: Callable[[NDArray, NDArray], Curve | None] = mapping_curve,
    predicted: NDArray[np.float64] | None = None,
) -> Iterator[dict[int, Callable[[NDArray], NDArray]]]:
    """Yield the runs that share a scale, each with what maps it onto the first, the largest.

    A run joins through any that have joined before it, as neighbouring fractions do, and failing
    that by way of the `predicted` values of the `count` peptides.
    """
    sizes = [(-np.isfinite(run.values).sum(), np.nansum(run.values)) for run in runs]
    waiting = sorted((i for i, size in enumerate(sizes) if size[0]), key=sizes.__getitem__)

    def next_to_join(reference: NDArray[np.float64]) -> tuple[int, Curve] | None:
        curves = ((i, fit(runs[i].values, reference[runs[i].precursors])) for i in waiting)
        return next(((i, curve) for i, curve in curves if curve), None)

    while waiting:
        group: dict[int, Callable[[NDArray], NDArray]] = {}
        reference = np.full(count, np.nan)
        joining: tuple[int, Callable[[NDArray], NDArray]] | None = waiting[0], np.asarray
        while joining:
            run, group[run] = joining
            waiting.remove(run)
            precursors, values = runs[run]
            known = reference[precursors]
            reference[precursors] = np.where(np.isnan(known), group[run](values), known)
            joining = next_to_join(reference)
            if not joining and waiting and predicted is not None:
                joining = next_to_join(rescaled(predicted, reference))
        yield group


def consensus(runs: Sequence[Observed], predicted: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each precursor's median over the runs that can be aligned to the one with most values."""
    group = next(aligned_groups(runs, len(predicted), curve_between, predicted), {})
    aligned = np.full((len(predicted), len(group)), np.nan, np.float32)
    for column, (run, curve) in enumerate(group.items()):
        aligned[runs[run].precursors, column] = curve(runs[run].values)
    medians = np.full(len(predicted), np.nan)
    seen = np.flatnonzero(np.isfinite(aligned).any(axis=1))
    for start in range(0, len(seen), _MEDIANS_AT_ONCE):
        rows = seen[start : start + _MEDIANS_AT_ONCE]
        medians[rows] = np.nanmedian(aligned[rows], axis=1)
    return medians
