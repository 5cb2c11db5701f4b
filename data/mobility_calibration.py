"""Put the mobilities of a model or a library, as 1/K0 or cross sections, on an instrument's scale.

Labs differ by an offset for each charge, and sometimes by a slope.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.data.curves import inlier_weights, robust_spread

MIN_CALIBRANTS = 5
# Of one charge. With fewer, a slope would follow the noise.
_FEWEST_FOR_A_SLOPE = 30
# A slope is used if it lies this many standard errors from 1.
_SLOPE_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class MobilityCalibration:
    """A slope and an offset for each charge; a charge with none is scaled by `ratio`."""

    lines: dict[int, tuple[float, float]]
    ratio: float
    calibrants: int
    # The calibrants' median error, as a share of their value.
    error: float = 0.0

    def __call__(self, values: ArrayLike, charges: ArrayLike) -> NDArray[np.float64]:
        predicted = np.asarray(values, np.float64)
        calibrated = predicted * self.ratio
        for charge, (slope, offset) in self.lines.items():
            own = np.asarray(charges) == charge
            calibrated = np.where(own, slope * predicted + offset, calibrated)
        return calibrated

    def sentence(self) -> str:
        return (
            f"Mobilities are calibrated on {self.calibrants:,} precursors, to a median error of "
            f"{self.error:.1%}."
        )


def fit_mobility(
    predicted: NDArray, observed: NDArray, charges: NDArray
) -> MobilityCalibration | None:
    """Some pairs may be false or NaN. None for fewer than MIN_CALIBRANTS usable ones."""
    known = (predicted > 0) & (observed > 0)
    predicted, observed, charges = predicted[known], observed[known], charges[known]
    if len(charges) < MIN_CALIBRANTS:
        return None
    lines: dict[int, tuple[float, float]] = {}
    usual_slope = 1.0
    by_charge = pd.Series(charges).groupby(charges).indices
    # A charge with too few calibrants for a slope takes that of the commonest.
    for charge, rows in sorted(by_charge.items(), key=lambda item: -len(item[1])):
        if len(rows) >= MIN_CALIBRANTS:
            own = len(rows) >= _FEWEST_FOR_A_SLOPE and np.ptp(predicted[rows]) > 0
            slope = _slope(predicted[rows], observed[rows]) if own else usual_slope
            usual_slope = usual_slope if lines else slope
            lines[int(charge)] = slope, float(np.median(observed[rows] - slope * predicted[rows]))
    ratio = float(np.median(observed / predicted))
    fit = MobilityCalibration(dict(sorted(lines.items())), ratio, len(charges))
    return replace(fit, error=float(np.median(np.abs(fit(predicted, charges) / observed - 1))))


def _slope(predicted: NDArray, observed: NDArray) -> float:
    """1, unless the errors clearly grow with the mobility."""
    errors, centred = observed - predicted, predicted - predicted.mean()
    residuals = errors - np.median(errors)
    for _ in range(10):
        weights = inlier_weights(residuals)
        tilt, shift = np.polyfit(centred, errors, 1, w=np.sqrt(weights + 1e-9))
        residuals = errors - tilt * centred - shift
    standard_error = robust_spread(residuals) / np.sqrt(weights @ centred**2 + 1e-9)
    return 1 + float(tilt) if abs(tilt) > _SLOPE_STANDARD_ERRORS * standard_error else 1.0
