"""Whether a model does better than another on held-out data."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.predict.calibration.paired import SIGNIFICANCE, p_of_no_gain
from pepcast.train.labelled import Labelled

# Beside the data's criterion, these must not fall: a spectrum can gain in one and lose in another.
_MUST_NOT_FALL = ("median_pcc", "median_spectral_angle")


class Gain(NamedTuple):
    is_shown: bool
    p_value: float


def paired_gain(test: Labelled, old: pd.DataFrame, new: pd.DataFrame) -> Gain:
    """Test two comparisons of `test`, example by example. The overall figures must agree."""
    p_value = p_of_no_gain(errors(test.kind, old) - errors(test.kind, new), test.groups)
    before, after = test.metrics(old), test.metrics(new)
    figure, more_is_better = test.criterion
    agree = after[figure] > before[figure] if more_is_better else after[figure] < before[figure]
    none_falls = all(after[name] >= before[name] for name in _MUST_NOT_FALL if name in after)
    return Gain(bool(p_value < SIGNIFICANCE and agree and none_falls), p_value)


def errors(kind: str, comparison: pd.DataFrame) -> NDArray[np.float64]:
    """The error of each example; NaN for a spectrum with nothing to compare."""
    if kind == "fragment":
        error = 1 - comparison["spectral_angle"]
    elif kind == "cleavage":
        error = (comparison["p_missed"] - comparison["missed_share"]) ** 2
    elif kind == "mobility":
        error = (comparison["predicted"] / comparison["observed"] - 1).abs()
    else:
        error = (comparison["predicted"] - comparison["observed"]).abs()
    return error.to_numpy(np.float64)
