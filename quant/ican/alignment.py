"""Put the retention times of runs, and of identifications, on those of one reference run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.curves import Curve, fit_curve
from pepcast.quant.stats.normalise import densest_value
from pepcast.search.ms1.features.chromatograms import mobilities_of

# Wide enough for the difference in calibration between two runs.
SEARCH_PPM = 20.0
# Likewise for 1/K0, and for the error of a predicted one.
_SEARCH_MOBILITY = 0.06
UNCHANGED = Curve(np.array([0.0, 1.0]), np.array([0.0, 1.0]))

_MAX_LANDMARKS = 50_000
# Few strong features share an m/z, so they give the first, rough curve.
_STRONG = 1_500
_MIN_PAIRS = 10
_RIDGE_PAIRS = 3_000
_MIN_PPM = 3.0
# Peptide masses cluster every 1.0005 Da, so this gives masses as likely as the real ones.
_WRONG_BY_DALTONS = 11 * 1.0005


@dataclass(frozen=True)
class Alignment:
    """`curve` gives the reference's time. `pairs` has the `rt` and `reference_rt` behind it."""

    curve: Curve
    pairs: pd.DataFrame
    # Turns the run's 1/K0 into the reference's.
    mobility_factor: float = 1.0

    def applied_to(self, landmarks: pd.DataFrame) -> pd.DataFrame:
        aligned = landmarks.assign(rt=self.curve(landmarks["rt"]))
        if "ion_mobility" in aligned:
            aligned["ion_mobility"] *= self.mobility_factor
        return aligned


def landmarks_of(features: pd.DataFrame) -> pd.DataFrame:
    """What is kept of a run's features: `mz`, `charge`, `rt`, `width` and any `ion_mobility`.

    The strongest come first.
    """
    strongest = features.nlargest(_MAX_LANDMARKS, "intensity").reset_index(drop=True)
    table = strongest.filter(["mz", "charge", "rt", "ion_mobility"]).assign(
        width=strongest["rt_end"] - strongest["rt_start"]
    )
    return table.astype({"charge": np.int8, "rt": np.float32, "width": np.float32})


