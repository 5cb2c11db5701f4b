"""Boosted trees: the one place that calls LightGBM."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepcast.runtime.errors import InputError
from pepcast.runtime.parallel.threads import thread_count
from pepcast.runtime.problem import Problem

# LightGBM's threads meet at every split, so each needs many rows to be worth waiting for.
_ROWS_A_THREAD = 50_000

_REMEDIES = {
    "darwin": "Install the OpenMP library with `brew install libomp`, or LightGBM from conda-forge",
    "win32": "Install the Microsoft Visual C++ Redistributable",
}
_LINUX_REMEDY = "Install the OpenMP library, as with `apt install libgomp1`"


def require_lightgbm() -> Any:
    """Import LightGBM. A job that may need it calls this first, so as not to fail at its end."""
    if problem := lightgbm_problem():
        raise InputError(f"{problem.cause}. {problem.remedy}, and check with `pepcast doctor`.")
    return import_module("lightgbm")


def lightgbm_problem() -> Problem | None:
    try:
        import_module("lightgbm")
    except (ImportError, OSError) as error:
        remedy = _REMEDIES.get(sys.platform, _LINUX_REMEDY)
        if isinstance(error, ModuleNotFoundError):
            remedy = "Install it with `pip install lightgbm`"
        return Problem(f"LightGBM cannot be loaded ({' '.join(str(error).split())[:200]})", remedy)
    return None


def fit_trees(
    parameters: Mapping[str, Any], features: NDArray, labels: NDArray, trees: int
) -> Callable[[NDArray], NDArray[np.float64]]:
    """Train with LightGBM's own `parameters`, and return what gives the raw score of rows.

    The result is the same with any number of threads.
    """
    lightgbm = require_lightgbm()
    fixed = {"deterministic": True, "force_col_wise": True, "verbosity": -1}
    options = {**parameters, **fixed, "num_threads": _threads_for(features)}
    booster = lightgbm.train(options, lightgbm.Dataset(features, labels, params=options), trees)

    def score(rows: NDArray) -> NDArray[np.float64]:
        raw = booster.predict(rows, raw_score=True, num_threads=_threads_for(rows))
        return np.asarray(raw, np.float64)

    return score


@dataclass(frozen=True)
class BoostedTrees:
    """A classifier for `rescore`, scoring in log-odds. Features may be NaN."""

    seed: int
    trees: int = 100
    leaves: int = 15
    learning_rate: float = 0.1
    min_leaf_rows: int = 50

    def __call__(
        self, features: NDArray, positive: NDArray[np.bool_]
    ) -> Callable[[NDArray], NDArray[np.float64]]:
        parameters = {
            "objective": "binary",
            "num_leaves": self.leaves,
            "learning_rate": self.learning_rate,
            "min_data_in_leaf": self.min_leaf_rows,
            "lambda_l2": 1.0,
            "max_bin": 63,
            "seed": self.seed,
        }
        return fit_trees(parameters, features, positive.astype(np.float32), self.trees)


def _threads_for(rows: NDArray) -> int:
    # On macOS, torch and LightGBM each bring an OpenMP library, and threads can crash between them.
    if sys.platform == "darwin":
        return 1
    return min(max(len(rows) // _ROWS_A_THREAD, 1), thread_count())
