"""Describe a precursor by all the scans that isolate it, or its heavy SILAC partner.

The classifier weighs the features anew for each run: with no label, the partner's get no weight.
They were chosen on the real infusion, in the m/z ranges that benchmarks/infusion.py names.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.assays import PRIOR_COLUMNS, Assays
from pepcast.search.dia.heavy import heavy_forms
from pepcast.search.dia.run.features import (
    FRAGMENT_HALF_ERROR,
    against_prediction,
    closeness,
    fragment_isotopes,
    log_similarity,
    peptide_features,
)
from pepcast.search.dia.run.window_peaks import Positions, WindowedRun, WindowPeaks
from pepcast.search.dia.run.windows import map_windows
from pepcast.search.dia.scoring.candidates import Candidates
from pepcast.search.dia.scoring.elution import cosine, dot, share
from pepcast.search.dia.scoring.pool import Floats

# In scaling the library spectrum, a fragment that is not seen keeps this vote.
_LEAST_VOTE = 0.05
# A pair of ions counts half if its log ratio is this far from the precursor's.
_HALF_DISAGREEMENT = 0.5


class Signal(NamedTuple):
    """Means over scans, for each precursor and ion."""

    # Over the run's usual detection limit.
    height: Floats
    seen: Floats
    # As `seen`, but a match counts less for its mass error.
    exact: Floats
    # Their number, for each precursor.
    scans: Floats


def signal_around(
    windowed: WindowedRun, hits: pd.DataFrame, precursor_mz: NDArray, mz: Floats
) -> tuple[Signal, Signal]:
    """The signal at each hit's FAIMS voltage, and at the voltages next to that.

    Each window that isolates `precursor_mz` gives its three scans nearest in time to the hit.
    """
    run, windows = windowed.run, windowed.windows
    step = np.unique([window.faims for window in windows], return_inverse=True)[1]
    own, times = step[hits["window"]], run.times[windowed.scans_of(hits)]
    order = np.argsort(precursor_mz)
    spans = np.searchsorted(precursor_mz[order], [window[:2] for window in windows])
    tolerance = windowed.calibration.fragments.tolerance

    def in_window(number: int) -> tuple[NDArray, ...]:
        rows, peaks = order[slice(*spans[number])], windowed.load(number)
        rows = rows[np.abs(own[rows] - step[number]) <= 1]
        nearest = np.searchsorted((peaks.times[1:] + peaks.times[:-1]) / 2, times[rows])
        at = Positions(nearest, np.full(len(rows), np.nan))
        height, ppm, _ = peaks.fragments(mz[rows], at, 1)
        exact = (height > 0) * closeness(ppm / tolerance, FRAGMENT_HALF_ERROR)
        sums = np.stack([height / run.usual_floor, height > 0, exact]) @ np.ones(3, np.float32)
        return np.abs(own[rows] - step[number]), rows, sums, peaks.points(at, 1)[1].sum(axis=1)

    sums, scans = np.zeros((3, 2, *mz.shape), np.float32), np.zeros((2, len(mz)), np.float32)
    for apart, rows, more, count in map_windows(in_window, np.flatnonzero(np.diff(spans)).tolist()):
        sums[:, apart, rows] += more
        scans[apart, rows] += count
    means = sums / np.maximum(scans, 1)[:, :, None]
    return Signal._make((*means[:, 0], scans[0])), Signal._make((*means[:, 1], scans[1]))


def describe_matches(windowed: WindowedRun, hits: pd.DataFrame, assays: Assays) -> Candidates:
    """`assays` has a row for each of the `hits`, which have a `voltage_cost`."""
    weight, heavy = assays.weight, heavy_forms(assays)
    labelled = heavy.mz > assays.mz

    def in_best_scan(peaks: WindowPeaks, numbers: NDArray[np.int64], at: Positions) -> tuple:
        own = assays.take(numbers)
        height, ppm, _ = (table[:, :, 0] for table in peaks.fragments(own.mz, at, 0))
        return (
            np.where(height > 0, ppm, np.nan),
            peaks.floors[at.apex] / peaks.run.usual_floor,
            *(peaks.rarity(mz, at) for mz in (own.mz, heavy.mz[numbers])),
            *fragment_isotopes(peaks, own, at, height),
        )

    parts, order = windowed.map_hits(in_best_scan, hits)
    ppm, floors, rarity, heavy_rarity, has_isotope, is_isotope = (
        np.concatenate(column)[order] for column in zip(*parts, strict=True)
    )
    light, beside = signal_around(windowed, hits, assays.precursor_mz, assays.mz)
    partner, partner_beside = signal_around(windowed, hits, heavy.precursor_mz, heavy.mz * labelled)
    support, heavy_support = rarity * light.exact, heavy_rarity * partner.exact
    similarity = cosine(np.sqrt(light.height), weight)
    heavy_similarity = cosine(np.sqrt(partner.height), weight * labelled)
    pairs = _agreeing_pairs(light, partner, weight)
    evidence = support.sum(axis=1) * similarity**2 + heavy_support.sum(axis=1) * heavy_similarity**2
    features = {
        "evidence": np.log1p(evidence),
        "support": np.log1p(support.sum(axis=1)),
        "cosine": log_similarity(similarity),
        "intensity": np.log1p(dot(np.log1p(light.height), weight)),
        "detection_limit": np.log(floors),
        "scans": np.log1p(light.scans),
        "voltage_cost": hits["voltage_cost"].to_numpy(),
        "cosine_beside": log_similarity(cosine(np.sqrt(beside.height), weight)),
        "heavy_isolated": partner.scans > 0,
        "heavy_support": np.log1p(heavy_support.sum(axis=1)),
        "heavy_cosine": log_similarity(heavy_similarity),
        "pairs": np.log1p(dot(rarity, pairs)),
        **peptide_features(assays),
        **dict(zip(PRIOR_COLUMNS, assays.log_priors.T, strict=True)),
    }
    by_fragment = [
        *(weight, rarity, light.exact, light.seen, support, has_isotope, is_isotope, beside.exact),
        *(labelled, partner.exact, heavy_support, pairs, partner_beside.exact),
        np.log1p(light.height),
        *against_prediction(light.height, weight, light.exact + _LEAST_VOTE, floors),
    ]
    fragments = np.stack(by_fragment, axis=2, dtype=np.float32) * (weight > 0)[:, :, None]
    table = pd.DataFrame(features, dtype=np.float32)
    return Candidates(hits.reset_index(drop=True), table, fragments.astype(np.float16), ppm)


def _agreeing_pairs(light: Signal, heavy: Signal, weight: Floats) -> Floats:
    """How surely each ion is seen in both forms, at the ratio of the others, whatever that is."""
    paired = np.sqrt(light.exact * heavy.exact)
    ratio = np.log((heavy.height + 1 / 2) / (light.height + 1 / 2))
    usual = share(dot(ratio, paired * weight), dot(paired, weight))
    return paired * closeness(ratio - usual[:, None], _HALF_DISAGREEMENT)
