"""Group mass traces into isotope envelopes, by spacing, co-elution and averagine."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pepcast.conf.features import FeatureSettings
from pepcast.data.chemistry.isotopes import TABLE_STEP, averagine_table
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.search.ms1.features.traces import MOBILITY_TOLERANCE, Traces

MAX_ISOTOPES = 12
# The cosine of two isotopes' traces.
MIN_COELUTION = 0.6
# Each isotope after the first adds up to 1 to the score of an envelope.
MIN_SCORE = 0.35
# The factor by which the ratio of two neighbouring isotopes may differ from averagine's.
MAX_RATIO_ERROR = 3.0
# An envelope that falls below this share of its score, having lost traces, waits for a later round.
_KEPT_SCORE = 0.7


class Envelopes(NamedTuple):
    """`mz` is monoisotopic. `apex`, `first` and `last` are scans."""

    mz: NDArray[np.float64]
    charge: NDArray[np.int64]
    isotopes: NDArray[np.int64]
    apex: NDArray[np.int64]
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    intensity: NDArray[np.float64]
    mobility: NDArray[np.float64]


def find_envelopes(traces: Traces, ppm: float, settings: FeatureSettings) -> Envelopes:
    """Try every trace as a monoisotopic peak; the best envelopes take their traces first."""
    shares = np.maximum(averagine_table(MAX_ISOTOPES), np.float32(1e-9))
    rules = (settings.min_charge, settings.max_charge, ppm * 1e-6, shares)
    taken = np.zeros(len(traces.mz), np.bool_)
    seeds = np.arange(len(traces.mz))
    # With a threshold that none can pass, the first round only scores.
    scores, _, _ = _claim(traces, seeds, np.full(len(seeds), np.inf), taken, *rules)
    claims: list[tuple[NDArray, NDArray]] = []
    while (waiting := np.flatnonzero((scores > MIN_SCORE) & ~taken[seeds])).size or not claims:
        waiting = waiting[np.argsort(-scores[waiting], kind="stable")]
        seeds = seeds[waiting]
        thresholds = _KEPT_SCORE * scores[waiting]
        scores, charge, members = _claim(traces, seeds, thresholds, taken, *rules)
        claims.append((charge, members))
    charge, members = map(np.concatenate, zip(*claims, strict=True))
    apex, first, last, intensity = _measure(traces, members, charge, shares)
    isotopes = (members >= 0).sum(axis=1)
    kept = (isotopes >= settings.min_isotopes) & (last - first + 1 >= settings.min_scans)
    columns = (
        _monoisotopic_mz(traces, members, charge, shares),
        charge,
        isotopes,
        apex,
        first,
        last,
        intensity,
        traces.mobility[members[:, :2]].mean(axis=1),
    )
    return Envelopes(*(column[kept] for column in columns))


def _monoisotopic_mz(
    traces: Traces, members: NDArray[np.int64], charge: NDArray[np.int64], shares: NDArray
) -> NDArray[np.float64]:
    """Average what the first two isotopes say, by their expected heights."""
    first, second = traces.mz[members[:, 0]], traces.mz[members[:, 1]] - ISOTOPE_SPACING / charge
    expected = shares[np.minimum(np.rint(first * charge / TABLE_STEP).astype(int), len(shares) - 1)]
    return first + (second - first) * expected[:, 1] / (expected[:, 0] + expected[:, 1])


@njit(cache=True, nogil=True)
def _claim(
    traces: Traces,
    seeds: NDArray[np.int64],
    thresholds: NDArray[np.float64],
    taken: NDArray[np.bool_],
    min_charge: int,
    max_charge: int,
    tolerance: float,
    shares: NDArray[np.float32],
) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.int64]]:
    """Score the best envelope of free traces from each seed, and take it at its threshold or above.

    Return all the scores, then the charges and the traces (padded with -1) of those taken.
    """
    scores = np.zeros(seeds.size, np.float64)
    charges = np.empty(seeds.size, np.int64)
    members = np.empty((seeds.size, MAX_ISOTOPES), np.int64)
    chain = np.empty(MAX_ISOTOPES, np.int64)
    count = 0
    for index in range(seeds.size):
        if taken[seeds[index]]:
            continue
        chain[0] = seeds[index]
        for charge in range(min_charge, max_charge + 1):
            expected = shares[_row(traces.mz[chain[0]] * charge, len(shares))]
            score, size = 0.0, 1
            while size < MAX_ISOTOPES:
                ratio = expected[size] / expected[size - 1]
                chain[size], gain = _next_isotope(
                    traces, taken, chain[size - 1], ISOTOPE_SPACING / charge, ratio, tolerance
                )
                if gain <= 0:
                    break
                score += gain
                size += 1
            if score > scores[index]:
                scores[index], charges[count] = score, charge
                for isotope in range(MAX_ISOTOPES):
                    members[count, isotope] = chain[isotope] if isotope < size else -1
        if scores[index] >= thresholds[index]:
            for trace in members[count]:
                if trace >= 0:
                    taken[trace] = True
            count += 1
    return scores, charges[:count], members[:count]


@njit(cache=True, nogil=True)
def _next_isotope(
    traces: Traces,
    taken: NDArray[np.bool_],
    trace: int,
    step: float,
    expected_ratio: float,
    tolerance: float,
) -> tuple[int, float]:
    """The free trace that best fits as the isotope `step` above `trace`, and its fit (0 to 1)."""
    mz, first, length, start, heights, mobility = traces
    target = mz[trace] + step
    margin = target * tolerance
    low, high = trace, mz.size
    while low < high:
        middle = (low + high) // 2
        if mz[middle] < target - margin:
            low = middle + 1
        else:
            high = middle
    best, best_fit = -1, 0.0
    for other in range(low, mz.size):
        if mz[other] > target + margin:
            break
        begin = max(first[trace], first[other])
        end = min(first[trace] + length[trace], first[other] + length[other])
        drift = (mobility[other] - mobility[trace]) / MOBILITY_TOLERANCE
        if end - begin < 2 or taken[other] or abs(drift) > 1:
            continue
        product = shared_square = square = other_square = 0.0
        for scan in range(begin, end):
            height = float(heights[start[trace] + scan - first[trace]])
            product += height * heights[start[other] + scan - first[other]]
            shared_square += height * height
        for point in range(start[trace], start[trace] + length[trace]):
            square += float(heights[point]) * heights[point]
        for point in range(start[other], start[other] + length[other]):
            other_square += float(heights[point]) * heights[point]
        coelution = product / np.sqrt(square * other_square)
        error = np.log(product / shared_square / expected_ratio) / np.log(MAX_RATIO_ERROR)
        if coelution >= MIN_COELUTION and abs(error) < 1:
            fit = coelution * (1 - error * error) * (1 - 0.5 * ((mz[other] - target) / margin) ** 2)
            fit *= 1 - 0.5 * drift**2
            if fit > best_fit:
                best, best_fit = other, fit
    return best, best_fit


@njit(cache=True, nogil=True)
def _measure(
    traces: Traces,
    members: NDArray[np.int64],
    charges: NDArray[np.int64],
    shares: NDArray[np.float32],
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """Each envelope's apex, first and last scan, and its whole height at the apex."""
    mz, first, length, start, heights, _ = traces
    apex, begin = np.empty(charges.size, np.int64), np.empty(charges.size, np.int64)
    last, intensity = np.empty(charges.size, np.int64), np.empty(charges.size, np.float64)
    for index in range(charges.size):
        expected = shares[_row(mz[members[index, 0]] * charges[index], len(shares))]
        tallest = 0
        for isotope in range(1, MAX_ISOTOPES):
            if members[index, isotope] >= 0 and expected[isotope] > expected[tallest]:
                tallest = isotope
        lead = members[index, tallest]
        top = start[lead]
        for point in range(start[lead], start[lead] + length[lead]):
            if heights[point] > heights[top]:
                top = point
        begin[index], last[index] = first[lead], first[lead] + length[lead] - 1
        apex[index] = first[lead] + top - start[lead]
        # Scaling up by the share seen keeps a weak feature, with fewer isotopes, in proportion.
        total = seen = 0.0
        for isotope in range(MAX_ISOTOPES):
            trace = members[index, isotope]
            if trace >= 0 and 0 <= apex[index] - first[trace] < length[trace]:
                total += heights[start[trace] + apex[index] - first[trace]]
                seen += expected[isotope]
        intensity[index] = total / seen
    return apex, begin, last, intensity


@njit(cache=True, nogil=True)
def _row(mass: float, rows: int) -> int:
    return min(int(mass / TABLE_STEP + 0.5), rows - 1)
