"""What a network has learned of the amino acids, as a table for its report."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.models.store import Model


@torch.no_grad()
def residue_components(model: Model) -> pd.DataFrame:
    """The first two principal components of the amino acids' embeddings."""
    network: Any = model.network
    vectors = network.embed_letters(torch.arange(len(AMINO_ACIDS))).numpy()
    left, sizes, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    x, y = np.pad(left * sizes, ((0, 0), (0, 1)))[:, :2].T
    return pd.DataFrame({"residue": list(AMINO_ACIDS), "x": x, "y": y})
