"""Learn from a search's own hits without favouring them.

A model that had learned a hit would make it look better than any decoy, even if it were false.
So each half of the sequences, with its decoys, is predicted by models tuned on the other half.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.data.alignment import Observed, consensus
from pepcast.data.libraries.library import Library
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.search.stats.rescore import sequence_folds

# More runs add few new precursors to learn from, and each must be searched twice.
_MOST_RUNS = 6
# Training takes as long as they are many, and the clearest hits teach most.
MOST_EXAMPLES = 4_000
# No model is tuned on fewer.
FEWEST_EXAMPLES = 50
_HALVES = 2
# Below this, the run is too short a cut of the gradient to say what elutes when.
_LEAST_RT_CORRELATION = 0.7
_MEASURED = ("rt", "ion_mobility")


def runs_to_learn_from(names: Sequence[str]) -> list[str]:
    """A few runs, spread evenly over the experiment."""
    positions = np.linspace(0, len(names) - 1, min(len(names), _MOST_RUNS)).round()
    return [sorted(names)[int(position)] for position in positions]


def training_examples(runs: Sequence[StoredRun], library: SearchableLibrary) -> Library:
    """Each confident precursor once, its time and mobility on the scale of the run with most hits.

    The times are NaN if they do not follow those of the searched `library`.
    """
    parts = sorted((run.examples() for run in runs), key=len, reverse=True)
    joined = Library.concat(parts)
    number = joined.precursors.groupby(["peptide", "charge"], sort=False).ngroup().to_numpy()
    examples = joined.take(np.unique(number, return_index=True)[1])
    table = examples.precursors
    predicted = _as_in_library(table, library)
    numbers = np.split(number, np.cumsum([len(part) for part in parts])[:-1])
    for name in _MEASURED:
        observed = [
            Observed(own, part.precursors[name].to_numpy(np.float64))
            for own, part in zip(numbers, parts, strict=True)
        ]
        table = table.assign(**{name: consensus(observed, predicted[name].to_numpy(np.float64))})
    follows = table["rt"].corr(predicted["rt"], "spearman", min_periods=3) >= _LEAST_RT_CORRELATION
    if not follows or any(run.infused for run in runs):
        table = table.assign(rt=np.nan)
    return replace(examples, precursors=table).take(np.arange(min(len(table), MOST_EXAMPLES)))


def examples_for_each_half(examples: Library, seed: int) -> list[Library]:
    """What the models of each of two `sequence_folds` may learn from: the other's examples."""
    halves = sequence_folds(examples.peptides, _HALVES, seed)
    return [examples.take(halves != half) for half in range(_HALVES)]


def _as_in_library(precursors: pd.DataFrame, library: SearchableLibrary) -> pd.DataFrame:
    keys = ["peptide", "charge"]
    parts = (block.merge(precursors[keys]) for block in library.all_precursors())
    return precursors[keys].merge(pd.concat(parts).drop_duplicates(keys), how="left")
