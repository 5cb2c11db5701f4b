"""Possible elution peaks, with the features that a classifier scores them by."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.scoring.pool import Floats


@dataclass(frozen=True)
class Candidates:
    """A precursor may have several."""

    # `row`, `decoy`, `sequence_group`, `window`, `apex`, `ion_mobility`, `width`, `precursor_ppm`.
    table: pd.DataFrame
    features: pd.DataFrame
    # (candidates, fragments, inputs). Shares and logarithms, which half precision holds.
    fragments: NDArray[np.float16]
    # The errors at the apex; NaN for an ion with no peak there.
    fragment_ppm: Floats

    @classmethod
    def concat(cls, parts: Sequence["Candidates"]) -> "Candidates":
        return cls(
            pd.concat([part.table for part in parts], ignore_index=True),
            pd.concat([part.features for part in parts], ignore_index=True),
            np.concatenate([part.fragments for part in parts]),
            np.concatenate([part.fragment_ppm for part in parts]),
        )

    def take(self, rows: NDArray[np.int64]) -> "Candidates":
        return Candidates(
            self.table.iloc[rows].reset_index(drop=True),
            self.features.iloc[rows].reset_index(drop=True),
            self.fragments[rows],
            self.fragment_ppm[rows],
        )
