"""The figures by which the models are judged."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged

Metrics = dict[str, float]


def retention_metrics(observed: NDArray, predicted: NDArray) -> Metrics:
    """`delta_t95` is twice the 95th percentile of the error, as a share of the 1-99% span."""
    errors = predicted - observed
    width = 2 * np.quantile(np.abs(errors), 0.95)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "n": len(errors),
            "pearson": float(np.corrcoef(observed, predicted)[0, 1]) if len(errors) > 1 else np.nan,
            "delta_t95": float(width / np.ptp(np.quantile(observed, [0.01, 0.99]))),
            "delta_t95_absolute": float(width),
            "iqr": float(np.ptp(np.quantile(errors, [0.25, 0.75]))),
            "mae": float(np.abs(errors).mean()),
        }


def spectrum_similarities(
    observed: NDArray, predicted: NDArray, offsets: NDArray[np.int64]
) -> pd.DataFrame:
    """Compare spectra that are rows of flat intensities. NaN where nothing was observed."""

    def total(values: NDArray) -> NDArray:
        return ragged.reduce_rows(np.add, values, offsets)

    x, y = observed.astype(np.float64), predicted.astype(np.float64)
    xx, yy, xy, sum_x, sum_y = map(total, (x * x, y * y, x * y, x, y))
    count = np.maximum(np.diff(offsets), 1)
    spread_x, spread_y = xx - sum_x**2 / count, yy - sum_y**2 / count
    pearson = (xy - sum_x * sum_y / count) / np.sqrt(np.maximum(spread_x * spread_y, 1e-300))
    dot = np.clip(xy / np.sqrt(np.maximum(xx * yy, 1e-300)), 0, 1)
    table = pd.DataFrame(
        {
            "pearson": pearson.clip(-1, 1),
            "dot": dot,
            "spectral_angle": 1 - np.arccos(dot) * 2 / np.pi,
        }
    )
    table.loc[spread_x <= 1e-12 * xx] = np.nan
    return table


def fragment_metrics(similarities: pd.DataFrame) -> Metrics:
    return {
        "n": int(similarities["pearson"].notna().sum()),
        "median_pcc": float(similarities["pearson"].median()),
        "mean_pcc": float(similarities["pearson"].mean()),
        "median_dot": float(similarities["dot"].median()),
        "median_spectral_angle": float(similarities["spectral_angle"].median()),
    }


def cleavage_metrics(missed_share: NDArray, p_missed: NDArray, cutoff: float) -> Metrics:
    """A site counts as missed if most of its peptides span it; an even split has no class.

    `auc_unambiguous` leaves out every site that was seen both ways.
    `auc_by_share` and `brier` take every site, with its missed share as the label.
    """
    decided, plain = missed_share != 0.5, np.isin(missed_share, (0, 1))
    missed, called = missed_share[decided] > 0.5, p_missed[decided] >= cutoff
    tp, fp, fn, tn = (
        np.array((a & b).sum(), np.float64) for a in (called, ~called) for b in (missed, ~missed)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "n": int(decided.sum()),
            "auc": area_under_roc(missed.astype(float), p_missed[decided]),
            "auc_unambiguous": area_under_roc(missed_share[plain], p_missed[plain]),
            "mcc": float(_mcc(tp, fp, fn, tn)),
            "f1": float(2 * tp / (2 * tp + fp + fn)),
            "sensitivity": float(tp / (tp + fn)),
            "specificity": float(tn / (tn + fp)),
            "ppv": float(tp / (tp + fp)),
            "auc_by_share": area_under_roc(missed_share, p_missed),
            "brier": float(np.mean((p_missed - missed_share) ** 2)),
        }


def area_under_roc(share: NDArray, score: NDArray) -> float:
    """The AUC, where each example is positive with the weight `share`; NaN for one class."""
    _, rank = np.unique(score, return_inverse=True)
    positive, negative = np.bincount(rank, share), np.bincount(rank, 1 - share)
    pairs = positive.sum() * negative.sum()
    return float(positive @ (np.cumsum(negative) - negative / 2) / pairs) if pairs else np.nan


def best_cutoff(missed_share: NDArray, p_missed: NDArray) -> float:
    """The probability from which calling a site missed gives the highest MCC."""
    cutoffs = np.arange(5, 96) / 100
    called = p_missed >= cutoffs[:, None]
    counts = [a @ b for a in (called, ~called) for b in (missed_share, 1 - missed_share)]
    return float(cutoffs[np.argmax(_mcc(*counts))])


def _mcc(tp: NDArray, fp: NDArray, fn: NDArray, tn: NDArray) -> NDArray:
    product = (tp + fp) * (tp + fn) * (tn + fp) * (tn + fn)
    return np.asarray((tp * tn - fp * fn) / np.sqrt(np.maximum(product, 1e-12)))
