"""dpMScore: of a precursor's repeated spectra, keep the largest cluster that agrees."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.identifications.ions import ion_keys
from pepcast.data.libraries.library import Library
from pepcast.runtime import ledger

MIN_SPECTRA = 3
# Two points always lie on a line.
MIN_COMMON_IONS = 3
CUTS = np.arange(1, 21) / 100
# Clustering takes cubic time, so a precursor with more spectra is dealt into even subsets.
_LARGEST_SUBSET = 500


def dpmscore_filter(psms: Library) -> Library:
    """Drop the spectra outside their precursor's best cluster, and add the column `dpmscore`.

    It is NaN where there was too little to compare. Spectra that have a score already stay.
    """
    keep, scores = judge_spectra(psms)
    table = psms.precursors
    if not keep.all():
        lost = table[~keep]
        names = lost["peptide"] + "/" + lost["charge"].astype("str")
        if "run" in lost and "scan" in lost:
            names += " in " + lost["run"] + ", scan " + lost["scan"].astype("str")
        ledger.skip("dpMScore", "unlike the other spectra of its precursor", names)
    return replace(psms, precursors=table.assign(dpmscore=scores)).take(keep)


def judge_spectra(psms: Library) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Tell for each spectrum whether it stays, and give its precursor's score."""
    table = psms.precursors
    scores = np.full(len(psms), np.nan)
    if "dpmscore" in table:
        scores[:] = table["dpmscore"]
    subset = _subsets(replicate_groups(table), np.isnan(scores) & (np.diff(psms.offsets) > 0))
    rows = np.flatnonzero(subset >= 0)[np.argsort(subset[subset >= 0], kind="stable")]
    keep = np.ones(len(psms), bool)
    if len(rows):
        ordered = psms.take(rows)
        column, widths = _common_ions(ordered, subset[rows])
        subsets = ragged.offsets_from_lengths(np.bincount(subset[rows]))
        intensity = ordered.fragments.intensity.astype(np.float64)
        keep[rows], scores[rows] = _judge(subsets, widths, ordered.offsets, column, intensity, CUTS)
    return keep, scores


def replicate_groups(table: pd.DataFrame) -> NDArray[np.int64]:
    """Number the precursors. Spectra of another instrument or energy are no replicates."""
    keys = [table[name] for name in ("peptide", "charge", "instrument") if name in table]
    if "collision_energy" in table:
        keys.append(table["collision_energy"].round())
    return table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy(np.int64)


