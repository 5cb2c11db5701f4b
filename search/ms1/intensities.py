"""A protein's intensity in each run, from matches of which a fifth or more are by chance."""

import numpy as np
import pandas as pd

from pepcast.data.curves import robust_spread
from pepcast.search.stats.maxlfq import maxlfq

ION = ["leader", "peptide", "charge", "faims"]
# One ion errs alike in time in every run. This many robust SDs apart, two matches are two ions.
_TIME_DEVIATIONS = 4.0
# In SDs of the error of prediction: times that agree exactly must not leave a tolerance of zero.
_LEAST_SPREAD = 0.05
# An ion counts for at most this many times its protein's median one, or a bright match by chance
# would be most of a weak protein.
_HIGHEST_ION = 10.0


def protein_intensities(ions: pd.DataFrame) -> pd.DataFrame:
    """A leader-by-run table by MaxLFQ, so that runs are compared on the ions that they share.

    `ions` has a row for each `run` and ION, with its `score`, its `intensity`, and its `rt_error`
    in SDs of the run's.
    """
    ions = ions[ions["intensity"] > 0].sort_values(["score", "rt_error"], ascending=False)
    apart = ions["rt_error"] - ions.groupby(ION, dropna=False)["rt_error"].transform("first")
    spread = apart[apart != 0].groupby(ions["run"]).agg(robust_spread).clip(_LEAST_SPREAD)
    ions = ions[~(apart.abs() > _TIME_DEVIATIONS * spread.reindex(ions["run"]).to_numpy())]
    table = ions.pivot(index=ION, columns="run", values="intensity")
    usual = table.median(axis=1)
    highest = _HIGHEST_ION * usual.groupby(level="leader").transform("median")
    table = table.mul(np.minimum(highest / usual, 1), axis=0)
    return maxlfq(table, table.index.get_level_values("leader"))
