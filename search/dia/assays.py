"""A library as the search reads it: one row of fragments for each precursor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.library import Library
from pepcast.data.masses import LOSSES
from pepcast.search.dia.windows import Window
from pepcast.search.rescore import sequence_folds

# Precursors are dealt into this many lots by sequence; folds and samples are made of whole lots.
LOTS = 192


@dataclass(frozen=True)
class Assays:
    """Fragments stand strongest first; a short row is filled with zeros."""

    precursors: pd.DataFrame
    mz: NDArray[np.float32]
    # Square roots of the intensities, scaled to unit length.
    weight: NDArray[np.float32]
    ion: NDArray[np.uint8]
    number: NDArray[np.uint8]
    charge: NDArray[np.uint8]
    loss: NDArray[np.uint8]
    lot: NDArray[np.int64]
    length: NDArray[np.int64]

    @classmethod
    def from_library(cls, library: Library, fragments: int, seed: int) -> "Assays":
        peptides = library.peptides
        top = library.top_fragments(fragments)
        filled = np.arange(fragments) < np.diff(top.offsets)[:, None]

        def table(values: NDArray, dtype: type) -> NDArray:
            rows: NDArray = np.zeros(filled.shape, dtype)
            rows[filled] = values
            return rows

        peaks = top.fragments
        weight = np.sqrt(table(np.maximum(peaks.intensity, 0), np.float32))
        weight /= np.maximum(np.linalg.norm(weight, axis=1, keepdims=True), 1e-30)
        codes = (table(c, np.uint8) for c in (peaks.ion, peaks.number, peaks.charge, peaks.loss))
        mz = table(peaks.mz, np.float32) * (weight > 0)
        lots = sequence_folds(peptides, LOTS, seed)
        return cls(library.precursors, mz, weight, *codes, lots, peptides.lengths)  # type: ignore

    @classmethod
    def concat(cls, parts: "list[Assays]") -> "Assays":
        precursors = pd.concat([part.precursors for part in parts], ignore_index=True)
        names = list(cls.__dataclass_fields__)[1:]
        return cls(precursors, *(np.concatenate([getattr(p, n) for p in parts]) for n in names))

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
    def _by_mz(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        order = np.argsort(self.precursor_mz, kind="stable")
        return order, self.precursor_mz[order]

    def rows_in(self, window: Window) -> NDArray[np.int64]:
        order, ascending = self._by_mz
        return order[slice(*np.searchsorted(ascending, [window.low, window.high]))]

    def labels(self, rows: NDArray[np.int64]) -> NDArray[np.object_]:
        """Name each fragment of these rows: y7, b4^2, y5-H2O, or its m/z if it has no name."""
        parts = (part[rows].ravel().tolist() for part in (self.ion, self.number, self.charge))
        rest = (self.loss[rows].ravel().tolist(), self.mz[rows].ravel().tolist())
        names = [_label(*fragment) for fragment in zip(*parts, *rest, strict=True)]
        return np.array(names, object).reshape(len(rows), self.mz.shape[1])


def _label(ion: int, number: int, charge: int, loss: int, mz: float) -> str:
    if not ion or loss >= len(LOSSES):
        return f"{mz:.3f}"
    lost = f"-{LOSSES[loss]}" if loss else ""
    return f"{chr(ion)}{number}{lost}" + (f"^{charge}" if charge > 1 else "")
