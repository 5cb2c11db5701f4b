"""Retention times, on the model's scale or on the user's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.curves import (
    FEWEST_FOR_A_CURVE,
    Curve,
    fit_curve,
    inlier_weights,
    robust_spread,
)
from pepcast.models.encoding import encode_peptides, unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.engine import Engine

MIN_CALIBRANTS = 5
# With fewer, a blend of the conditions would follow the noise.
_MIN_TO_BLEND = 30


@dataclass(frozen=True)
class RtCalibration:
    """A blend of the model's conditions, and the curve from it to the user's times."""

    weights: NDArray[np.float64]
    curve: Curve
    scale: str = "minutes"

    def __call__(self, outputs: NDArray) -> NDArray[np.float64]:
        return self.curve((outputs * self.weights).sum(axis=1))

    @property
    def summary(self) -> dict[str, object]:
        return {"scale": self.scale, "spread": self.curve.spread}

    def sentence(self) -> str:
        return f"Times are calibrated, to within {self.curve.spread:.3g} (SD)."


def predict_retention(
    model: Model,
    peptides: Peptides,
    settings: PredictSettings,
    calibration: RtCalibration | None = None,
) -> NDArray[np.float64]:
    """Predict a time for each peptide; NaN for one that the model cannot take."""
    return (calibration or own_calibration(model))(condition_outputs(model, peptides, settings))


def own_calibration(model: Model, condition: int = 0) -> RtCalibration:
    """The scale of one of the model's own conditions. The shipped model's default is iRT."""
    own = model.card.conditions[condition]
    weights = np.eye(len(model.card.conditions))[condition]
    return RtCalibration(weights, own.curve, own.rt_scale or "unknown")


def condition_outputs(model: Model, peptides: Peptides, settings: PredictSettings) -> NDArray:
    """The network's (peptides, conditions) standardised times."""
    usable = unusable_reasons(peptides) == ""
    examples = encode_peptides(peptides if usable.all() else peptides.take(usable))
    outputs = np.full((len(peptides), len(model.card.conditions)), np.nan)
    outputs[usable] = Engine.prepare(model.network, settings).outputs(examples, outputs.shape[1])
    return outputs


def calibrate_retention(
    model: Model, peptides: Peptides, rt: NDArray, settings: PredictSettings
) -> RtCalibration:
    """Fit to peptides with measured times, some of which may be false."""
    return fit_calibration(condition_outputs(model, peptides, settings), rt)


def fit_calibration(outputs: NDArray, rt: NDArray) -> RtCalibration:
    """Calibrate `condition_outputs`. Raises ValueError for too few usable peptides."""
    known = np.isfinite(outputs[:, 0]) & np.isfinite(rt)
    outputs, rt = outputs[known], np.asarray(rt, np.float64)[known]
    conditions = outputs.shape[1]
    # Start from the model's default, unless another condition or their mean fits better.
    starts = [*np.eye(conditions), np.full(conditions, 1 / conditions)][: 2 * conditions - 1]
    if len(rt) < FEWEST_FOR_A_CURVE:
        # One of many conditions would fit so few by chance.
        starts = starts[:1]
    fits = [RtCalibration(weights, fit_curve(outputs @ weights, rt)) for weights in starts]
    errors = [np.abs(fit(outputs) - rt) for fit in fits]
    # False calibrants are far off under every condition, and must not decide.
    cap = 3 * min(fit.curve.spread for fit in fits)
    costs = np.minimum(errors, cap).mean(axis=1)
    costs[0] *= 1 - 1 / np.sqrt(len(rt)) / 2
    start = fit = fits[int(np.argmin(costs))]
    for _ in range(3 if conditions > 1 and len(rt) >= _MIN_TO_BLEND else 0):
        weights = _better_blend(outputs, rt, fit, start.weights)
        fit = RtCalibration(weights, fit_curve(outputs @ weights, rt))
    return fit


def fits_poorly(curve: Curve, rt: NDArray) -> bool:
    """Whether the error is over 40% of the times' own spread; a sound fit leaves about 5%."""
    return curve.spread > 0.4 * robust_spread(rt - np.median(rt))


def _better_blend(outputs: NDArray, rt: NDArray, fit: RtCalibration, start: NDArray) -> NDArray:
    """One Gauss-Newton step on the weights, which stay near `start` and sum to one."""
    weights, curve = fit.weights, fit.curve
    blend = outputs @ weights
    residuals = rt - curve(blend)
    slope = (curve(blend + 0.2) - curve(blend - 0.2)) / 0.4
    contrasts = (outputs - outputs.mean(axis=1, keepdims=True)) * slope[:, None]
    # The part of a contrast that follows the blend is the curve's to fit.
    trend = np.vander(np.tanh(blend / 2), 6)
    contrasts -= trend @ np.linalg.lstsq(trend, contrasts, rcond=None)[0]
    weighted = contrasts.T * inlier_weights(residuals)
    prior = 10 * curve.spread**2 * np.eye(len(weights))
    pull = weighted @ residuals - prior @ (weights - start)
    step = np.linalg.lstsq(weighted @ contrasts + prior, pull, rcond=1e-10)[0]
    return weights + step - step.mean()
