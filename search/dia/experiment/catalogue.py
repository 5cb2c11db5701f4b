"""The library entries that an experiment's runs have hit, numbered so that runs need no text."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pepcast.search.dia.library.searchable import SearchableLibrary


class Catalogue:
    """`entries` has the library's names of each entry, and its `row` there.

    `transfer_decoys`, of a search between runs, follow the library's rows. Each has the row of the
    entry that it was made from as its `parent`.
    """

    def __init__(
        self,
        library: SearchableLibrary,
        hit_rows: Iterable[NDArray[np.int64]],
        transfer_decoys: pd.DataFrame | None = None,
    ) -> None:
        parents = np.empty(0, np.int64) if transfer_decoys is None else transfer_decoys["parent"]
        was_hit = np.zeros(len(library) + len(parents), bool)
        was_hit[parents] = was_hit[len(library) :] = True
        for rows in hit_rows:
            was_hit[rows] = True
        self._entry_of_row = np.cumsum(was_hit, dtype=np.int32) - 1
        rows = np.flatnonzero(was_hit)
        entries = library.precursors(rows[rows < len(library)])
        if transfer_decoys is not None:
            entries = pd.concat([entries, transfer_decoys[entries.columns]], ignore_index=True)
        # Text in several pieces would be joined anew for every run that takes from it.
        self.entries = pa.table(entries.assign(row=rows)).combine_chunks().to_pandas()
        self.decoy = entries["decoy"].to_numpy(bool)
        # An entry of the library is its own parent.
        own = np.arange(len(rows) - len(parents))
        self.parent: NDArray[np.int64] = np.append(own, self.entries_of(parents)).astype(np.int64)
        # A measured library may hold several spectra of a precursor: several entries, one number.
        self.peptide = _numbered(2 * pd.factorize(entries["peptide"])[0] + self.decoy)
        self.precursor = _numbered(self.peptide.astype(np.int64) << 16 | entries["charge"])

    def __len__(self) -> int:
        return len(self.entries)

    def entries_of(self, rows: NDArray[np.int64] | pd.Series) -> NDArray[np.int32]:
        return self._entry_of_row[np.asarray(rows)]


def _numbered(keys: NDArray[np.int64] | pd.Series) -> NDArray[np.int32]:
    return pd.factorize(keys)[0].astype(np.int32)
