"""Missing intensities: filling them in, and proteins that a whole condition lacks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data.experiments.design import Design
from pepcast.quant.stats.comparisons import MIN_VALUES
from pepcast.quant.stats.groups import Groups, Matrix, Vector, group_sum, row_count, row_mean

# A run's detection limit is taken to be this quantile of its intensities.
_LIMIT_QUANTILE = 0.01
# An ion is steady in a condition if this share of its samples shows it: all, of up to four.
_STEADY_SHARE = 0.8
# One steady ion may vanish by chance, or be misidentified.
_MIN_STEADY_IONS = 2
# How often steady ions vanish is counted in up to so many classes of intensity, of so many ions.
_MOST_CLASSES, _MIN_IONS_IN_CLASS = 8, 100


class Absences(NamedTuple):
    """For each protein: its `levels`, filled in where one of two conditions lacks it.

    Such a protein has `ions` that are steady in the other, with so many `gaps`, and a `chance` that
    they would all vanish though nothing has changed. For the other proteins, these are 0.
    """

    levels: Matrix
    ions: NDArray[np.int64]
    gaps: NDArray[np.int64]
    chance: Vector


def fill_missing(
    intensity: Matrix, method: str, design: Design, proteins: Groups, floor: float
) -> Matrix:
    """Fill the NaN of an ion-by-run matrix. An ion that was never measured stays so."""
    if method == "ignore":
        return intensity
    if method == "limit":
        return _fill_absent_ions(intensity, design, proteins)
    value = floor if method == "floor" else np.nan_to_num(np.fmin.reduce(intensity), nan=floor)
    return np.where(np.isnan(intensity) & (row_count(intensity) > 0)[:, None], value, intensity)


def detection_limits(intensity: Matrix) -> Vector:
    measured = (run[np.isfinite(run)] for run in intensity.T)
    return np.array([np.quantile(run, _LIMIT_QUANTILE) if len(run) else np.nan for run in measured])


def find_absences(
    levels: Matrix, logs: Matrix, proteins: Groups, limits: Vector, pair: list[NDArray[np.bool_]]
) -> Absences:
    """Give an absent protein the level at which its steady ions would be at the detection limit.

    That is a bound: it is absent, so it is no higher. `logs` are the ions' log2 intensities.
    """
    filled, count = levels.copy(), len(levels)
    ions, gaps, chance = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    seen, totals = np.isfinite(logs), group_sum(logs, proteins)
    for lacking, showing in (pair, pair[::-1]):
        steady = np.flatnonzero(_is_steady(seen, showing))
        counts = np.bincount(proteins[steady], minlength=count)
        strays = row_count(totals[:, lacking])
        absent = (strays < MIN_VALUES) & (counts >= _MIN_STEADY_IONS)
        if not absent.any():
            continue
        own = absent[proteins[steady]]
        rows, owners = steady[own], np.unique(proteins[steady[own]], return_inverse=True)[1]
        strength = row_mean(logs[np.ix_(steady, showing)])
        times_seen = seen[np.ix_(steady, lacking)].sum(axis=1)
        # An ion of a protein that has fallen is that much weaker where it is looked for.
        level = row_mean(np.log2(levels[:, showing]))
        change = np.nan_to_num(row_mean(np.log2(levels[:, lacking])) - level)
        expected = strength + change[proteins[steady]]
        rates = _vanishing_rates(expected[~own], times_seen[~own], strength[own])
        rates = rates[strays[proteins[rows]], np.arange(len(rows))]
        chance[absent] = np.exp(np.bincount(owners, np.log(rates)))
        ions[absent] = counts[absent]
        gaps[absent] = np.bincount(owners, lacking.sum() - times_seen[own])
        # Going missing is no sign that an ion has risen.
        bounds = np.minimum(np.log2(limits[lacking]), strength[own, None])
        values = np.where(seen[np.ix_(rows, lacking)], logs[np.ix_(rows, lacking)], bounds)
        drop = group_sum(values - strength[own, None], owners) / counts[absent, None]
        filled[np.ix_(absent, lacking)] = 2 ** (level[absent, None] + drop)
    return Absences(filled, ions, gaps, chance)


def _is_steady(seen: NDArray[np.bool_], runs: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return seen[:, runs].sum(axis=1) >= max(_STEADY_SHARE * runs.sum(), MIN_VALUES)


def _vanishing_rates(strength: Vector, times_seen: NDArray, wanted: Vector) -> Matrix:
    """Row `k`: how often steady ions of each `wanted` strength are seen at most `k` times.

    Laplace's rule keeps a rate above 0.
    """
    classes = min(len(strength) // _MIN_IONS_IN_CLASS, _MOST_CLASSES)
    edges = np.quantile(strength, np.arange(1, classes) / classes) if classes > 1 else np.empty(0)
    members, size = np.searchsorted(edges, strength), len(edges) + 1
    vanished = np.array([np.bincount(members, times_seen <= k, size) for k in range(MIN_VALUES)])
    rates = (vanished + 1) / (np.bincount(members, minlength=size) + 2)
    return rates[:, np.searchsorted(edges, wanted)]


def _fill_absent_ions(intensity: Matrix, design: Design, proteins: Groups) -> Matrix:
    """Put the steady ions of a protein that a condition lacks at the detection limit there."""
    masks = design.masks()
    steady = np.any([_is_steady(np.isfinite(intensity), runs) for runs in masks], axis=0)
    steady &= np.bincount(proteins, steady)[proteins] >= _MIN_STEADY_IONS
    seen = group_sum(intensity, proteins)
    absent = np.zeros(seen.shape, bool)
    for runs in masks:
        absent[:, runs] = (row_count(seen[:, runs]) < MIN_VALUES)[:, None]
    value = np.minimum(detection_limits(intensity), row_mean(intensity)[:, None])
    return np.where(np.isnan(intensity) & absent[proteins] & steady[:, None], value, intensity)
