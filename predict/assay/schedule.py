"""When to measure each target, and how many that makes at once."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.assay import AssaySettings
from pepcast.models.store import Model
from pepcast.predict.retention import RtCalibration, own_calibration

# Errors of predicted times have heavier tails than a normal curve, so a window takes 3 SD a side.
_WINDOW_IN_SD = 6
_OUTLIER_IN_SD = 8
# Room for a whole peak, and for the drift between runs.
_LEAST_WINDOW_MINUTES = 2.0
# Without a calibration to minutes: about twice the error that 95% of predictions stay within.
_WINDOW_IN_IRT = 20.0


def window_width(calibration: RtCalibration, options: AssaySettings) -> float:
    """The full width of a target's window, on the scale of the calibration."""
    if calibration.scale == "iRT":
        return _WINDOW_IN_IRT
    fitted = _WINDOW_IN_SD * calibration.curve.spread
    if calibration.scale != "minutes":
        return fitted or _WINDOW_IN_IRT
    return options.window_minutes or round(max(fitted, _LEAST_WINDOW_MINUTES), 1)


def own_scale(model: Model) -> RtCalibration:
    """The model's scale, with the spread of its errors on held-out peptides."""
    own, name = own_calibration(model), model.card.conditions[0].name
    # The width that holds 95% of the errors is four standard deviations.
    width = model.card.held_out.get(name, {}).get("delta_t95_absolute") or 0.0
    return replace(own, curve=replace(own.curve, spread=width / 4))


def best_times(predicted: pd.DataFrame, measured: pd.DataFrame, spread: float) -> pd.Series:
    """Each `peptide`'s median measured `rt`, or else the predicted one.

    An abundant peptide is also identified in the wash and, carried over, at the start of the next
    run, so a time far from the prediction does not count.
    """
    expected = measured["peptide"].map(predicted.groupby("peptide")["rt"].first())
    is_near = (measured["rt"] - expected).abs() <= max(
        _OUTLIER_IN_SD * spread, _LEAST_WINDOW_MINUTES
    )
    medians = measured[is_near].groupby("peptide")["rt"].median()
    return predicted["peptide"].map(medians).fillna(predicted["rt"])


def concurrency(start: NDArray[np.float64], stop: NDArray[np.float64]) -> pd.DataFrame:
    """The number of `precursors` whose windows are open, from each `rt` to the next."""
    times = np.unique(np.concatenate([start, stop]))
    opened, closed = (np.searchsorted(np.sort(each), times, "right") for each in (start, stop))
    return pd.DataFrame({"rt": times, "precursors": opened - closed})
