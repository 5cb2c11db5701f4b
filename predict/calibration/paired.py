"""Whether one prediction beats another on the same examples."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# The chance of taking a prediction for better when it is not.
SIGNIFICANCE = 0.05


def p_of_no_gain(gains: NDArray, groups: NDArray) -> float:
    """The p-value of Wilcoxon's one-sided signed-rank test, on each group's mean gain.

    Examples of one sequence or protein err together, so they count once. NaN gains are left out.
    """
    # scipy.stats is slow to import, and most predictions need no test.
    from scipy.stats import wilcoxon

    means = pd.Series(np.asarray(gains, np.float64)).groupby(groups).mean().dropna().to_numpy()
    means = means[means != 0]
    return float(wilcoxon(means, alternative="greater").pvalue) if len(means) else 1.0
