"""Look for a run's mass error beyond the tolerance, where the search itself cannot see it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.ms1 import Ms1Settings
from pepcast.search.ms1.calibration.calibrator import MIN_CALIBRANTS, EarlySearches, TooFewMatches
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.stats.run_quality import FARTHEST_PPM

_EDGES = np.arange(-FARTHEST_PPM, FARTHEST_PPM + 1, 2.0)
_STRONGEST_FEATURES = 20_000
# The best of many shifts finds a protein or two by chance.
_FEWEST_PROTEINS = 10


def feature_offset(
    space: SearchSpace, features: pd.DataFrame, settings: Ms1Settings, seed: int
) -> float | None:
    """The error in ppm at which targets most outnumber decoys, if a search there finds proteins."""
    masses = np.sort(features.nlargest(_STRONGEST_FEATURES, "intensity")["mass"].to_numpy())
    likely = space.prior >= np.median(space.prior)
    targets, decoys = (
        _pairs(masses, np.sort(space.mass[likely & (space.decoy == side)]))
        for side in (False, True)
    )
    excess = np.convolve(targets - decoys, [1, 2, 1], "same")
    shift = float(_EDGES[excess.argmax() :][:2].mean())
    corrected = features.assign(mass=features["mass"] / (1 + 1e-6 * shift))
    try:
        found = EarlySearches(space, corrected, settings, seed).first_search()
    except TooFewMatches:
        return None
    enough = (
        found.confident.sum() >= _FEWEST_PROTEINS and len(found.calibrants.rt) >= MIN_CALIBRANTS
    )
    return shift + found.mass.centre if enough else None


def _pairs(measured: NDArray, expected: NDArray) -> NDArray[np.int64]:
    """The number of pairs whose error lies in each bin."""
    lighter = [np.searchsorted(expected, measured / (1 + 1e-6 * edge)).sum() for edge in _EDGES]
    return -np.diff(lighter)
