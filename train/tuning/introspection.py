"""What a network has learned, as tables for its report."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.models.encoding import ATOM_FEATURES, encode_windows
from pepcast.models.store import Model
from pepcast.train.cleavage import Sites

_MOST_SITES_OF_A_CLASS = 1000


@torch.no_grad()
def residue_components(model: Model) -> pd.DataFrame:
    """The first two principal components of the amino acids' embeddings."""
    network: Any = model.network
    letters = torch.arange(len(AMINO_ACIDS))
    if model.card.kind == "cleavage":
        vectors = network.letter(letters).numpy()
    else:
        vectors = network.embedding.table(letters, torch.zeros(len(letters), ATOM_FEATURES)).numpy()
    left, sizes, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    x, y = np.pad(left * sizes, ((0, 0), (0, 1)))[:, :2].T
    return pd.DataFrame({"residue": list(AMINO_ACIDS), "x": x, "y": y})


@torch.no_grad()
def feature_maps(model: Model, sites: Sites) -> pd.DataFrame:
    """The BiLSTM's mean activation at each position, for missed and for cut sites."""
    network: Any = model.network
    examples, tables = encode_windows(sites.windows), []
    for missed in np.unique(sites.missed > 0.5):
        rows = np.flatnonzero((sites.missed > 0.5) == missed)[:_MOST_SITES_OF_A_CLASS]
        means = network.feature_maps(examples.batch(rows)).mean(dim=0).numpy()
        position, unit = np.indices(means.shape).reshape(2, -1)
        columns = {"position": position, "unit": unit, "activation": means.ravel()}
        tables.append(pd.DataFrame({"missed": missed, **columns}))
    return pd.concat(tables)