def _subsets(group: NDArray[np.int64], wanted: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Number the sets of spectra that are compared; -1 for a spectrum in none."""
    size = np.bincount(group[wanted], minlength=len(group))[group]
    wanted = wanted & (size >= MIN_SPECTRA)
    position = pd.Series(group[wanted]).groupby(group[wanted]).cumcount().to_numpy()
    subset = np.full(len(group), -1)
    subsets_needed = np.ceil(size[wanted] / _LARGEST_SUBSET).astype(np.int64)
    subset[wanted] = pd.factorize(group[wanted] << 32 | position % subsets_needed)[0]
    return subset


def _common_ions(psms: Library, subset: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
    """Number, in each subset, the ions of over half its spectra (others: -1); count them."""
    keys = ion_keys(psms.fragments, subset[ragged.row_of_each(psms.offsets)])
    distinct, of_peak, seen = np.unique(keys, return_inverse=True, return_counts=True)
    sizes, of_ion = np.bincount(subset), distinct >> 32
    # An unnamed peak has the label 0.
    common = (2 * seen > sizes[of_ion]) & (distinct & 0xFFFFFFFF > 0)
    widths = np.bincount(of_ion[common], minlength=len(sizes))
    column = np.cumsum(common) - 1 - ragged.offsets_from_lengths(widths)[of_ion]
    return np.where(common, column, -1)[of_peak], widths


@njit(cache=True, nogil=True)
def _judge(
    subsets: NDArray,
    widths: NDArray,
    offsets: NDArray,
    column: NDArray,
    intensity: NDArray,
    cuts: NDArray,
) -> tuple[NDArray, NDArray]:
    keep, scores = np.empty(subsets[-1], np.bool_), np.empty(subsets[-1], np.float64)
    for subset in range(len(widths)):
        first, count = subsets[subset], subsets[subset + 1] - subsets[subset]
        for row in range(first, first + count):
            keep[row] = True
        score = np.nan
        if widths[subset] >= MIN_COMMON_IONS:
            spectra = np.zeros((count, widths[subset]))
            for row in range(count):
                for peak in range(offsets[first + row], offsets[first + row + 1]):
                    if column[peak] >= 0:
                        spectra[row, column[peak]] = intensity[peak]
            score = _best_cluster(_pearson_distances(spectra), cuts, keep[first : first + count])
        for row in range(first, first + count):
            scores[row] = score
    return keep, scores


@njit(cache=True, nogil=True)
def _pearson_distances(spectra: NDArray) -> NDArray:
    """1 - Pearson; 1 for a flat spectrum. `spectra` is overwritten."""
    count, width = spectra.shape
    distances = np.zeros((count, count))
    for row in range(count):
        total = squares = 0.0
        for ion in range(width):
            total += spectra[row, ion]
        for ion in range(width):
            spectra[row, ion] -= total / width
            squares += spectra[row, ion] ** 2
        for ion in range(width):
            spectra[row, ion] *= squares**-0.5 if squares > 1e-20 * total**2 else 0.0
        for other in range(row):
            pearson = 0.0
            for ion in range(width):
                pearson += spectra[row, ion] * spectra[other, ion]
            distances[row, other] = distances[other, row] = 1 - pearson
    return distances


@njit(cache=True, nogil=True)
def _best_cluster(distances: NDArray, cuts: NDArray, keep: NDArray) -> float:
    """Mark in `keep` the largest cluster of the best cut, and return that cut's score."""
    count = len(distances)
    # A cluster goes by the number of one of its spectra; the others have size 0.
    cluster, sizes = np.empty(count, np.int64), np.zeros(count, np.int64)
    for row in range(count):
        cluster[row], sizes[row] = row, 1
    best = 0.0
    for cut in cuts:
        while _merge_nearest(distances, cluster, sizes, cut):
            pass
        score, largest = cut_score(sizes, cut), _largest(distances, sizes)
        if score > best:
            best = score
            for row in range(count):
                keep[row] = cluster[row] == largest
        if sizes[largest] == count:
            break
    return best


@njit(cache=True, nogil=True)
def _merge_nearest(distances: NDArray, cluster: NDArray, sizes: NDArray, cut: float) -> bool:
    """Take one step of average linkage, if the nearest two clusters are within `cut`."""
    nearest, into, gone = np.inf, 0, 0
    for one in range(len(sizes)):
        if sizes[one] == 0:
            continue
        for other in range(one):
            if sizes[other] and distances[one, other] < nearest:
                nearest, into, gone = distances[one, other], other, one
    if nearest > cut:
        return False
    share = sizes[gone] / (sizes[into] + sizes[gone])
    for row in range(len(sizes)):
        mean = (1 - share) * distances[into, row] + share * distances[gone, row]
        distances[into, row] = distances[row, into] = mean
        if cluster[row] == gone:
            cluster[row] = into
    sizes[into], sizes[gone] = sizes[into] + sizes[gone], 0
    return True


@njit(cache=True, nogil=True)
def _largest(distances: NDArray, sizes: NDArray) -> int:
    """The largest cluster; of equals, the one nearest to all other spectra."""
    best, best_size, best_distance = 0, 0, 0.0
    for one in range(len(sizes)):
        if sizes[one] >= max(best_size, 1):
            distance = 0.0
            for other in range(len(sizes)):
                if other != one:
                    distance += sizes[other] * distances[one, other]
            if sizes[one] > best_size or distance < best_distance:
                best, best_size, best_distance = one, sizes[one], distance
    return best


@njit(cache=True, nogil=True)
def cut_score(sizes: NDArray, cut: float) -> float:
    """-ln(h) * (sum over k of p1 * ... * pk) * exp(p1 * ... * pN), with the shares p falling."""
    count = 0
    for size in sizes:
        count += size
    clusters_of_size = np.zeros(count + 1, np.int64)
    for size in sizes:
        clusters_of_size[size] += 1
    product, total = 1.0, 0.0
    for size in range(count, 0, -1):
        for _ in range(clusters_of_size[size]):
            product *= size / count
            total += product
    return float(-np.log(cut) * total * np.exp(product))
