"""Predict times on a run's own scale. No peptide's prediction has seen a calibrant of its fold."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pepcast.data.curves import fit_curve
from pepcast.search.ms1.calibration.imitation import imitated_times
from pepcast.search.ms1.calibration.residue_effects import residue_columns
from pepcast.search.ms1.fitting import ErrorMixture, cross_fit, fit_peak, ridge
from pepcast.search.ms1.space import SearchSpace

Rows = NDArray[np.int64]

# With fewer calibrants in a fold, tuning gains less than its time is worth.
_MIN_TO_TUNE = 600


class RetentionPredictor(Protocol):
    def fit(self, rows: Rows, rt: NDArray, *, tune: bool) -> Callable[[Rows], NDArray]:
        """Calibrate, or `tune`, on the times of rows of the search space; a few are false.

        The result gives NaN where it cannot predict.
        """


class Calibrants(NamedTuple):
    """Rows of the search space, and the times of the features that they match."""

    peptide: NDArray[np.int64]
    rt: NDArray[np.float64]

    def errors(self, predicted: NDArray) -> ErrorMixture:
        errors = self.rt - predicted[self.peptide]
        # Calibrants come from a window, so the false ones spread over less than the whole run.
        width = max(2 * float(np.quantile(np.abs(errors), 0.98)), 0.02 * float(np.ptp(self.rt)))
        return fit_peak(errors, max(width, 1e-6))

    def near(self, predicted: NDArray, sigmas: float = 3.0) -> "Calibrants":
        kept = np.abs(self.rt - predicted[self.peptide]) <= sigmas * self.errors(predicted).sigma
        return Calibrants(self.peptide[kept], self.rt[kept])


def predict_additive(
    space: SearchSpace, folds: NDArray[np.int64], calibrants: Calibrants
) -> NDArray[np.float64]:
    """Sum a coefficient for each residue, and bend the sum to the gradient."""
    # On the scale of ranks, false matches are uniform and any gradient is nearly straight.
    times = np.sort(calibrants.rt)
    ranks = np.searchsorted(times, calibrants.rt) / len(times)

    def design(rows: NDArray) -> NDArray:
        size = np.log(space.peptides.lengths[rows] / 15, dtype=np.float32)[:, None]
        return np.hstack([residue_columns(space, rows), 3 * size, np.full_like(size, 10)])

    def fit(columns: NDArray, used: NDArray[np.bool_]) -> NDArray:
        peak, weights = ErrorMixture(0.0, 0.2, 0.5, 1.0), np.ones(len(columns))
        for _ in range(25):
            coefficients = ridge(columns, ranks[used], weights, 1.0)
            residuals = ranks[used] - columns @ coefficients
            peak = peak.refit(residuals)
            weights = peak.posterior(residuals)
        return coefficients

    sums = cross_fit(design, folds, calibrants.peptide, fit)
    residuals = ranks - sums[calibrants.peptide]
    near = fit_peak(residuals, 1.0).posterior(residuals)
    predicted = np.empty(len(sums))
    for fold in np.unique(folds):
        used = _likeliest_half(near) & (folds[calibrants.peptide] != fold)
        curve = fit_curve(sums[calibrants.peptide[used]], calibrants.rt[used])
        predicted[folds == fold] = curve(sums[folds == fold])
    return predicted


class DeepTimes:
    """A network's times, calibrated for each fold on the others, and predicted when asked for."""

    def __init__(
        self,
        predictor: RetentionPredictor,
        space: SearchSpace,
        folds: NDArray[np.int64],
        calibrants: Calibrants,
        *,
        tune: bool,
    ) -> None:
        self._space, self._folds, self._predictors = space, folds, []
        for fold in range(folds.max() + 1):
            used = folds[calibrants.peptide] != fold
            tuned = tune and bool(used.sum() >= _MIN_TO_TUNE)
            predict = predictor.fit(calibrants.peptide[used], calibrants.rt[used], tune=tuned)
            self._predictors.append(predict)
        # NaN where there is none yet.
        self.times, self.is_predicted = np.full(len(folds), np.nan), np.zeros(len(folds), bool)

    def predict(self, rows: Rows) -> None:
        rows = rows[~self.is_predicted[rows]]
        for fold, predict in enumerate(self._predictors):
            if len(own := rows[self._folds[rows] == fold]):
                self.times[own] = predict(own)
        self.is_predicted[rows] = True

    def imitate(self, rows: Rows) -> None:
        """Give those not yet predicted a rough time, learned from the predicted of their fold."""
        rows, known = rows[~self.is_predicted[rows]], self.is_predicted & np.isfinite(self.times)
        for fold in range(len(self._predictors)):
            own, taught = (
                rows[self._folds[rows] == fold],
                np.flatnonzero(known & (self._folds == fold)),
            )
            if len(own) and len(taught):
                self.times[own] = imitated_times(self._space, taught, self.times[taught], own)


def blend_times(
    additive: NDArray, deep: NDArray, folds: NDArray[np.int64], calibrants: Calibrants
) -> NDArray[np.float64]:
    """Mix the two models in the share that fits best, and bend the mix to the gradient.

    So a network that does not know the chromatography does no harm.
    """
    shift, times = np.nan_to_num(deep - additive), np.empty(len(folds))
    for fold in range(folds.max() + 1):
        used = folds[calibrants.peptide] != fold
        peptide, rt = calibrants.peptide[used], calibrants.rt[used]
        mix = additive + _best_share(shift[peptide], rt - additive[peptide]) * shift
        times[folds == fold] = fit_curve(mix[peptide], rt)(mix[folds == fold])
    return times


def _likeliest_half(posterior: NDArray) -> NDArray[np.bool_]:
    """Mark what is likely true, and never less than half."""
    return posterior >= min(0.3, np.median(posterior))


def _best_share(offered: NDArray, needed: NDArray) -> float:
    """The share of the offered shifts that leaves the better half of the errors smallest."""
    shares = np.linspace(0, 1, 11)
    errors = np.sort(np.abs(needed - shares[:, None] * offered), axis=1)
    return float(shares[errors[:, : len(needed) // 2 + 1].sum(axis=1).argmin()])
