"""Variances within conditions, and their moderation by empirical Bayes (Smyth 2004)."""

import numpy as np
from scipy import special

from pepcast.quant.stats.groups import Matrix, Vector, row_count, row_mean

# However alike the variances look, a row's own spread still counts.
_MAX_PRIOR_DF = 20.0
_MIN_ROWS_TO_MODERATE = 10
_ROWS_FOR_EACH_COVARIATE = 30
# The variance of true log variances around their trend: trigamma(5 / 2), for 5 prior degrees.
_USUAL_SCATTER = 0.5


def pooled_variance(conditions: list[Matrix]) -> tuple[Vector, Vector]:
    """Each row's variance within conditions (NaN if it has none), and its degrees of freedom."""
    squares = sum(np.nansum((part - row_mean(part)[:, None]) ** 2, axis=1) for part in conditions)
    df = np.sum([np.maximum(row_count(part) - 1.0, 0) for part in conditions], axis=0)
    return squares / np.where(df > 0, df, np.nan), df


def variance_prior(variance: Vector, df: Vector, covariates: Matrix) -> tuple[Vector, float]:
    """The variance expected of each row, and the degrees of freedom that this is worth."""
    usable = (variance > 1e-12) & np.isfinite(covariates).all(axis=1)
    if usable.sum() < _MIN_ROWS_TO_MODERATE:
        return np.ones(len(variance)), 0.0
    half_df = df[usable] / 2
    logs = np.log(variance[usable]) - special.digamma(half_df) + np.log(half_df)
    known = np.column_stack([np.ones(len(variance)), covariates])
    known = known[:, : max(usable.sum() // _ROWS_FOR_EACH_COVARIATE, 1)]
    # A variance from one degree of freedom says little of the trend.
    noise = special.polygamma(1, half_df)
    weights = 1 / (noise + _USUAL_SCATTER)
    root = np.sqrt(weights)
    slopes = np.linalg.lstsq(known[usable] * root[:, None], logs * root)[0]
    fitted = known[usable] @ slopes
    squares = (logs - fitted) ** 2 * len(logs) / (len(logs) - len(slopes))
    half_prior = _inverse_trigamma(np.average(squares - noise, weights=weights))
    trend = np.clip(known @ slopes, fitted.min(), fitted.max())
    return np.exp(trend + special.digamma(half_prior) - np.log(half_prior)), 2 * half_prior


def moderate(variance: Vector, df: Vector, covariates: Matrix) -> tuple[Vector, Vector]:
    """Draw each variance towards that which is usual for rows with such `covariates`."""
    prior, prior_df = variance_prior(variance, df, covariates)
    if prior_df == 0:
        return variance, df
    return (df * np.nan_to_num(variance) + prior_df * prior) / (df + prior_df), df + prior_df


def _inverse_trigamma(value: float) -> float:
    candidates = np.geomspace(_MAX_PRIOR_DF / 2, 0.05, 400)
    return float(np.interp(value, special.polygamma(1, candidates), candidates))


def median_cv(levels: np.ndarray, masks: list[np.ndarray]) -> float | None:
    """The median over proteins of the CV within conditions."""
    relative = [levels[:, runs] / row_mean(levels[:, runs])[:, None] for runs in masks]
    cvs = np.sqrt(pooled_variance(relative)[0])
    return round(float(np.nanmedian(cvs)), 4) if np.isfinite(cvs).any() else None
