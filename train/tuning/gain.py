"""Whether a model does better than another on held-out data."""

from typing import NamedTuple

import pandas as pd

from pepcast.predict.calibration.paired import SIGNIFICANCE, p_of_no_gain
from pepcast.train.labelled import Labelled


class Gain(NamedTuple):
    is_shown: bool
    p_value: float


def paired_gain(test: Labelled, old: pd.DataFrame, new: pd.DataFrame) -> Gain:
    """Test two comparisons of `test`, example by example. The overall figures must agree."""
    p_value = p_of_no_gain(test.errors(old) - test.errors(new), test.groups)
    before, after = test.metrics(old), test.metrics(new)
    figure, more_is_better = test.criterion
    agree = after[figure] > before[figure] if more_is_better else after[figure] < before[figure]
    none_falls = all(after[name] >= before[name] for name in test.must_not_fall)
    return Gain(bool(p_value < SIGNIFICANCE and agree and none_falls), p_value)
