"""Load LightGBM at the start of a job that may also need torch."""

import sys

from pepcast.search.stats.trees import require_lightgbm


def load_trees() -> None:
    """Refuse the job now, with the remedy, if LightGBM cannot be loaded."""
    if sys.platform == "darwin":
        # Each brings an OpenMP library. With another's loaded first, torch's own threads can
        # crash (PyTorch issue 121101). LightGBM, which comes second, starts none there.
        import torch  # noqa: F401
    require_lightgbm()
