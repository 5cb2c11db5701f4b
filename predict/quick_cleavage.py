"""A stand-in for the cleavage network, for a digest of which only the rough odds matter.

The network predicts a sample of the sites. A sum of terms for single residues, and for pairs of
residues near the bond, is fitted to its logits, and gives all the sites in a fraction of the time.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from pepcast.conf.predict import PredictSettings
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.encoding import WINDOW, cut_windows
from pepcast.models.store import Model
from pepcast.predict.cleavage import predict_missed

_SAMPLED_SITES = 30_000
# From P3 to P3', as columns of a window.
_NEAR_BOND = range(WINDOW // 2 - 2, WINDOW // 2 + 4)
# The network's own probabilities are no surer than this.
_SUREST = 1e-3
# A term is shrunk as if so many more sites had shown no effect.
_SHRINKAGE = 10
_ROUNDS = 6


def quickly_predict_missed(
    model: Model, proteins: Proteins, sites: NDArray, settings: PredictSettings
) -> NDArray[np.float32]:
    """Like `predict_missed`, which is used as it is where the sites are few."""
    if len(sites) <= 2 * _SAMPLED_SITES:
        return predict_missed(model, proteins, sites, settings)
    sample = np.linspace(0, len(sites) - 1, _SAMPLED_SITES).astype(np.int64)
    taught = predict_missed(model, proteins, sites[sample], settings)
    residuals = logit(taught.astype(np.float64).clip(_SUREST, 1 - _SUREST))
    # The low five bits tell letters apart.
    windows = cut_windows(proteins.residues, proteins.offsets, sites)
    letters = (windows.T & 31).astype(np.uint16, order="C")
    terms = [*letters, *(letters[a] << 5 | letters[b] for a, b in combinations(_NEAR_BOND, 2))]
    effects, mean = np.zeros((len(terms), 2**10)), residuals.mean()
    residuals -= mean
    for _ in range(_ROUNDS):
        for term, effect in zip(terms, effects, strict=True):
            codes = term[sample]
            residuals += effect[codes]
            counts = np.bincount(codes, minlength=len(effect))
            effect[:] = np.bincount(codes, residuals, len(effect)) / (counts + _SHRINKAGE)
            residuals -= effect[codes]
    logits = mean + sum(effect[term] for term, effect in zip(terms, effects, strict=True))
    return expit(logits).astype(np.float32)
