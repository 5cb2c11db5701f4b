"""Write results.blib, from which Skyline takes each run's peaks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.formats.blib import add_run_peaks
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.libraries.write import FORMATS, write_library
from pepcast.search.dia.experiment.results import FROM_LIBRARY
from pepcast.search.dia.library.searchable import SearchableLibrary

_OF_A_PEAK = ["rt", "rt_start", "rt_end", "ion_mobility", "q_value"]


class SkylineResults:
    """A precursor has the spectrum that was searched for, and the time of its best run."""

    def __init__(self, library: SearchableLibrary, scratch: Path) -> None:
        self._library, self._scratch = library, scratch
        self._files: list[str] = []
        self._best = pd.DataFrame()

    def add(self, file: str, accepted: pd.DataFrame) -> None:
        peaks = accepted[["row", *FROM_LIBRARY, *_OF_A_PEAK]].assign(file=len(self._files) + 1)
        peaks[["peptide", "charge", "file", *_OF_A_PEAK]].to_feather(self._spool(len(self._files)))
        self._files.append(file.removesuffix(".gz"))
        both = pd.concat([self._best, peaks]) if len(self._best) else peaks
        ranked = both.sort_values("q_value", kind="stable")
        self._best = ranked.drop_duplicates(["peptide", "charge"], ignore_index=True)

    def write(self, path: Path, fdr: float) -> None:
        if len(self._best):
            best = self._best.sort_values(["peptide", "charge"], ignore_index=True)
            write_library(self._spectra(best), path, FORMATS["skyline"])
            add_run_peaks(path, self._files, self._peaks(best), fdr)

    def _spectra(self, best: pd.DataFrame) -> Library:
        assays = self._library.assays.take(best["row"].to_numpy())
        listed, intensity = assays.mz > 0, np.square(assays.weight)
        intensity /= intensity.max(axis=1, keepdims=True)
        labels = (
            codes[listed] for codes in (assays.ion, assays.number, assays.charge, assays.loss)
        )
        fragments = Fragments(assays.mz[listed].astype(np.float64), intensity[listed], *labels)
        offsets = ragged.offsets_from_lengths(listed.sum(axis=1))
        # A precursor may have been found by another of its label channels.
        searched = Library(assays.precursors.reset_index(drop=True), fragments, offsets, "minutes")
        moved = searched.moved_to(parse_peptides(best["peptide"]), np.arange(len(best)))
        return replace(moved, precursors=best[[*FROM_LIBRARY, "rt", "ion_mobility"]])

    def _peaks(self, best: pd.DataFrame) -> Iterator[pd.DataFrame]:
        spectra = best[["peptide", "charge", "mz"]].assign(
            id=best.index + 1, best_file=best["file"]
        )
        for number in range(len(self._files)):
            peaks = pd.read_feather(self._spool(number)).merge(spectra)
            yield peaks.assign(best=peaks["file"] == peaks["best_file"])

    def _spool(self, number: int) -> Path:
        return self._scratch / f"peaks_{number}.arrow"
