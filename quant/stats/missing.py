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

    Such a protein has `ions` that are steady in the other, and a `chance` that they would all
    vanish though nothing has changed. For the other proteins, both are 0.
    """

    levels: Matrix
    ions: NDArray[np.int64]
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
    ions, chance = np.zeros(count, np.int64), np.zeros(count)
    for lacking, showing in (pair, pair[::-1]):
        steady = np.flatnonzero(_is_steady(logs, showing))
        owners, strength = proteins[steady], row_mean(logs[np.ix_(steady, showing)])
        counts = np.bincount(owners, minlength=count)
        absent = (row_count(levels[:, lacking]) < MIN_VALUES) & (counts >= _MIN_STEADY_IONS)
        if not absent.any():
            continue
        own = absent[owners]
        vanished = np.isfinite(logs)[np.ix_(steady, lacking)].sum(axis=1) < MIN_VALUES
        rates = _vanishing_rates(strength[~own], vanished[~own], strength[own])
        chance[absent] = np.exp(np.bincount(owners[own], np.log(rates), count))[absent]
        ions[absent] = counts[absent]
        # Going missing is no sign that an ion has risen.
        drops = np.minimum(np.log2(limits[lacking]) - strength[own, None], 0)
        drop = (
            group_sum(drops, np.unique(owners[own], return_inverse=True)[1]) / counts[absent, None]
        )
        bound = 2 ** (row_mean(np.log2(levels[np.ix_(absent, showing)]))[:, None] + drop)
        measured = levels[np.ix_(absent, lacking)]
        filled[np.ix_(absent, lacking)] = np.where(np.isnan(measured), bound, measured)
    return Absences(filled, ions, chance)


def _is_steady(values: Matrix, runs: NDArray[np.bool_]) -> NDArray[np.bool_]:
    least = max(_STEADY_SHARE * runs.sum(), MIN_VALUES)
    return np.isfinite(values)[:, runs].sum(axis=1) >= least


def _vanishing_rates(strength: Vector, vanished: NDArray[np.bool_], wanted: Vector) -> Vector:
    """How often steady ions of each `wanted` strength vanish; never 0, by Laplace's rule."""
    classes = min(len(strength) // _MIN_IONS_IN_CLASS, _MOST_CLASSES)
    edges = np.quantile(strength, np.arange(1, classes) / classes) if classes > 1 else np.empty(0)
    members, size = np.searchsorted(edges, strength), len(edges) + 1
    rates = (np.bincount(members, vanished, size) + 1) / (np.bincount(members, minlength=size) + 2)
    return rates[np.searchsorted(edges, wanted)]


def _fill_absent_ions(intensity: Matrix, design: Design, proteins: Groups) -> Matrix:
    """Put the steady ions of a protein that a condition lacks at the detection limit there."""
    masks = design.masks()
    steady = np.any([_is_steady(intensity, runs) for runs in masks], axis=0)
    steady &= np.bincount(proteins, steady)[proteins] >= _MIN_STEADY_IONS
    seen = group_sum(intensity, proteins)
    absent = np.zeros(seen.shape, bool)
    for runs in masks:
        absent[:, runs] = (row_count(seen[:, runs]) < MIN_VALUES)[:, None]
    value = np.minimum(detection_limits(intensity), row_mean(intensity)[:, None])
    return np.where(np.isnan(intensity) & absent[proteins] & steady[:, None], value, intensity)
