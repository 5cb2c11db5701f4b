"""Student's and the moderated t-test, for each row of a matrix."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pepcast.quant.stats.groups import Matrix, row_count, row_mean

Vector = NDArray[np.float64]

# However alike the variances look, a row's own spread keeps a say.
_MAX_PRIOR_DF = 20.0
_MIN_ROWS_TO_MODERATE = 10
_ROWS_FOR_EACH_COVARIATE = 30


def t_test(
    treated: Matrix, control: Matrix, *, covariates: Matrix | None = None, margin: float = 0
) -> Vector:
    """Two-sided p-values that the means differ by more than `margin`, given two values of each.

    With `covariates` (a row for each row), variances are moderated: drawn towards the variance
    that is usual for rows with such covariates (Smyth 2004; the margin: McCarthy and Smyth 2009).
    """
    variance, df = pooled_variance([treated, control])
    if covariates is not None:
        variance, df = _moderate(variance, df, covariates)
    counts = np.array([row_count(treated), row_count(control)])
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(variance * (1 / counts).sum(axis=0))
        distance = np.abs(row_mean(treated) - row_mean(control))
        p = special.stdtr(df, (margin - distance) / error)
        p += special.stdtr(df, -(margin + distance) / error)
    # Replicates that agree exactly were filled in or counted: they show no spread to test against.
    has_spread = error > 1e-9 * np.abs(row_mean(control))
    return np.where(has_spread & (counts.min(axis=0) >= 2), p, np.nan)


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
    weights = 1 / (noise + 0.5)
    root = np.sqrt(weights)
    slopes = np.linalg.lstsq(known[usable] * root[:, None], logs * root)[0]
    fitted = known[usable] @ slopes
    squares = (logs - fitted) ** 2 * len(logs) / (len(logs) - len(slopes))
    half_prior = _inverse_trigamma(np.average(squares - noise, weights=weights))
    trend = np.clip(known @ slopes, fitted.min(), fitted.max())
    return np.exp(trend + special.digamma(half_prior) - np.log(half_prior)), 2 * half_prior


def _moderate(variance: Vector, df: Vector, covariates: Matrix) -> tuple[Vector, Vector]:
    prior, prior_df = variance_prior(variance, df, covariates)
    if prior_df == 0:
        return variance, df
    return (df * np.nan_to_num(variance) + prior_df * prior) / (df + prior_df), df + prior_df


def _inverse_trigamma(value: float) -> float:
    candidates = np.geomspace(_MAX_PRIOR_DF / 2, 0.05, 400)
    return float(np.interp(value, special.polygamma(1, candidates), candidates))


def median_cv(levels: np.ndarray, masks: list[np.ndarray]) -> float | None:
    relative = [levels[:, runs] / row_mean(levels[:, runs])[:, None] for runs in masks]
    cvs = np.sqrt(pooled_variance(relative)[0])
    return round(float(np.nanmedian(cvs)), 4) if np.isfinite(cvs).any() else None
