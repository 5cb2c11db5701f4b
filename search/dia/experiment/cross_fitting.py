"""Learn from a search's own hits without favouring them.

A model that had learned a hit would make it look better than any decoy, even if it were false.
So each half of the sequences, with its decoys, is predicted by models tuned on the other half.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.data.calibration import fit_curve
from pepcast.data.libraries.library import Library
from pepcast.search.dia.run.search import DiaResult
from pepcast.search.stats.rescore import sequence_folds

Predict = Callable[[pd.DataFrame], Library]

_HALVES = 2
_SHARED_TO_ALIGN = 20
FEWEST_EXAMPLES = 50
# Below this, the run is too short a cut of the gradient to say what elutes when.
_LEAST_RT_CORRELATION = 0.7


def training_examples(results: dict[str, DiaResult], first: Library) -> Library:
    """Each confident precursor once, with its time in the minutes of the run with most hits.

    The times are NaN if they do not follow those of the `first` library.
    """
    parts = [
        result.evidence.examples
        for result in results.values()
        if result.evidence.examples is not None
    ]
    parts.sort(key=len, reverse=True)
    parts = [parts[0], *(_aligned(part, parts[0]) for part in parts[1:])]
    joined = Library.concat(parts)
    examples = joined.take(~joined.precursors.duplicated(["peptide", "charge"]).to_numpy())
    pairs = _paired_times(examples, first)
    eluted = not any(result.evidence.infused for result in results.values())
    if eluted and len(pairs) > 2 and pairs.corr("spearman").iloc[0, 1] >= _LEAST_RT_CORRELATION:
        return examples
    return replace(examples, precursors=examples.precursors.assign(rt=np.nan))


def cross_fitted_library(
    first: Library, examples: Library, tune: Callable[[Library, bool], Predict], seed: int
) -> Library:
    """`tune` learns from examples, and from their times if it is told to."""
    halves, example_halves = (
        sequence_folds(library.peptides, _HALVES, seed) for library in (first, examples)
    )
    # Both halves must end on one scale of time.
    timed = examples.precursors["rt"].notna().to_numpy()
    times = np.bincount(example_halves[timed], minlength=_HALVES).min() >= FEWEST_EXAMPLES
    return Library.concat(
        [
            tune(examples.take(example_halves != half), times)(first.precursors[halves == half])
            for half in range(_HALVES)
        ]
    )


def _paired_times(library: Library, other: Library) -> pd.DataFrame:
    keys = ["peptide", "charge"]
    tables = (side.precursors[[*keys, "rt"]] for side in (library, other))
    return pd.merge(*tables, on=keys)[["rt_x", "rt_y"]].dropna()


def _aligned(examples: Library, reference: Library) -> Library:
    pairs = _paired_times(examples, reference)
    rt = np.full(len(examples), np.nan)
    if len(pairs) >= _SHARED_TO_ALIGN:
        rt = fit_curve(pairs["rt_x"], pairs["rt_y"])(examples.precursors["rt"])
    return replace(examples, precursors=examples.precursors.assign(rt=rt))
