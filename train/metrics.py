"""The figures by which the models are judged."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import (
    matthews_corrcoef,
    mean_absolute_error,
    mean_squared_error,
    precision_recall_fscore_support,
    roc_auc_score,
)

Metrics = dict[str, float]


def retention_metrics(observed: NDArray, predicted: NDArray) -> Metrics:
    """`delta_t95` is twice the 95th percentile of the error, as a share of the 1-99% span."""
    errors = predicted - observed
    width = 2 * np.quantile(np.abs(errors), 0.95)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "n": len(errors),
            "pearson": _pearson(observed, predicted),
            "delta_t95": float(width / np.ptp(np.quantile(observed, [0.01, 0.99]))),
            "delta_t95_absolute": float(width),
            "iqr": float(np.ptp(np.quantile(errors, [0.25, 0.75]))),
            "mae": float(mean_absolute_error(observed, predicted)),
        }


def mobility_metrics(observed: NDArray, predicted: NDArray) -> Metrics:
    """Errors are shares of the observed cross section, and so of its 1/K0; `mae` is in Å²."""
    relative = np.abs(predicted / observed - 1)
    return {
        "n": len(relative),
        "pearson": _pearson(observed, predicted),
        "median_relative_error": float(np.median(relative)),
        "mean_relative_error": float(relative.mean()),
        "relative_error_95": float(np.quantile(relative, 0.95)),
        "mae": float(mean_absolute_error(observed, predicted)),
    }


def fragment_metrics(similarities: pd.DataFrame) -> Metrics:
    return {
        "n": int(similarities["pearson"].notna().sum()),
        "median_pcc": float(similarities["pearson"].median()),
        "mean_pcc": float(similarities["pearson"].mean()),
        "median_pcc_all_ions": float(similarities["pearson_all_ions"].median()),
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
    precision, recall, f1 = np.full((3, 2), np.nan)
    if decided.any():
        precision, recall, f1, _ = precision_recall_fscore_support(
            missed, called, labels=[False, True], zero_division=np.nan
        )
    return {
        "n": int(decided.sum()),
        "auc": area_under_roc(missed.astype(float), p_missed[decided]),
        "auc_unambiguous": area_under_roc(missed_share[plain], p_missed[plain]),
        "mcc": _mcc(missed, called),
        "f1": float(f1[1]),
        "sensitivity": float(recall[1]),
        "specificity": float(recall[0]),
        "ppv": float(precision[1]),
        "auc_by_share": area_under_roc(missed_share, p_missed),
        "brier": float(mean_squared_error(missed_share, p_missed)),
    }


def area_under_roc(share: NDArray, score: NDArray) -> float:
    """The AUC, where each example is positive with the weight `share`; NaN for one class."""
    if not (share > 0).any() or not (share < 1).any():
        return np.nan
    labels, scores, weights = _as_both_classes(share, score)
    return float(roc_auc_score(labels, scores, sample_weight=weights))


def best_cutoff(missed_share: NDArray, p_missed: NDArray) -> float:
    """The probability from which calling a site missed gives the highest MCC."""
    cutoffs = np.arange(5, 96) / 100
    labels, scores, weights = _as_both_classes(missed_share, p_missed)
    return float(max(cutoffs, key=lambda cutoff: _mcc(labels, scores >= cutoff, weights)))


def _as_both_classes(share: NDArray, score: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Count each example twice: as positive with the weight `share`, as negative with the rest."""
    labels = np.repeat([True, False], len(share))
    return labels, np.tile(score, 2), np.concatenate([share, 1 - share])


def _mcc(labels: NDArray, called: NDArray, weights: NDArray | None = None) -> float:
    """0 where either side has one class, of which scikit-learn would warn."""
    if labels.all() or not labels.any() or called.all() or not called.any():
        return 0.0
    return float(matthews_corrcoef(labels, called, sample_weight=weights))


def _pearson(observed: NDArray, predicted: NDArray) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.corrcoef(observed, predicted)[0, 1]) if len(observed) > 1 else np.nan
