"""Put the retention times of runs, and of identifications, on those of one reference run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.calibration import Curve, fit_curve, robust_spread

# Wide enough for the difference in calibration between two runs.
SEARCH_PPM = 20.0
UNCHANGED = Curve(np.array([0.0, 1.0]), np.array([0.0, 1.0]))

_MAX_LANDMARKS = 50_000
# Few strong features share an m/z, so they give the first, rough curve.
_STRONG = 1_500
_MIN_PAIRS = 10
# A curve is chance if its points scatter by more than this share of their span.
_MAX_SPREAD = 0.1
_SPREADS = 4


@dataclass(frozen=True)
class Alignment:
    """`curve` gives the reference's time. `pairs` has the `rt` and `reference_rt` behind it."""

    curve: Curve
    pairs: pd.DataFrame


def landmarks_of(features: pd.DataFrame) -> pd.DataFrame:
    """What is kept of a run's features: `mz`, `charge`, `rt` and `width`, strongest first."""
    strongest = features.nlargest(_MAX_LANDMARKS, "intensity").reset_index(drop=True)
    table = strongest[["mz", "charge", "rt"]].assign(
        width=strongest["rt_end"] - strongest["rt_start"]
    )
    return table.astype({"charge": np.int8, "rt": np.float32, "width": np.float32})


def peak_width(landmarks: pd.DataFrame) -> float:
    """The minutes over which a strong peak is seen."""
    return float(landmarks["width"].iloc[: max(len(landmarks) // 4, _MIN_PAIRS)].median())


def pair_by_mz(left: pd.DataFrame, right: pd.DataFrame, ppm: float) -> pd.DataFrame:
    """List the rows, `left` and `right`, within `ppm` of each other, and by how many `ppm`."""
    mz, other = left["mz"].to_numpy(), right["mz"].to_numpy()
    order = np.argsort(other, kind="stable")
    low, high = (np.searchsorted(other[order], mz * (1 + side * ppm * 1e-6)) for side in (-1, 1))
    flat, offsets = ragged.gather_spans(low, high - low)
    rows, others = ragged.row_of_each(offsets), order[flat]
    return pd.DataFrame(
        {
            "left": rows,
            "right": others,
            "ppm": (other[others] / mz[rows] - 1) * 1e6,
            "rt": left["rt"].to_numpy(np.float64)[rows],
            "reference_rt": right["rt"].to_numpy(np.float64)[others],
            "same_charge": left["charge"].to_numpy()[rows] == right["charge"].to_numpy()[others],
        }
    )


def nearest_in_time(
    ions: pd.DataFrame, landmarks: pd.DataFrame, minutes: float, curve: Curve = UNCHANGED
) -> pd.DataFrame:
    """Pair each ion with the landmark of its m/z and charge nearest to `curve` of its time."""
    pairs = pair_by_mz(ions, landmarks, SEARCH_PPM).query("same_charge")
    pairs = pairs.assign(apart=np.abs(curve(pairs["rt"]) - pairs["reference_rt"]))
    pairs = _usual_mass_error(pairs[pairs["apart"] <= minutes])
    return pairs.sort_values("apart", kind="stable").drop_duplicates("left")


def align(ions: pd.DataFrame, reference: pd.DataFrame, *, ranked: bool = True) -> Alignment | None:
    """Fit the times of `ions` to those of the `reference` landmarks; None if too few agree.

    `ranked` says that `ions` are landmarks too, strongest first.
    """
    strong = ions.iloc[:_STRONG] if ranked else ions
    pairs = pair_by_mz(strong, reference.iloc[:_STRONG], SEARCH_PPM).query("same_charge")
    pairs = _usual_mass_error(pairs)
    # Of the peaks that share an m/z, the strongest of one run is likeliest that of the other.
    pairs = pairs.sort_values(["left", "right"]).drop_duplicates("left")
    pairs = pairs.drop_duplicates("right", keep="first" if ranked else False)
    if len(pairs) < _MIN_PAIRS:
        return None
    curve = fit_curve(pairs["rt"], pairs["reference_rt"])
    if curve.spread > _MAX_SPREAD * _span(reference["rt"].to_numpy()):
        return None
    for _ in range(2):
        reach = max(_SPREADS * curve.spread, peak_width(reference) / 2)
        near = nearest_in_time(ions, reference, reach, curve).drop_duplicates("right")
        if len(near) >= _MIN_PAIRS:
            pairs, curve = near, fit_curve(near["rt"], near["reference_rt"])
    return Alignment(curve, pairs[["rt", "reference_rt"]].sort_values("rt", ignore_index=True))


def _usual_mass_error(pairs: pd.DataFrame) -> pd.DataFrame:
    if len(pairs) < _MIN_PAIRS:
        return pairs
    error = (pairs["ppm"] - pairs["ppm"].median()).to_numpy()
    return pairs[np.abs(error) <= max(_SPREADS * robust_spread(error), 3)]


def _span(times: NDArray) -> float:
    return float(np.ptp(np.quantile(times, [0.01, 0.99])))
