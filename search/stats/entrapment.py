"""Check a claimed FDR by the hits among entries that cannot be in the sample."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q


def false_share(entrapped: int, accepted: int, ratio: float) -> float:
    """Estimate the false share of `accepted` targets, `entrapped` of which are entrapment.

    `ratio` is entrapment entries searched over other targets searched. Each entrapment hit is
    false itself, and stands for 1 / `ratio` unseen false hits among the others.
    """
    return min(entrapped * (1 + 1 / ratio) / accepted, 1.0) if accepted else 0.0


def entrapment_curve(
    level: str, q_values: ArrayLike, entrapment: ArrayLike, ratio: float
) -> pd.DataFrame:
    """Tabulate the estimated false share against the claimed one. Pass targets only."""
    q = np.asarray(q_values, np.float64)
    claimed = np.arange(1, round(REPORTED_Q * 1000) + 1) / 1000
    accepted, entrapped = (
        np.searchsorted(np.sort(values), claimed, side="right")
        for values in (q, q[np.asarray(entrapment, bool)])
    )
    estimated = [false_share(e, a, ratio) for e, a in zip(entrapped, accepted, strict=True)]
    columns = {"claimed": claimed, "estimated": estimated}
    return pd.DataFrame({"level": level, **columns, "accepted": accepted, "entrapped": entrapped})


def entrapment_summary(curves: pd.DataFrame) -> tuple[dict[str, Any], str]:
    """Each level's figures at the claimed 1%, and a sentence on peptides, or on the only level."""
    at_claim = curves[curves["claimed"] == ACCEPTED_Q].set_index("level")
    level = "peptide" if "peptide" in at_claim.index else at_claim.index[0]
    check = at_claim.loc[level]
    sentence = (
        f"Entrapment: {check['entrapped']:,.0f} of {check['accepted']:,.0f} {level}s cannot be in "
        f"the sample, for an estimated false share of {check['estimated']:.2%} at a claimed 1%."
    )
    return at_claim.to_dict("index"), sentence
