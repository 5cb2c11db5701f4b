"""Extract ion chromatograms from MS1 scans, and the isotope traces of hits for the report."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
from numba import njit
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.isotopes import peptide_envelopes
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.runs.spectra import Spectra
from pepcast.search.ms1.features.traces import MOBILITY_TOLERANCE, TIMSTOF_PPM

_LABELS = np.array(["mono", "+1", "+2", "+3"])
_PPM = 10.0
_MAX_POINTS = 30
# The width of a Gaussian at half its height, over its area divided by its height.
_HALF_HEIGHT_WIDTH = 0.939


def extract_signal(
    block: Spectra, scans: NDArray[np.int64], mz: NDArray, ppm: float, mobility: NDArray
) -> NDArray[np.float64]:
    """For each of `scans`, sum the peaks within `ppm` of its `mz`, and near its 1/K0 if known."""
    peak_mobility = np.empty(0, np.float32) if block.mobility is None else block.mobility
    peaks = block.mz, block.intensity, peak_mobility, block.offsets
    return _sum_peaks(*peaks, scans, mz.astype(float), ppm * 1e-6, mobility.astype(float))


def mobilities_of(table: pd.DataFrame) -> NDArray[np.float64]:
    """The `ion_mobility` of features or other ions; NaN if they have none."""
    return table.reindex(columns=["ion_mobility"])["ion_mobility"].to_numpy(np.float64)


def hit_evidence(blocks: Iterable[Spectra], hits: pd.DataFrame) -> pd.DataFrame:
    """A row of details/evidence.parquet for each hit, with its `width` and `points` at half height.

    `hits` has `peptide`, and its feature's `charge`, `mz`, `faims`, `rt_start`, `rt_end` and
    perhaps `ion_mobility`. The mirror sets the summed isotopes against the peptide's own.
    """
    steps = ISOTOPE_SPACING * np.arange(len(_LABELS)) / hits[["charge"]].to_numpy()
    mz = hits[["mz"]].to_numpy() + steps
    parts = [_isotope_traces(block, hits, mz) for block in blocks]
    hit, rt, heights = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(hit, kind="stable")
    hit, rt, heights = hit[order], rt[order], heights[order]
    counts = np.bincount(hit, minlength=len(hits))
    offsets = ragged.offsets_from_lengths(counts)

    observed = np.column_stack([np.bincount(hit, trace, len(hits)) for trace in heights.T])
    predicted = peptide_envelopes(parse_peptides(hits["peptide"]), len(_LABELS))
    tallest = ragged.reduce_rows(np.maximum, heights.sum(axis=1), offsets).clip(1e-30)
    points = _HALF_HEIGHT_WIDTH * observed.sum(axis=1) / tallest
    span = ragged.reduce_rows(np.maximum, rt, offsets) - ragged.reduce_rows(np.minimum, rt, offsets)

    drawn = ragged.position_of_each(offsets) % ((counts - 1) // _MAX_POINTS + 1)[hit] == 0
    drawn_counts = np.bincount(hit[drawn], minlength=len(hits))
    by_trace = np.argsort(np.tile(hit[drawn], len(_LABELS)), kind="stable")
    each_isotope = np.full(len(hits), len(_LABELS))
    labels = _lists(np.tile(_LABELS, len(hits)), each_isotope)
    return hits[["peptide", "charge", "rt_start", "rt_end"]].assign(
        times=_lists(rt[drawn], drawn_counts),
        labels=labels,
        mz=_lists(mz, each_isotope),
        observed=_lists(observed / observed.max(axis=1, keepdims=True).clip(1e-30), each_isotope),
        predicted=_lists(predicted / predicted.max(axis=1, keepdims=True), each_isotope),
        traces=labels,
        intensity=_lists(heights[drawn].T.ravel()[by_trace], drawn_counts * len(_LABELS)),
        width=points * span / np.maximum(counts - 1, 1),
        points=points,
    )


def _lists(values: NDArray, lengths: NDArray) -> pd.arrays.ArrowExtensionArray:
    flat = values.ravel().astype(np.float32) if values.dtype.kind == "f" else values
    offsets = ragged.offsets_from_lengths(lengths).astype(np.int32)
    return pd.arrays.ArrowExtensionArray(pa.ListArray.from_arrays(offsets, flat))


def _isotope_traces(
    block: Spectra, hits: pd.DataFrame, mz: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float32]]:
    """For each hit and each scan around it: the hit, the time, and the height of each isotope."""
    rt, margin = block.scans["rt"].to_numpy(), (hits["rt_end"] - hits["rt_start"]) / 4
    first = np.searchsorted(rt, hits["rt_start"] - margin)
    last = np.searchsorted(rt, hits["rt_end"] + margin, side="right")
    scan, offsets = ragged.gather_spans(first, last - first)
    hit = ragged.row_of_each(offsets)
    same = block.scans["faims"].to_numpy()[scan] == hits["faims"].to_numpy()[hit]
    scan, hit = scan[same], hit[same]
    ppm, mobility = _PPM if block.mobility is None else TIMSTOF_PPM, mobilities_of(hits)[hit]
    heights = [extract_signal(block, scan, isotope[hit], ppm, mobility) for isotope in mz.T]
    return hit, rt[scan], np.column_stack(heights).astype(np.float32)


@njit(cache=True, nogil=True)
def _sum_peaks(
    mz: NDArray[np.float64],
    intensity: NDArray[np.float32],
    mobility: NDArray[np.float32],
    offsets: NDArray[np.int64],
    scans: NDArray[np.int64],
    wanted_mz: NDArray[np.float64],
    tolerance: float,
    wanted_mobility: NDArray[np.float64],
) -> NDArray[np.float64]:
    sums = np.zeros(len(scans))
    for row, scan in enumerate(scans):
        low, high = wanted_mz[row] * (1 - tolerance), wanted_mz[row] * (1 + tolerance)
        any_mobility = mobility.size == 0 or np.isnan(wanted_mobility[row])
        peak, end = offsets[scan], offsets[scan + 1]
        peak += np.searchsorted(mz[peak:end], low)
        while peak < end and mz[peak] <= high:
            if any_mobility or abs(mobility[peak] - wanted_mobility[row]) <= MOBILITY_TOLERANCE:
                sums[row] += intensity[peak]
            peak += 1
    return sums
