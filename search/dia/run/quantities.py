"""Measure the fragments of hits, and choose those that every run can be compared on."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.data.libraries.library import Fragments, Library
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.hits import Found
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.scoring.elution import (
    Floats,
    dot,
    find_elution,
    pearson,
    without_interference,
)
from pepcast.search.dia.scoring.peaks import extract_traces

_BLOCK = 5_000
_CLEAN, _FEWEST_FRAGMENTS = 0.8, 3
_COELUTING, _FEWEST_TO_LEARN_FROM = 0.6, 5


class Measured(NamedTuple):
    """For each fragment of each hit."""

    area: Floats
    # From 0 to 1: how free of interference it is.
    quality: Floats


def measure_fragments(run: DiaRun, assays: Assays, found: Found, hits: pd.DataFrame) -> Measured:
    """Peak areas (intensity times seconds); in spectrum scoring, heights in the best scan."""
    blocks = np.array_split(hits[["row", "place"]].to_numpy(), len(hits) // _BLOCK + 1)
    parts = [_measure(run, assays, found, *block.T) for block in blocks]
    return Measured(*map(np.concatenate, zip(*parts, strict=True)))


def precursor_intensities(
    rows: NDArray[np.int64], confident: NDArray[np.bool_], measured: Measured
) -> NDArray[np.float64]:
    """Sum the same fragments for all hits of a precursor: the clean ones, and at least three."""
    distinct, owner = np.unique(rows, return_inverse=True)
    say = np.where(confident, 1, 1e-3)[:, None]
    quality, total = np.zeros((len(distinct), measured.area.shape[1])), np.zeros((len(distinct), 1))
    np.add.at(quality, owner, measured.quality * say)
    np.add.at(total, owner, say)
    ranks = np.argsort(np.argsort(-quality, axis=1, kind="stable"), axis=1)
    chosen = (quality / total >= _CLEAN) | (ranks < _FEWEST_FRAGMENTS)
    sums = (measured.area * chosen[owner]).sum(axis=1, dtype=np.float64)
    return np.where(sums > 0, sums, np.nan)


def observed_spectra(run: DiaRun, assays: Assays, found: Found, hits: pd.DataFrame) -> Library:
    """Every b and y ion that elutes with each hit, for the models to learn from."""
    rows = hits["row"].to_numpy()
    table = assays.precursors.iloc[rows].reset_index(drop=True)
    table["rt"] = run.times[found.series.at(hits["place"])]
    empty = Library(table, Fragments.empty(), np.zeros(len(table) + 1, np.int64), "minutes")
    mz, codes = _all_ions(empty.peptides, assays.precursor_charge[rows])
    scans = found.series.around(hits["place"], found.reach)
    traces = extract_traces(run, scans, mz, found.ppm).intensity
    heights = traces[:, :, 0]
    if found.reach:
        known = extract_traces(run, scans, assays.mz[rows], found.ppm).intensity
        profile = find_elution(known, assays.weight[rows], scans >= 0).profile
        coeluting = pearson(traces, profile[:, None], (scans >= 0)[:, None]) >= _COELUTING
        heights = dot(without_interference(traces, profile), profile[:, None]) * coeluting
    seen = (heights > 0) & ((heights > 0).sum(axis=1, keepdims=True) >= _FEWEST_TO_LEARN_FROM)
    ion, number, charge = codes[:, np.nonzero(seen)[1]]
    fragments = Fragments(mz[seen], heights[seen], ion, number, charge, np.zeros_like(ion))
    return Library(table, fragments, ragged.offsets_from_lengths(seen.sum(axis=1)), "minutes")


def _measure(run: DiaRun, assays: Assays, found: Found, rows: NDArray, places: NDArray) -> Measured:
    scans = found.series.around(places, found.reach)
    traces = extract_traces(run, scans, assays.mz[rows], found.ppm).intensity
    if found.reach == 0:
        # As in CsoDIAq: fragments above the precursor meet the least interference.
        above = assays.mz[rows] > assays.precursor_mz[rows, None]
        quality = (np.where(above, 1, 0.5) * (traces[:, :, 0] > 0)).astype(np.float32)
        return Measured(traces[:, :, 0], quality)
    profile, agreement = find_elution(traces, assays.weight[rows], scans >= 0)
    times = np.where(scans >= 0, run.times[scans], np.nan)
    steps = np.pad(np.nan_to_num(np.diff(times)), ((0, 0), (1, 1)))
    seconds = 60 * (steps[:, 1:] + steps[:, :-1]) / 2
    area = dot(without_interference(traces, profile), seconds[:, None]).astype(np.float32)
    return Measured(area, agreement)


def _all_ions(
    peptides: Peptides, charges: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
    """A row of m/z for each peptide, and the ion, number and charge of each column."""
    numbers = np.arange(1, min(peptides.lengths.max(initial=1), 256))
    ion, number, charge = (a.ravel() for a in np.meshgrid([B_ION, Y_ION], numbers, [1, 2]))
    rows, columns = np.nonzero((number < peptides.lengths[:, None]) & (charge <= charges[:, None]))
    mz = np.zeros((len(peptides), len(ion)))
    mz[rows, columns] = peptides.fragment_mz(rows, ion[columns], number[columns], charge[columns])
    return np.nan_to_num(mz), np.array([ion, number, charge], np.uint8)
