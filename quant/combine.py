"""From the intensities of peptide ions to those of proteins."""

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray

from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.stats.comparisons import MIN_VALUES, noise_model
from pepcast.quant.stats.groups import (
    Groups,
    Matrix,
    Vector,
    first_rows,
    group_mean,
    group_sum,
    row_count,
    row_mean,
    rows_by_group,
    sum_of_parts,
)
from pepcast.quant.stats.linear_model import fit_rows
from pepcast.quant.stats.variances import pooled_variance, variance_prior
from pepcast.search.stats.maxlfq import maxlfq

_FIT_ROUNDS = 15
# Residuals beyond this many standard deviations count for less (Huber).
_HUBER = 1.345
# What the variance that is usual at an ion's intensity is worth, in degrees of freedom.
_USUAL_DF = 2
# Keeps a peptide whose replicates agree by chance from taking all the weight.
_MIN_CV = 0.02
# Keeps a run without any ion from dividing by zero.
_TINY = 1e-100


def combine(
    intensity: Matrix, peptides: Groups, proteins: Groups, method: str, design: Design
) -> Matrix:
    """Turn an ion-by-run matrix into a protein-by-run one; both linear, NaN if missing."""
    if method == "fit":
        return _fit(intensity, proteins, design)
    if method == "maxlfq":
        return maxlfq(pd.DataFrame(intensity), proteins).to_numpy()
    intensity, proteins = group_sum(intensity, peptides), proteins[first_rows(peptides)]
    if method in ("mean_ratio", "variance_weighted", "regression"):
        return _mean_ratio(intensity, proteins, method, design)
    if method == "top3":
        strength = pd.Series(np.nansum(intensity, axis=1))
        rank = strength.groupby(proteins).rank(method="first", ascending=False).to_numpy()
        intensity = np.where(rank[:, None] <= 3, intensity, np.nan)
    # iBAQ and the methods from PSMs start from the sum too.
    return group_sum(intensity, proteins)


def peptide_levels(ions: Ions) -> tuple[pd.DataFrame, Matrix]:
    """Each `peptide` with its `protein` and `genes`, in order of protein, and its ions' sum."""
    table = ions.table.rename(columns={"proteins": "protein"})[["peptide", "protein", "genes"]]
    peptides = table.groupby(["protein", "peptide"]).ngroup().to_numpy(np.int64)
    return table.iloc[first_rows(peptides)], sum_of_parts(ions.intensity, peptides)


def _mean_ratio(intensity: Matrix, proteins: Groups, method: str, design: Design) -> Matrix:
    """Average the peptides' ratios to their means in the control, on the scale of their sum."""
    reference = row_mean(intensity[:, design.is_in(design.control)])[:, None]
    weights = np.ones_like(reference)
    if method == "regression":
        # The least-squares slope of a run on the control, through the origin.
        weights = reference**2
    elif method == "variance_weighted":
        parts = [intensity[:, runs] for runs in design.masks()]
        squared_cv = pooled_variance([part / row_mean(part)[:, None] for part in parts])[0]
        weights = 1 / np.maximum(np.nan_to_num(squared_cv, nan=1.0), _MIN_CV**2)[:, None]
    return group_mean(intensity / reference, weights, proteins) * group_sum(reference, proteins)


def _fit(intensity: Matrix, proteins: Groups, design: Design) -> Matrix:
    """Fit log intensity = ion + protein in run, robustly, trusting steady and strong ions more.

    An ion is steady if it follows its protein's other ions. Weighing it by the agreement of its
    replicates would hide real spread from the test.
    """
    logs = np.log2(intensity, order="C")
    logs[~_comparable(logs, proteins, design)] = np.nan
    level = row_mean(logs)[:, None]
    noise = fit_rows(logs, noise_model(design))
    usual = variance_prior(noise.variance, noise.df, np.hstack([level, level**2]))[0]
    return _fit_proteins(logs, usual, proteins)


def _comparable(logs: Matrix, proteins: Groups, design: Design) -> NDArray[np.bool_]:
    """An ion of one condition alone holds no ratio, and counts only if its protein has no other.

    It counts too where the whole protein is in one condition alone, but for a stray value.
    """
    masks, seen = design.masks(), np.isfinite(logs)
    spans = np.sum([seen[:, runs].any(axis=1) for runs in masks], axis=0) > 1
    totals = group_sum(logs, proteins)
    present = [row_count(totals[:, runs]) >= min(runs.sum(), MIN_VALUES) for runs in masks]
    has_ratios = (np.bincount(proteins, spans) > 0) & (np.sum(present, axis=0) > 1)
    return spans | ~has_ratios[proteins]


def _fit_proteins(logs: Matrix, usual: Vector, proteins: Groups) -> Matrix:
    order, offsets = rows_by_group(proteins)
    levels = np.full((len(offsets) - 1, logs.shape[1]), np.nan)
    has_values = row_count(logs) > 0
    for protein, rows in enumerate(np.split(order, offsets[1:-1])):
        rows = rows[has_values[rows]]
        values = logs[rows]
        seen = np.isfinite(values)
        values[~seen] = 0
        profile, ions = np.empty(logs.shape[1]), values.sum(axis=1) / seen.sum(axis=1)
        _fit_protein(values, seen, usual[rows], seen / usual[rows, None], profile, ions)
        levels[protein] = np.where(seen.any(axis=0), 2**profile * (2**ions).sum(), np.nan)
    return levels


# Free to reorder its sums, which lets them run on vectors; no NaN gets in here.
@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _fit_protein(
    logs: Matrix, seen: NDArray, usual: Vector, weights: Matrix, profile: Vector, ions: Vector
) -> None:
    """Refine each run's and each ion's part of `logs`, and the weights, which are 0 if not seen."""
    runs = len(profile)
    total = np.empty(runs)
    for _ in range(_FIT_ROUNDS):
        for run in range(runs):
            profile[run], total[run] = 0.0, _TINY
        for ion in range(len(ions)):
            for run in range(runs):
                total[run] += weights[ion, run]
                profile[run] += weights[ion, run] * (logs[ion, run] - ions[ion])
        for run in range(runs):
            profile[run] /= total[run]
        for ion in range(len(ions)):
            count = rest = weight = leverage = squares = 0.0
            for run in range(runs):
                count += seen[ion, run]
                rest += weights[ion, run] * (logs[ion, run] - profile[run])
                weight += weights[ion, run]
                leverage += weights[ion, run] / total[run]
            level = ions[ion] = rest / weight
            for run in range(runs):
                squares += seen[ion, run] * (logs[ion, run] - profile[run] - level) ** 2
            # An ion that makes up most of the fit cannot stray from it.
            df = (count - 1) * (1 - leverage / count)
            variance = (_USUAL_DF * usual[ion] + squares) / (_USUAL_DF + df)
            bound = _HUBER * np.sqrt(variance)
            for run in range(runs):
                distance = max(abs(logs[ion, run] - profile[run] - level), bound)
                weights[ion, run] = seen[ion, run] * bound / (variance * distance)
