"""The probability that an enzyme misses a site."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.encoding import cut_windows, encode_windows
from pepcast.models.store import Model
from pepcast.predict.cached import Arrays, PredictionCache
from pepcast.predict.engine import Engine

_SITES_AT_ONCE = 200_000


def predict_missed(
    model: Model, proteins: Proteins, sites: NDArray, settings: PredictSettings
) -> NDArray[np.float32]:
    """Predict for each site, given as the index of its P1 in `proteins.residues`."""
    missed, cache = np.empty(len(sites), np.float32), PredictionCache()

    def predict(windows: NDArray) -> Arrays:
        return {"missed": predict_windows(model, windows, settings)}

    for start in range(0, len(sites), _SITES_AT_ONCE):
        block = slice(start, start + _SITES_AT_ONCE)
        windows = cut_windows(proteins.residues, proteins.offsets, sites[block])
        depends_on = model.network, model.card, settings.precision, windows
        missed[block] = cache.get(partial(predict, windows), len(windows), *depends_on)["missed"]
    return missed


def predict_windows(model: Model, windows: NDArray, settings: PredictSettings) -> NDArray:
    logits = model.card.conditions[0].curve(raw_logits(model, windows, settings))
    return (1 + np.tanh(logits / 2)) / 2


def raw_logits(model: Model, windows: NDArray, settings: PredictSettings) -> NDArray[np.float32]:
    """The network's logits, before the card's calibration."""
    return Engine.prepare(model.network, settings).outputs(encode_windows(windows))
