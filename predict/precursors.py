"""How a peptide's signal divides among its charges, and how likely it is to be seen at all."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, softmax

from pepcast.conf.predict import PredictSettings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.encoding import MAX_CHARGE, encode_peptides, unusable_reasons
from pepcast.models.store import Model, load_models
from pepcast.predict.engine import Engine

_PEPTIDES_AT_ONCE = 200_000


class PrecursorPriors(NamedTuple):
    """NaN for a peptide that the model cannot take."""

    # (peptides, MAX_CHARGE): column `z - 1` holds charge `z`, and a row sums to 1.
    shares: NDArray[np.float32]
    # From 0 to 1. It ranks peptides; how many are seen depends on the experiment's depth.
    detectability: NDArray[np.float32]

    def table(self, names: pd.Series) -> pd.DataFrame:
        """A row for each charge of each peptide."""
        columns = {
            "peptide": names.array.repeat(MAX_CHARGE),
            "charge": np.tile(np.arange(1, MAX_CHARGE + 1), len(names)),
            "share": self.shares.ravel().astype(float).round(6),
            "detectability": self.detectability.repeat(MAX_CHARGE).astype(float).round(4),
        }
        return pd.DataFrame(columns)


def predict_priors(
    model: Model, peptides: Peptides, settings: PredictSettings, condition: int = 0
) -> PrecursorPriors:
    """What a model had no labels for comes from the shipped one."""
    logits = precursor_logits(model, peptides, settings, condition)
    if not model.card.charges:
        logits[:, :-1] = precursor_logits(_shipped(), peptides, settings, 0)[:, :-1]
    if model.card.enzyme is None:
        logits[:, -1] = precursor_logits(_shipped(), peptides, settings, 0)[:, -1]
    return PrecursorPriors(softmax(logits[:, :-1], axis=1), expit(logits[:, -1]))


def precursor_logits(
    model: Model, peptides: Peptides, settings: PredictSettings, condition: int
) -> NDArray[np.float32]:
    engine = Engine.prepare(model.network, settings)
    logits = np.full((len(peptides), MAX_CHARGE + 1), np.nan, np.float32)
    for start in range(0, len(peptides), _PEPTIDES_AT_ONCE):
        block = peptides.take(np.arange(start, min(start + _PEPTIDES_AT_ONCE, len(peptides))))
        usable = np.flatnonzero(unusable_reasons(block) == "")
        examples = encode_peptides(block.take(usable))
        examples = examples.with_columns(condition=np.full(len(usable), condition))
        logits[start + usable] = engine.outputs(examples, MAX_CHARGE + 1)
    return logits


@cache
def _shipped() -> Model:
    return load_models().precursor
