"""Find the possible elution peaks of every precursor, and describe the promising ones."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.assays import Assays, AssaySource
from pepcast.search.dia.run.calibration import MOBILITY_WIDTH
from pepcast.search.dia.run.features import COST_WEIGHT, describe
from pepcast.search.dia.run.window_peaks import Positions, WindowedRun, WindowPeaks
from pepcast.search.dia.run.windows import map_windows
from pepcast.search.dia.scoring.candidates import Candidates
from pepcast.search.dia.scoring.matching import Apexes, pick_apexes
from pepcast.search.dia.scoring.pool import commonest_mobility
from pepcast.search.stats.rescore import sequence_folds

# Any number of folds that divides this can be made of whole groups.
SEQUENCE_GROUPS = 192
_BLOCK = 2_000
# Describing costs far more than picking. So many peaks are described for each that seems true,
# and so many in a run at least; more found no more peptides on simulated runs.
_DESCRIBED_FOR_EACH_HIT, _ALWAYS_DESCRIBED = 8, 12_000
# Hits are counted where there are this many times as many targets as decoys.
_TARGETS_FOR_EACH_DECOY = 2
# A sample is drawn by the far decimals of m/z times this, so that the library's order is no matter.
_SCRAMBLE = 1e4 * (1 + 5**0.5) / 2


def find_candidates(
    windowed: WindowedRun, library: AssaySource, min_matches: int, seed: int, share: float = 1.0
) -> Candidates:
    """Search this `share` of the library."""
    search = partial(_search_window, windowed, library, min_matches, seed, share)
    return Candidates.concat(map_windows(search, range(len(windowed.windows))))


def _search_window(
    windowed: WindowedRun,
    library: AssaySource,
    min_matches: int,
    seed: int,
    share: float,
    number: int,
) -> Candidates:
    window = windowed.windows[number]
    peaks, assays = windowed.load(number), library.between(window.low, window.high)
    ranges = _mobility_ranges(peaks, assays)
    outside = (ranges[:, 1] < window.mobility[0]) | (ranges[:, 0] > window.mobility[1])
    wanted = np.flatnonzero((assays.precursor_mz * _SCRAMBLE % 1 < share) & ~outside)
    apexes = _pick(peaks, assays, wanted, ranges, min_matches)
    rt_costs = windowed.calibration.rt_costs(assays.rt[apexes.precursor], window.scans[apexes.scan])
    costs = rt_costs - assays.log_priors[apexes.precursor].sum(axis=1)
    promise = np.log(apexes.merit) - COST_WEIGHT * costs
    at_least = int(np.ceil(_ALWAYS_DESCRIBED * share * len(assays) / len(library)))
    at_least = max(at_least, _ALWAYS_DESCRIBED // len(windowed.windows))
    best = _most_promising(promise, assays.decoy[apexes.precursor], at_least)
    parts = []
    for block in np.array_split(np.sort(best), len(best) // _BLOCK + 1):
        chosen = apexes.take(block)
        described = assays.take(chosen.precursor)
        parts.append(_described(peaks, number, described, chosen, ranges[chosen.precursor], seed))
    return Candidates.concat(parts)


def _mobility_ranges(peaks: WindowPeaks, assays: Assays) -> NDArray[np.float64]:
    if peaks.calibration.mobility is None:
        return np.full((len(assays), 2), np.nan)
    return peaks.calibration.mobility.ranges(assays.mobility, assays.precursor_charge)


def _pick(
    peaks: WindowPeaks, assays: Assays, wanted: NDArray[np.int64], ranges: NDArray, min_matches: int
) -> Apexes:
    calibration, scans = peaks.calibration, peaks.window.scans
    whole = np.tile([0, len(scans)], (len(wanted), 1))
    if calibration.time is None:
        return _pick_in(whole, peaks, assays, wanted, ranges, min_matches)
    spans = calibration.time.spans(assays.rt[wanted], scans)
    expected = _pick_in(spans, peaks, assays, wanted, ranges, min_matches)
    # Picked apart, so that a peak elsewhere cannot displace a weaker one at the expected time.
    doubted = calibration.time.outlier_rates(assays.rt[wanted]) > 0
    others = _pick_in(whole[doubted], peaks, assays, wanted[doubted], ranges, min_matches)
    start, stop = spans[np.searchsorted(wanted, others.precursor)].T
    others = others.take(np.flatnonzero((others.scan < start) | (others.scan >= stop)))
    return Apexes._make(
        np.append(own, getattr(others, name)) for name, own in expected._asdict().items()
    )


def _pick_in(
    spans: NDArray[np.int64],
    peaks: WindowPeaks,
    assays: Assays,
    wanted: NDArray[np.int64],
    ranges: NDArray,
    min_matches: int,
) -> Apexes:
    mz, weight, ranges = assays.mz[wanted], assays.weight[wanted], ranges[wanted]
    rarity = peaks.mean_rarity(mz, ranges)
    apexes = pick_apexes(
        peaks.pool, mz, weight, rarity, spans, ranges, min_matches, peaks.calibration.half_width
    )
    return apexes._replace(precursor=wanted[apexes.precursor])


def _most_promising(promise: NDArray, decoy: NDArray[np.bool_], at_least: int) -> NDArray[np.int64]:
    order = np.argsort(-promise, kind="stable")
    hits = np.where(decoy[order], -_TARGETS_FOR_EACH_DECOY, 1).cumsum().max(initial=0)
    return order[: max(_DESCRIBED_FOR_EACH_HIT * hits, at_least)]


def _described(
    peaks: WindowPeaks, window: int, assays: Assays, apexes: Apexes, ranges: NDArray, seed: int
) -> Candidates:
    mobility = np.full(len(assays), np.nan, np.float32)
    if peaks.run.has_mobility:
        votes = assays.weight * peaks.mean_rarity(assays.mz, ranges)
        mobility = commonest_mobility(
            peaks.pool, assays.mz, votes, apexes.scan - 1, 3, ranges, MOBILITY_WIDTH
        )
    description = describe(peaks, assays, Positions(apexes.scan, mobility))
    table = {
        "row": assays.row,
        "decoy": assays.decoy,
        "sequence_group": sequence_folds(assays.peptides, SEQUENCE_GROUPS, seed),
        "window": np.full(len(assays), window),
        "apex": apexes.scan,
        "ion_mobility": mobility,
        "width": apexes.width,
        "precursor_ppm": description.precursor_ppm,
    }
    width_error = np.abs(np.log(apexes.width / peaks.calibration.width))
    features = description.features | {"width_error": width_error}
    return Candidates(
        pd.DataFrame(table),
        pd.DataFrame({name: values.astype(np.float32) for name, values in features.items()}),
        description.fragments,
        description.fragment_ppm,
    )
