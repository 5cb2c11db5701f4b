"""A library as the search reads it: one row of fragments for each precursor."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.data.libraries.labels import spell_label
from pepcast.data.libraries.library import Library
from pepcast.data.ragged import reduce_rows
from pepcast.search.dia.run.windows import Window
from pepcast.search.stats.rescore import sequence_folds

# Precursors are dealt into this many lots by sequence; folds and samples are made of whole lots.
LOTS = 192
_BLOCK = 20_000
_UNLISTED_B, _UNLISTED_Y = range(2, 8), range(2, 14)


class AssaySource(Protocol):
    """A library that gives its assays a part at a time, and so need not be in memory."""

    def __len__(self) -> int: ...

    def between(self, low: float, high: float) -> "Assays":
        """The precursors with `low` <= m/z < `high`. Several threads may ask at once."""

    def take(self, rows: NDArray[np.int64]) -> "Assays":
        """These rows of the library, in this order, with any repeats."""


@dataclass(frozen=True, kw_only=True)
class Assays:
    """Fragments stand strongest first; a short row is filled with zeros."""

    # Each precursor's number in the whole library.
    row: NDArray[np.int64]
    precursors: pd.DataFrame
    lot: NDArray[np.int64]
    length: NDArray[np.int64]
    # Places for a proton: the N-terminus, and each K, R and H.
    sites: NDArray[np.int64]
    mz: NDArray[np.float32]
    # Square roots of the intensities, scaled to unit length.
    weight: NDArray[np.float32]
    ion: NDArray[np.uint8]
    number: NDArray[np.uint8]
    charge: NDArray[np.uint8]
    loss: NDArray[np.uint8]
    # The m/z of short b and y ions that the library leaves out, in no order.
    unlisted: NDArray[np.float32]

    @classmethod
    def from_library(cls, library: Library, fragments: int, seed: int = 0) -> "Assays":
        peptides = library.peptides
        blocks = np.array_split(np.arange(len(library)), len(library) // _BLOCK + 1)
        parts = [_tables(library.take(rows), peptides.take(rows), fragments) for rows in blocks]
        tables = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        lots = sequence_folds(peptides, LOTS, seed)
        basic = np.isin(peptides.residues, list(b"KRH")).astype(np.int16)
        sites = 1 + reduce_rows(np.add, basic, peptides.offsets)
        return cls(
            row=np.arange(len(library)),
            precursors=library.precursors,
            lot=lots,
            length=peptides.lengths,
            sites=sites,
            **tables,
        )

    def __len__(self) -> int:
        return len(self.mz)

    @cached_property
    def decoy(self) -> NDArray[np.bool_]:
        return self.precursors["decoy"].to_numpy(bool)

    @cached_property
    def rt(self) -> NDArray[np.float64]:
        return self.precursors["rt"].to_numpy(np.float64)

    @cached_property
    def precursor_mz(self) -> NDArray[np.float64]:
        return self.precursors["mz"].to_numpy(np.float64)

    @cached_property
    def precursor_charge(self) -> NDArray[np.int64]:
        return self.precursors["charge"].to_numpy(np.int64)

    @cached_property
    def decoys_name_proteins(self) -> bool:
        """False where all decoys go by a few names, or none, and so would be few decoy proteins."""
        names = self.precursors["proteins"]
        return bool(2 * names[self.decoy].nunique() >= names[~self.decoy].nunique())

    @cached_property
    def _by_mz(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        order = np.argsort(self.precursor_mz, kind="stable")
        return order, self.precursor_mz[order]

    def rows_in(self, window: Window) -> NDArray[np.int64]:
        order, ascending = self._by_mz
        return order[slice(*np.searchsorted(ascending, [window.low, window.high]))]

    def between(self, low: float, high: float) -> "Assays":
        order, ascending = self._by_mz
        return self.take(order[slice(*np.searchsorted(ascending, [low, high]))])

    def take(self, rows: NDArray[np.int64]) -> "Assays":
        """Select by position, which in a whole library is `row`."""
        names = [field.name for field in fields(self) if field.name != "precursors"]
        precursors = self.precursors.iloc[rows].reset_index(drop=True)
        return Assays(precursors=precursors, **{name: getattr(self, name)[rows] for name in names})

    def labels(self, rows: NDArray[np.int64]) -> NDArray[np.object_]:
        """Name each fragment of these rows."""
        codes = (
            part[rows].ravel().tolist() for part in (self.ion, self.number, self.charge, self.loss)
        )
        names = list(map(spell_label, zip(*codes, strict=True)))
        return np.array(names, object).reshape(len(rows), self.mz.shape[1])


def _tables(library: Library, peptides: Peptides, fragments: int) -> dict[str, NDArray]:
    """The fields of `Assays` that have a column for each fragment."""
    top = library.top_fragments(fragments)
    filled = np.arange(fragments) < np.diff(top.offsets)[:, None]

    def table(values: NDArray) -> NDArray:
        rows = np.zeros(filled.shape, values.dtype)
        rows[filled] = values
        return rows

    peaks = top.fragments
    weight = np.sqrt(table(np.maximum(peaks.intensity, 0).astype(np.float32)))
    weight /= np.maximum(np.linalg.norm(weight, axis=1, keepdims=True), 1e-30)
    mz = table(peaks.mz.astype(np.float32)) * (weight > 0)
    codes = {name: table(getattr(peaks, name)) for name in ("ion", "number", "charge", "loss")}
    return {"mz": mz, "weight": weight, "unlisted": _unlisted(peptides, mz), **codes}


def _unlisted(peptides: Peptides, listed: NDArray[np.float32]) -> NDArray[np.float32]:
    ion = np.repeat([B_ION, Y_ION], [len(_UNLISTED_B), len(_UNLISTED_Y)])
    number = np.array([*_UNLISTED_B, *_UNLISTED_Y])
    lengths = peptides.lengths[:, None]
    rows = np.arange(len(peptides))[:, None].repeat(len(number), axis=1)
    exact = peptides.fragment_mz(rows, ion, np.minimum(number, lengths), 1)
    mz = np.nan_to_num(exact.astype(np.float32)) * (number < lengths)
    for column in listed.T:
        mz *= np.abs(mz - column[:, None]) > 0.05
    return mz
