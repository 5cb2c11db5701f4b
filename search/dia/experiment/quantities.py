"""Measure a precursor alike in every run: the same fragments, within the same bounds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.run.quantities import Measured, bounds_factor
from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q
from pepcast.search.stats.maxlfq import maxlfq

# A fragment is clean if its mean correlation with the others reaches this.
_CLEAN_QUALITY, _FEWEST_FRAGMENTS = 0.8, 3
# A hit that fails 1% counts only where a precursor has no better one.
_DOUBTFUL_WEIGHT = 1e-3


class RunHitsMeasured(NamedTuple):
    """A run's hits, with their entries in the catalogue. `measured` may go on past them."""

    entries: NDArray[np.int32]
    hits: pd.DataFrame
    measured: Measured


class PrecursorQuantities:
    """Chooses each entry's fragments and peak bounds from all runs."""

    def __init__(self, runs: Iterable[RunHitsMeasured], entries: int, fragments: int) -> None:
        quality, weight = np.zeros((entries, fragments), np.float32), np.zeros((entries, 1))
        extent, bounded = np.zeros((entries, 2)), np.zeros((entries, 1))
        for numbers, hits, measured in runs:
            counts = np.where(hits[["q_value"]] <= ACCEPTED_Q, 1, _DOUBTFUL_WEIGHT)
            quality[numbers] += measured.quality[: len(hits)] * counts
            weight[numbers] += counts
            own = np.diff(hits[["rt_start", "rt", "rt_end"]].to_numpy(np.float64))
            extent[numbers] += np.nan_to_num(own) * counts
            bounded[numbers] += np.isfinite(own[:, :1]) * counts
        # Of fragments that are as good, the library's stronger one comes first.
        best = np.argsort(-quality, axis=1, kind="stable")[:, :_FEWEST_FRAGMENTS]
        self._chosen = quality >= _CLEAN_QUALITY * weight
        np.put_along_axis(self._chosen, best, True, axis=1)
        # Minutes before and after the apex.
        self._extent = extent / np.where(bounded > 0, bounded, np.nan)

    def measure(self, run: RunHitsMeasured) -> pd.DataFrame:
        """The hits with their `intensity`, and the bounds that it was integrated within."""
        numbers, hits, measured = run
        area = np.einsum("hf,hf->h", measured.area[: len(hits)], self._chosen[numbers])
        eluted = hits["rt_start"].notna().to_numpy()
        before, after = np.where(eluted, self._extent[numbers].T, np.nan)
        if eluted.any():
            area *= bounds_factor(hits, measured.cumulative[: len(hits)], before, after)
        return hits.assign(
            rt_start=hits["rt"] - before,
            rt_end=hits["rt"] + after,
            intensity=np.where(area > 0, area, np.nan).astype(np.float32),
        )


def protein_ions(precursors: pd.DataFrame) -> pd.DataFrame:
    """Of one run's precursors, those that measure their `group`: the accepted, or else its best."""
    ions = precursors[(precursors["group"] >= 0) & ~precursors["decoy"]]
    q = np.maximum(ions["q_value"], ions["global_q_value"])
    return ions[q <= q.groupby(ions["group"]).transform("min").clip(ACCEPTED_Q, REPORTED_Q)]


def protein_intensities(
    intensities: NDArray[np.float32], groups: NDArray[np.int64], method: str
) -> pd.DataFrame:
    """A row for each of the `groups`, from a row for each ion. Columns are runs."""
    table = pd.DataFrame(intensities, copy=False)
    if method == "maxlfq":
        return maxlfq(table, groups)
    return table.groupby(groups).sum(min_count=1).astype(np.float64)
