"""Cut a stream of blocks down to what another program takes, and count what is written."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.libraries.library import OTHER_LOSS, PRIOR_COLUMNS, Library
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath

# Text is built a part at a time, at some 200 bytes a peak.
_PART_PEAKS = 200_000

# Gives the iRT of each precursor of a block, from its time.
ToIrt = Callable[[Library], NDArray[np.float64]]


@dataclass
class Written:
    """`precursors` includes the `decoys`."""

    precursors: int = 0
    decoys: int = 0
    fragments: int = 0
    without_rt: int = 0
    rt_scales: set[str] = field(default_factory=set)
    decoys_left_out: int = 0
    peaks_left_out: int = 0
    with_mobility: int = 0
    # The precursors' columns that have values, and no place in the format.
    columns_left_out: list[str] = field(default_factory=list)
    # The standards of a .blib's table of iRT, in words; "" if it has no such table.
    irt_anchors: str = ""
    moved_to_irt: bool = False

    def remarks(self) -> list[str]:
        """Sentences for a job's answer."""
        lines = []
        if self.moved_to_irt:
            lines.append("The times were put on the iRT scale, which this format's program reads.")
        if self.with_mobility and "ion_mobility" not in self.columns_left_out:
            lines.append(f"{self.with_mobility:,} of the spectra have an ion mobility, as 1/K0.")
        if self.irt_anchors:
            lines.append(f"Skyline's iRT standards are {self.irt_anchors}.")
        return lines


class Export:
    def __init__(self, path: StrPath, to_irt: ToIrt | None = None) -> None:
        self.written = Written()
        self._path, self._to_irt = path, to_irt
        # Sorted runs of the keys written so far, each under half the size of the one before.
        self._seen: list[NDArray[np.uint64]] = []

    def parts(self, library: Library) -> Iterator[Library]:
        """Yield parts of a bounded size, in which no name can break a line."""
        names = {
            column: library.precursors[column]
            .astype("str")
            .str.replace(r"[\x00-\x1f]+", " ", regex=True)
            for column in library.precursors.columns.intersection(
                ["proteins", "genes", "description"]
            )
        }
        library = replace(library, precursors=library.precursors.assign(**names))
        cuts = np.flatnonzero(np.diff(library.offsets[:-1] // _PART_PEAKS)) + 1
        return map(library.take, np.split(np.arange(len(library)), cuts))

    def on_irt_scale(self, library: Library) -> Library:
        """The times as they were stay in `source_rt`, and their scale in `source_rt_scale`."""
        table = library.precursors
        if self._to_irt is None or table["rt"].isna().all():
            return library
        irt = self._to_irt(library)
        self.written.moved_to_irt |= not np.array_equal(irt, table["rt"], equal_nan=True)
        table = table.assign(rt=irt, source_rt=table["rt"], source_rt_scale=library.rt_scale)
        return replace(library, precursors=table, rt_scale="iRT")

    def without_decoys(self, library: Library) -> Library:
        decoy = library.precursors["decoy"].to_numpy(bool)
        self.written.decoys_left_out += int(decoy.sum())
        return library.take(~decoy) if decoy.any() else library

    def with_peaks(self, library: Library, *, any_kind: bool) -> Library:
        """Keep the peaks that the format can hold, and the precursors that still have some."""
        peaks = library.fragments
        wanted = peaks.intensity > 0
        if not any_kind:
            named = np.isin(peaks.ion, [B_ION, Y_ION]) & (peaks.loss != OTHER_LOSS)
            named &= peaks.charge > 0
            self.written.peaks_left_out += int((wanted & ~named).sum())
            wanted &= named
        library = library if wanted.all() else library.keep_fragments(wanted)
        return self._without(library, np.diff(library.offsets) == 0, "no fragment to write")

    def without_repeats(self, library: Library) -> Library:
        names = library.precursors[["peptide", "charge", "decoy"]]
        keys = pd.util.hash_pandas_object(names, index=False, categorize=False).to_numpy()
        distinct, first = np.unique(keys, return_index=True)
        new = np.ones(len(distinct), bool)
        for run in self._seen:
            new &= run[np.searchsorted(run, distinct).clip(max=len(run) - 1)] != distinct
        self._remember(distinct[new])
        repeated = np.ones(len(keys), bool)
        repeated[first[new]] = False
        return self._without(library, repeated, "a further spectrum of a precursor")

    def note_columns_left_out(self, library: Library, held: Collection[str]) -> None:
        for name, column in library.precursors.items():
            is_new = name not in {*held, *PRIOR_COLUMNS, *self.written.columns_left_out}
            if is_new and (column.notna() & (column != "")).any():
                self.written.columns_left_out.append(str(name))

    def counted(self, library: Library) -> Library:
        table, written = library.precursors, self.written
        written.precursors += len(table)
        written.decoys += int(table["decoy"].sum())
        written.fragments += len(library.fragments)
        written.without_rt += int(table["rt"].isna().sum())
        written.with_mobility += int(table["ion_mobility"].notna().sum())
        if table["rt"].notna().any():
            written.rt_scales.add(library.rt_scale)
        return library

    def _remember(self, keys: NDArray[np.uint64]) -> None:
        while self._seen and len(self._seen[-1]) <= 2 * len(keys):
            keys = np.sort(np.concatenate([self._seen.pop(), keys]), kind="stable")
        if len(keys):
            self._seen.append(keys)

    def _without(self, library: Library, unwanted: NDArray[np.bool_], reason: str) -> Library:
        if not unwanted.any():
            return library
        rows = library.precursors[unwanted]
        ledger.skip(self._path, reason, rows["peptide"] + "/" + rows["charge"].astype("str"))
        return library.take(~unwanted)
