"""From the intensities of peptide ions to those of proteins."""

import numpy as np
import pandas as pd

from pepcast.data.experiments.design import Design
from pepcast.quant.stats.groups import (
    Groups,
    Matrix,
    first_rows,
    group_mean,
    group_sum,
    row_count,
    row_mean,
)
from pepcast.quant.stats.t_test import pooled_variance, variance_prior
from pepcast.search.stats.maxlfq import maxlfq

_FIT_ROUNDS = 15
# Residuals beyond this many standard deviations count for less (Huber).
_HUBER = 1.345
# What the variance that is usual at an ion's intensity is worth, in degrees of freedom.
_USUAL_DF = 2
# Keeps a peptide whose replicates agree by chance from taking all the weight.
_MIN_CV = 0.02


def combine(
    intensity: Matrix, peptides: Groups, proteins: Groups, method: str, design: Design
) -> Matrix:
    """Turn an ion-by-run matrix into a protein-by-run one; both linear, NaN if missing."""
    if method == "fit":
        return _fit(np.log2(intensity), proteins, design)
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


def _fit(logs: Matrix, proteins: Groups, design: Design) -> Matrix:
    """Fit log intensity = ion + protein in run, robustly, trusting steady and strong ions more.

    An ion is steady if it follows its protein's other ions. Weighing it by the agreement of its
    replicates would hide real spread from the test.
    """
    logs = _comparable(logs, proteins, design)
    ion = row_mean(logs)[:, None]
    within = pooled_variance([logs[:, runs] for runs in design.masks()])
    usual = variance_prior(*within, np.hstack([ion, ion**2]))[0]
    weights = np.where(np.isnan(logs), np.nan, 1 / usual[:, None])
    for _ in range(_FIT_ROUNDS):
        total = group_sum(weights, proteins)
        profile = group_sum((logs - ion) * weights, proteins) / total
        rest = logs - profile[proteins]
        ion = (row_mean(rest * weights) / row_mean(weights))[:, None]
        # An ion that makes up most of the fit cannot stray from it.
        df = (row_count(logs) - 1) * (1 - row_mean(weights / total[proteins]))
        squares = np.nansum((rest - ion) ** 2, axis=1)
        variance = ((_USUAL_DF * usual + squares) / (_USUAL_DF + df))[:, None]
        weights = 1 / variance / np.maximum(np.abs(rest - ion) / (_HUBER * np.sqrt(variance)), 1)
    return 2**profile * group_sum(2**ion, proteins)


def _comparable(logs: Matrix, proteins: Groups, design: Design) -> Matrix:
    """Blank the ions of one condition alone, if their protein has others: they hold no ratio."""
    spans = np.sum([row_count(logs[:, runs]) > 0 for runs in design.masks()], axis=0) > 1
    has_others = np.bincount(proteins, spans)[proteins] > 0
    return np.where((spans | ~has_others)[:, None], logs, np.nan)
