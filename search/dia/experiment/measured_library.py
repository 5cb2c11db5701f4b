"""The experiment's own library: what passes over all runs, with its measured times and spectra.

Decoys that pass are measured as targets are. A false hit will be found again in other runs, with
the help of its own spectrum and time, and only a decoy with that same help can stand for it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.alignment import Observed, consensus, rescaled
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.library import Fragments, Library
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.stored import StoredRun, map_runs
from pepcast.search.dia.library.searchable import PRECURSOR_COLUMNS, SearchableLibrary
from pepcast.search.dia.scoring.elution import share
from pepcast.search.stats.fdr import ACCEPTED_Q

# The library's own spectrum counts as this many runs.
_PRIOR_RUNS = 0.5
# Isomers have the same m/z, but a table may have rounded it.
_SAME_MZ = 0.005


def measured_library(
    runs: Sequence[StoredRun], found: Identifications, library: SearchableLibrary
) -> Library:
    """Its precursors also have their `row` in `library`."""
    catalogue = found.catalogue
    least_q = np.ones(len(catalogue))
    for ranked in map_runs(found.ranked_precursors, runs):
        least_q[ranked.entry] = np.minimum(least_q[ranked.entry], ranked.q)
    passes = (found.global_q["precursor"][catalogue.precursor] <= ACCEPTED_Q) & (least_q < 1)
    assays = library.assays.take(catalogue.entries["row"].to_numpy()[passes])
    number = np.cumsum(passes) - 1
    area, quality = np.zeros((2, *assays.mz.shape))
    count = np.zeros((len(assays), 1))
    times: list[Observed] = []
    mobilities: list[Observed] = []
    for run in runs:
        hits = found.hits(run, ["row", "score", "q_value", "rt", "ion_mobility"])
        ranked, measured = found.precursors(hits), run.measured()
        # What no single run accepts is measured in its best run.
        used = passes[ranked.entry] & (ranked.q <= np.maximum(least_q[ranked.entry], ACCEPTED_Q))
        rows, precursors = ranked.hit[used], number[ranked.entry[used]].astype(np.int32)
        area[precursors] += measured.area[rows]
        quality[precursors] += measured.quality[rows]
        count[precursors] += 1
        for values, name in ((times, "rt"), (mobilities, "ion_mobility")):
            values.append(Observed(precursors, hits[name].to_numpy(np.float32)[rows]))
    table = assays.precursors[PRECURSOR_COLUMNS].assign(row=assays.row)
    table["rt"] = consensus(times, table["rt"].to_numpy(np.float64))
    predicted = table["ion_mobility"].to_numpy(np.float64)
    if np.isfinite(mobility := consensus(mobilities, predicted)).any():
        table["ion_mobility"] = np.where(
            np.isnan(mobility), rescaled(predicted, mobility), mobility
        )
    return _as_library(table, assays, _spectra(assays, area, quality / count, count))


def with_isomers(measured: Library, library: SearchableLibrary) -> Library:
    """Add the other placings of its modifications, against which each run must find the sites.

    They take the time and mobility of a measured isomer, so that only their ions tell them apart.
    """
    table = measured.precursors
    modified = table[table["peptide"].str.contains("[", regex=False)]
    if modified.empty:
        return measured
    known = _with_sequences(modified)[["sequence", "charge", "decoy", "mz", "rt", "ion_mobility"]]
    parts = []
    for block in library.all_precursors():
        block = block[block["peptide"].str.contains("[", regex=False)]
        block = _with_sequences(block.drop(table["row"], errors="ignore")).reset_index(names="row")
        pairs = block.merge(known, on=["sequence", "charge", "decoy"], suffixes=("_library", ""))
        parts.append(pairs[(pairs["mz"] - pairs["mz_library"]).abs() <= _SAME_MZ])
    isomers = pd.concat(parts).drop_duplicates("row").reset_index(drop=True)
    assays = library.assays.take(isomers["row"].to_numpy())
    added = _as_library(isomers[table.columns], assays, np.square(assays.weight))
    return Library.concat([measured, added])


def for_other_runs(measured: Library) -> Library:
    """Its targets, as a library that can be written."""
    targets = measured.take(~measured.precursors["decoy"].to_numpy(bool))
    return replace(targets, precursors=targets.precursors[PRECURSOR_COLUMNS])


def _spectra(assays: Assays, area: NDArray, quality: NDArray, runs: NDArray) -> NDArray[np.float64]:
    """Move the library's intensities towards the measured ones, in which strong runs count most.

    Interference only adds, and would be there in a run that lacks the peptide. So a fragment that
    is stronger than expected is believed only as far as it elutes with the others.
    """
    expected = np.square(assays.weight, dtype=np.float64)
    scale = share((expected * quality).sum(axis=1), (area * quality).sum(axis=1))
    observed = area * scale[:, None]
    trust = runs / (runs + _PRIOR_RUNS) * np.where(observed > expected, np.square(quality), 1)
    return expected + trust * (observed - expected)


def _as_library(table: pd.DataFrame, assays: Assays, intensity: NDArray) -> Library:
    listed = assays.mz > 0
    intensity = share(intensity, intensity.max(axis=1, keepdims=True))
    labels = (codes[listed] for codes in (assays.ion, assays.number, assays.charge, assays.loss))
    peaks = assays.mz[listed].astype(np.float64), intensity[listed].astype(np.float32)
    offsets = ragged.offsets_from_lengths(listed.sum(axis=1))
    return Library(table, Fragments(*peaks, *labels), offsets, "minutes")


def _with_sequences(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(sequence=parse_peptides(table["peptide"]).stripped().array)
