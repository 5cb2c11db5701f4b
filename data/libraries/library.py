"""Precursors with their fragments: a spectral library, or a set of identified spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides

# A loss that is not in masses.LOSSES.
OTHER_LOSS = 255
# Optional, each from 0 to 1, and read only by our searches: that the enzyme makes the peptide, this
# charge's share of its signal, and that it is seen at all. A decoy has its target's values.
PRIOR_COLUMNS = ["cleavage_probability", "charge_share", "detectability"]


@dataclass(frozen=True)
class Fragments:
    """One entry for each peak."""

    mz: NDArray[np.float64]
    intensity: NDArray[np.float32]
    # The series' letter in ASCII (B_ION, Y_ION); 0 for a peak with no annotation.
    ion: NDArray[np.uint8]
    number: NDArray[np.uint8]
    charge: NDArray[np.uint8]
    # An index into masses.LOSSES, or OTHER_LOSS.
    loss: NDArray[np.uint8]

    @classmethod
    def empty(cls) -> "Fragments":
        codes = (np.empty(0, np.uint8) for _ in range(4))
        return cls(np.empty(0, np.float64), np.empty(0, np.float32), *codes)

    @classmethod
    def concat(cls, parts: Sequence["Fragments"]) -> "Fragments":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.mz)

    def take(self, peaks: NDArray) -> "Fragments":
        return Fragments(*(getattr(self, field.name)[peaks] for field in fields(self)))


@dataclass(frozen=True)
class Library:
    """Row `i` of `precursors` owns `fragments[offsets[i]:offsets[i + 1]]`, in any order.

    `precursors` is indexed from 0, and has `peptide` (ProForma, every modification written),
    `charge` (0 if unknown), `mz`, `rt` (NaN if unknown), `ion_mobility` (1/K0 in Vs/cm², NaN if
    unknown; added if left out), `proteins` and `genes` (joined by ";", "" if unknown) and `decoy`.
    It may have more, such as `run` for identified spectra.
    """

    precursors: pd.DataFrame
    fragments: Fragments
    offsets: NDArray[np.int64]
    # "iRT", "minutes", or "unknown".
    rt_scale: str = "unknown"

    def __post_init__(self) -> None:
        if "ion_mobility" not in self.precursors:
            object.__setattr__(self, "precursors", self.precursors.assign(ion_mobility=np.nan))

    @classmethod
    def concat(cls, parts: Sequence["Library"]) -> "Library":
        scales = {part.rt_scale for part in parts}
        return cls(
            pd.concat([part.precursors for part in parts], ignore_index=True),
            Fragments.concat([part.fragments for part in parts]),
            ragged.offsets_from_lengths(np.concatenate([np.diff(p.offsets) for p in parts])),
            scales.pop() if len(scales) == 1 else "unknown",
        )

    def __len__(self) -> int:
        return len(self.precursors)

    @cached_property
    def peptides(self) -> Peptides:
        return parse_peptides(self.precursors["peptide"])

    def take(self, rows: ArrayLike) -> "Library":
        """Select precursors by number or by a boolean mask."""
        rows = ragged.as_indices(rows)
        peaks, offsets = ragged.gather_rows(self.offsets, rows)
        precursors = self.precursors.iloc[rows].reset_index(drop=True)
        return Library(precursors, self.fragments.take(peaks), offsets, self.rt_scale)

    def moved_to(self, peptides: Peptides, rows: NDArray[np.int64]) -> "Library":
        """Copies of `rows`, with their b and y peaks at the m/z of those ions of `peptides`."""
        copies = self.take(rows)
        peaks = copies.fragments
        at = np.flatnonzero(np.isin(peaks.ion, [B_ION, Y_ION]) & (peaks.charge > 0))
        row = ragged.row_of_each(copies.offsets)[at]
        label = (peaks.ion[at], peaks.number[at], peaks.charge[at])
        mz = peaks.mz.copy()
        mz[at] += peptides.fragment_mz(row, *label) - self.peptides.fragment_mz(rows[row], *label)
        return replace(copies, fragments=replace(peaks, mz=mz))

    def keep_fragments(self, wanted: NDArray[np.bool_]) -> "Library":
        offsets = ragged.offsets_from_lengths(wanted)[self.offsets]
        return replace(self, fragments=self.fragments.take(wanted), offsets=offsets)

    def top_fragments(self, count: int) -> "Library":
        """Keep the most intense fragments of each precursor, strongest first."""
        # The bits of a float32 that is not negative sort as the number does.
        strength = np.maximum(self.fragments.intensity, np.float32(0)).view(np.int32)
        order = np.argsort((ragged.row_of_each(self.offsets) << 32) - strength, kind="stable")
        ranked = replace(self, fragments=self.fragments.take(order))
        return ranked.keep_fragments(ragged.position_of_each(self.offsets) < count)
