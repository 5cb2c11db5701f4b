"""A model's figures in plain words: good, usable or useless, and the likely cause."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.train.metrics import Metrics

GOOD, USABLE, USELESS = "good", "usable", "useless"
# With fewer test examples, a figure is little more than chance.
_FEWEST_TO_BE_SURE = 30
# Below this correlation, the labels have next to nothing to do with their peptides.
_UNRELATED_PEARSON = 0.4
# Modified peptides are blamed if their median error is this many times that of the others.
_WORSE_IF_MODIFIED, _FEWEST_OF_EACH = 2.0, 10


class Verdict(NamedTuple):
    grade: str
    # Why it is not good; "" if it is.
    cause: str
    is_sure: bool

    def in_words(self, kind: str) -> str:
        words = f"{self.grade.capitalize()}: the {kind} model, for this data."
        if self.cause:
            words += f" Likely cause: {self.cause}."
        return words if self.is_sure else f"{words} So few examples leave that unsure."


class Grading(NamedTuple):
    """Good is near what the shipped model reaches on other labs' data.

    Useless is where a prediction no longer narrows a search.
    """

    figure: str
    good: float
    usable: float
    usual_cause: str
    # For labels of peptides: the figure that correlates them with predictions, and why it is low.
    correlation: str | None = None
    unrelated_cause: str = ""

    def verdict(self, figures: Metrics, comparison: pd.DataFrame, errors: NDArray) -> Verdict:
        is_sure = figures["n"] >= _FEWEST_TO_BE_SURE
        sign = 1 if self.good > self.usable else -1
        value = sign * figures[self.figure]
        if value >= sign * self.good:
            return Verdict(GOOD, "", is_sure)
        if np.isnan(value):
            return Verdict(USABLE, "the test examples are too few, or too alike, to tell", False)
        grade = USABLE if value >= sign * self.usable else USELESS
        return Verdict(grade, self._cause(figures, comparison, errors), is_sure)

    def _cause(self, figures: Metrics, comparison: pd.DataFrame, errors: NDArray) -> str:
        if self.correlation is None:
            return self.usual_cause
        if not figures[self.correlation] >= _UNRELATED_PEARSON:
            return self.unrelated_cause
        modified = comparison["peptide"].str.contains("[", regex=False).to_numpy()
        by_group = pd.Series(errors).groupby(modified).agg(["median", "count"])
        if len(by_group) == 2 and by_group["count"].min() >= _FEWEST_OF_EACH:
            plain_error, modified_error = by_group["median"]
            if modified_error > _WORSE_IF_MODIFIED * plain_error:
                return "modified peptides fit far worse than plain ones; check fixed_modifications"
        return self.usual_cause
