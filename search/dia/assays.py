"""A library as the search reads it: one row of fragments for each precursor."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.labels import spell_label
from pepcast.data.libraries.library import PRIOR_COLUMNS, Library

# No model is sure enough to rule a precursor out.
_LEAST_PRIOR = 0.01
_BLOCK = 20_000
# What programs write for a time that they do not know.
_NO_TIME = (0.0, -1.0)
# So is any time that this share of the entries has, and so many times as many as have the others.
_PLACEHOLDER_SHARE, _PLACEHOLDER_EXCESS = 0.01, 20
# No 1/K0 is this many times that of a usual peptide, or so small a part of it.
_WIDEST_MOBILITY_RATIO = 3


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
    mz: NDArray[np.float32]
    # Square roots of the intensities, scaled to unit length.
    weight: NDArray[np.float32]
    ion: NDArray[np.uint8]
    number: NDArray[np.uint8]
    charge: NDArray[np.uint8]
    loss: NDArray[np.uint8]
    # The logarithms of PRIOR_COLUMNS; 0 where the library gives none.
    log_priors: NDArray[np.float32]

    @classmethod
    def from_library(cls, library: Library, fragments: int) -> "Assays":
        blocks = np.array_split(np.arange(len(library)), len(library) // _BLOCK + 1)
        parts = [_fragment_tables(library.take(rows), fragments) for rows in blocks]
        tables = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        precursors = without_placeholders(library.precursors)
        rows, priors = np.arange(len(library)), log_priors(precursors)
        return cls(row=rows, precursors=precursors, log_priors=priors, **tables)

    def __len__(self) -> int:
        return len(self.mz)

    @cached_property
    def peptides(self) -> Peptides:
        return parse_peptides(self.precursors["peptide"])

    @cached_property
    def decoy(self) -> NDArray[np.bool_]:
        return self.precursors["decoy"].to_numpy(bool)

    @cached_property
    def rt(self) -> NDArray[np.float64]:
        return self.precursors["rt"].to_numpy(np.float64)

    @cached_property
    def mobility(self) -> NDArray[np.float64]:
        return self.precursors["ion_mobility"].to_numpy(np.float64)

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

    def between(self, low: float, high: float) -> "Assays":
        order, ascending = self._by_mz
        return self.take(order[slice(*np.searchsorted(ascending, [low, high]))])

    def take(self, rows: NDArray[np.int64]) -> "Assays":
        """Select by position, which in a whole library is `row`."""
        names = [field.name for field in fields(self) if field.name != "precursors"]
        precursors = self.precursors.iloc[rows].reset_index(drop=True)
        return replace(self, precursors=precursors, **{n: getattr(self, n)[rows] for n in names})

    def as_predicted(self) -> "Assays":
        """Without what was learned from the runs that are being searched."""
        return self

    def labels(self) -> NDArray[np.object_]:
        """Name each fragment."""
        codes = np.stack([self.ion, self.number, self.charge, self.loss], axis=-1)
        distinct, which = np.unique(codes.view(np.uint32), return_inverse=True)
        kinds: list = distinct.view(np.uint8).reshape(-1, 4).tolist()
        names = np.array([spell_label(tuple(kind)) for kind in kinds], np.object_)
        return names[which].reshape(self.mz.shape)


@dataclass(frozen=True, kw_only=True)
class MeasuredAssays(Assays):
    """Assays with the spectra and times of a first search's hits.

    These fit whichever isomer that search chose, right or wrong, and so cannot tell sites apart.
    """

    predicted_weight: NDArray[np.float32]

    @classmethod
    def of(cls, assays: Assays, first: Assays, pairs: NDArray[np.int64]) -> "MeasuredAssays":
        """`assays` starts with the entries of `first`. Each has its `pairs`' order of fragments."""
        same = assays.mz[: len(first), :, None] == first.mz[:, None, :]
        weight = np.take_along_axis(first.weight, same.argmax(axis=2), axis=1) * same.any(axis=2)
        given = {field.name: getattr(assays, field.name) for field in fields(Assays)}
        return cls(predicted_weight=weight[pairs], **given)

    def as_predicted(self) -> Assays:
        untimed = self.precursors.assign(rt=np.nan)
        return replace(self, weight=self.predicted_weight, precursors=untimed)


def log_priors(precursors: pd.DataFrame) -> NDArray[np.float32]:
    """A column for each of PRIOR_COLUMNS. Their sum ranks precursors before any run is seen."""
    given = precursors.reindex(columns=PRIOR_COLUMNS).apply(pd.to_numeric, errors="coerce")
    chances = np.nan_to_num(given.to_numpy(np.float32), nan=1).clip(0, 1)
    return np.log(_LEAST_PRIOR + (1 - _LEAST_PRIOR) * chances)


def without_placeholders(precursors: pd.DataFrame) -> pd.DataFrame:
    """Blank the times and mobilities that stand for "not known", such as 0, -1 or 9999."""
    rt, mobility = precursors["rt"], precursors["ion_mobility"]
    counts = rt.value_counts()
    usual = counts.iloc[1:].median() if len(counts) > 1 else 0
    shared = counts.index[counts >= max(_PLACEHOLDER_SHARE * len(rt), _PLACEHOLDER_EXCESS * usual)]
    mobility = mobility.where(mobility > 0)
    ratio = mobility / mobility.dropna().median()
    return precursors.assign(
        rt=rt.where(np.isfinite(rt) & ~rt.isin([*_NO_TIME, *shared])),
        ion_mobility=mobility.where(np.maximum(ratio, 1 / ratio) < _WIDEST_MOBILITY_RATIO),
    )


def _fragment_tables(library: Library, fragments: int) -> dict[str, NDArray]:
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
    return {"mz": mz, "weight": weight, **codes}