def peak_width(landmarks: pd.DataFrame) -> float:
    """The minutes over which a strong peak is seen."""
    return float(landmarks["width"].iloc[: max(len(landmarks) // 4, _MIN_PAIRS)].median())


def pair_by_mz(left: pd.DataFrame, right: pd.DataFrame, ppm: float) -> pd.DataFrame:
    """List the rows, `left` and `right`, within `ppm` of each other, and by how many `ppm`.

    They may be the `same_ion` if their charges agree, and their mobilities where both are known.
    """
    mz, other = left["mz"].to_numpy(), right["mz"].to_numpy()
    order = np.argsort(other, kind="stable")
    low, high = (np.searchsorted(other[order], mz * (1 + side * ppm * 1e-6)) for side in (-1, 1))
    flat, offsets = ragged.gather_spans(low, high - low)
    rows, others = ragged.row_of_each(offsets), order[flat]
    mobility, reference_mobility = mobilities_of(left)[rows], mobilities_of(right)[others]
    same_charge = left["charge"].to_numpy()[rows] == right["charge"].to_numpy()[others]
    return pd.DataFrame(
        {
            "left": rows,
            "right": others,
            "ppm": (other[others] / mz[rows] - 1) * 1e6,
            "rt": left["rt"].to_numpy(np.float64)[rows],
            "reference_rt": right["rt"].to_numpy(np.float64)[others],
            "mobility": mobility,
            "reference_mobility": reference_mobility,
            "same_ion": same_charge & ~(np.abs(mobility - reference_mobility) > _SEARCH_MOBILITY),
        }
    )


def nearest_in_time(
    ions: pd.DataFrame, landmarks: pd.DataFrame, minutes: float, curve: Curve = UNCHANGED
) -> pd.DataFrame:
    """Pair each ion with the landmark of its m/z and charge nearest to `curve` of its time."""
    pairs = pair_by_mz(ions, landmarks, SEARCH_PPM).query("same_ion")
    pairs = pairs.assign(apart=np.abs(curve(pairs["rt"]) - pairs["reference_rt"]))
    pairs = _usual_mass_error(pairs[pairs["apart"] <= minutes])
    return pairs.sort_values("apart", kind="stable").drop_duplicates("left")


def align(ions: pd.DataFrame, reference: pd.DataFrame, *, ranked: bool = True) -> Alignment | None:
    """Fit the times of `ions` to those of the `reference` landmarks; None if too few agree.

    `ranked` says that `ions` are landmarks too, strongest first.
    """
    some, strong = ions.iloc[:_STRONG] if ranked else ions, reference.iloc[:_STRONG]
    pairs = pair_by_mz(some, strong, SEARCH_PPM).query("same_ion")
    if len(pairs) < _MIN_PAIRS:
        return None
    pairs = _on_the_ridge(_usual_mass_error(pairs))
    if not ranked:
        # Most peptides of a library are absent from a run, so its pairs need sifting twice.
        pairs = _on_the_ridge(_usual_mass_error(pairs))
    curve = fit_curve(pairs["rt"], pairs["reference_rt"])
    if not _beats_chance(some, strong, curve):
        return None
    for _ in range(3):
        near = nearest_in_time(ions, reference, _time_tolerance(curve, reference), curve)
        if len(near := near.drop_duplicates("right")) >= _MIN_PAIRS:
            pairs, curve = near, fit_curve(near["rt"], near["reference_rt"])
    times = pairs[["rt", "reference_rt"]].sort_values("rt", ignore_index=True)
    return Alignment(curve, times, mobility_factor(pairs))


def mobility_factor(pairs: pd.DataFrame) -> float:
    """What turns the left 1/K0 of pairs into the right; 1 if they have none."""
    ratios = (pairs["reference_mobility"] / pairs["mobility"]).dropna()
    return float(ratios.median()) if len(ratios) else 1.0


def _usual_mass_error(pairs: pd.DataFrame) -> pd.DataFrame:
    if len(pairs) < _MIN_PAIRS:
        return pairs
    error = np.abs(pairs["ppm"].to_numpy() - densest_value(pairs["ppm"].to_numpy()))
    # The lower quartile is 0.32 standard deviations, and is little moved by chance pairs.
    return pairs[error <= max(3 * np.quantile(error, 0.25) / 0.32, _MIN_PPM)]


def _on_the_ridge(pairs: pd.DataFrame) -> pd.DataFrame:
    """At each time, keep the pairs with most neighbours: true ones line up, others scatter."""
    pairs = pairs.sort_values("rt", kind="stable").iloc[:: len(pairs) // _RIDGE_PAIRS + 1]
    near = np.ones((len(pairs), len(pairs)), bool)
    for name in ("rt", "reference_rt"):
        times = pairs[name].to_numpy(np.float32)
        near &= np.abs(times[:, None] - times) <= np.ptp(np.quantile(times, [0.02, 0.98])) / 20
    neighbours = pd.Series(near.sum(axis=1))
    usual = neighbours.rolling(max(len(pairs) // 20, _MIN_PAIRS), 1, center=True).median()
    kept = pairs[(neighbours >= usual).to_numpy()]
    return kept if len(kept) >= _MIN_PAIRS else pairs


def _beats_chance(ions: pd.DataFrame, reference: pd.DataFrame, curve: Curve) -> bool:
    """Whether clearly more ions pair up on the curve than would if their masses were wrong."""
    minutes = _time_tolerance(curve, reference)
    found = nearest_in_time(ions, reference, minutes, curve)
    wrong = ions.assign(mz=ions["mz"] + _WRONG_BY_DALTONS / ions["charge"])
    control = pair_by_mz(wrong, reference, SEARCH_PPM).query("same_ion")
    as_close = np.abs(curve(control["rt"]) - control["reference_rt"]) <= minutes
    as_close &= control["ppm"].between(found["ppm"].min(), found["ppm"].max())
    real, chance = found["right"].nunique(), control["right"][as_close].nunique()
    return bool(real - chance > max(3 * np.sqrt(real + chance), chance / 2))


def _time_tolerance(curve: Curve, reference: pd.DataFrame) -> float:
    return max(3 * curve.spread, peak_width(reference) / 2)
