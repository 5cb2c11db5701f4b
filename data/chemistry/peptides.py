"""Many modified peptides, as arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSS_MASS, RESIDUE_MASS, WATER, mass_to_mz
from pepcast.data.chemistry.modifications import C_TERM, N_TERM, Modification, SiteRule
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_DISTINCT_MODIFICATIONS

# All the modifications on one site; mostly one. Slot 0 is the empty one.
Slot = tuple[Modification, ...]
B_ION, Y_ION = ord("b"), ord("y")


@dataclass(frozen=True)
class Peptides:
    """Peptide `i` is `residues[offsets[i]:offsets[i + 1]]`, in ASCII.

    `mods` (one for each residue), `nterm` and `cterm` (one for each peptide) index `slots`.
    """

    residues: NDArray[np.uint8]
    offsets: NDArray[np.int64]
    mods: NDArray[np.uint16]
    nterm: NDArray[np.uint16]
    cterm: NDArray[np.uint16]
    slots: tuple[Slot, ...] = ((),)

    @classmethod
    def unmodified(cls, residues: NDArray[np.uint8], offsets: NDArray[np.int64]) -> "Peptides":
        mods, nterm, cterm = (
            np.zeros(size, np.uint16) for size in (len(residues), *[len(offsets) - 1] * 2)
        )
        return cls(residues, offsets, mods, nterm, cterm)

    @classmethod
    def concat(cls, parts: Sequence["Peptides"]) -> "Peptides":
        slots = tuple(dict.fromkeys(slot for part in parts for slot in part.slots))
        check_slot_count(len(slots))
        number = {slot: index for index, slot in enumerate(slots)}
        renumber = [np.array([number[slot] for slot in part.slots], np.uint16) for part in parts]
        mods, nterm, cterm = (
            np.concatenate([new[getattr(p, name)] for new, p in zip(renumber, parts, strict=True)])
            for name in ("mods", "nterm", "cterm")
        )
        offsets = ragged.offsets_from_lengths(np.concatenate([part.lengths for part in parts]))
        return cls(np.concatenate([p.residues for p in parts]), offsets, mods, nterm, cterm, slots)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    def take(self, rows: ArrayLike) -> "Peptides":
        """Select peptides by number or by a boolean mask."""
        rows = ragged.as_indices(rows)
        flat, offsets = ragged.gather_rows(self.offsets, rows)
        return Peptides(
            self.residues[flat],
            offsets,
            self.mods[flat],
            self.nterm[rows],
            self.cterm[rows],
            self.slots,
        )

    def residue_masses(self) -> NDArray[np.float64]:
        """Mass of each residue with its modifications, those of the termini included."""
        shifts = np.array([sum(mod.mass for mod in slot) for slot in self.slots], np.float64)
        masses = RESIDUE_MASS[self.residues] + shifts[self.mods]
        filled = self.lengths > 0
        masses[self.offsets[:-1][filled]] += shifts[self.nterm[filled]]
        masses[self.offsets[1:][filled] - 1] += shifts[self.cterm[filled]]
        return masses

    def masses(self) -> NDArray[np.float64]:
        """Neutral monoisotopic masses; NaN for an empty peptide, or one with B, J, X or Z."""
        return ragged.reduce_rows(np.add, self.residue_masses(), self.offsets, np.nan) + WATER

    def fragment_mz(
        self, rows: NDArray, ion: NDArray, number: NDArray, charge: ArrayLike, loss: ArrayLike = 0
    ) -> NDArray[np.float64]:
        """m/z of b or y ions (`B_ION`, `Y_ION`) of the peptides `rows`; `loss` indexes LOSSES."""
        # Whole nanodaltons sum exactly, so an m/z does not depend on the peptides before it.
        units = np.rint(np.nan_to_num(self.residue_masses()) * 1e9).astype(np.int64)
        running = np.concatenate([[0], np.cumsum(units)])
        is_y = ion == Y_ION
        start = np.where(is_y, self.offsets[1:][rows] - number, self.offsets[:-1][rows])
        mass = (running[start + number] - running[start]) * 1e-9 + is_y * WATER
        mass[np.isnan(self.masses())[rows]] = np.nan
        return mass_to_mz(mass - LOSS_MASS[np.asarray(loss)], charge)

    def stripped(self, *, merge_isoleucine: bool = False) -> pd.Series:
        """The sequences without modifications; I is written L if `merge_isoleucine`."""
        residues = self.residues
        if merge_isoleucine:
            residues = np.where(residues == ord("I"), np.uint8(ord("L")), residues)
        return _series(ragged.bytes_to_text(residues, self.offsets))

    def proforma(self) -> pd.Series:
        return self.spell(_proforma_tag)

    def spell(self, tag: Callable[[Slot, str], str]) -> pd.Series:
        """Write each peptide with `tag(slot, site)` after every modified residue.

        `site` is the residue's letter; a tag for N_TERM goes first and one for C_TERM last.
        """
        at = np.flatnonzero(self.mods)
        codes, kinds = pd.factorize(self.mods[at].astype(np.int64) << 8 | self.residues[at])
        tags = [tag(self.slots[kind >> 8], chr(kind & 255)) for kind in kinds.tolist()]
        added, ends = ragged.text_to_bytes(pa.array(tags, pa.large_string()).take(codes))
        characters = np.insert(self.residues, np.repeat(at + 1, np.diff(ends)), added)
        offsets = self.offsets + ends[np.searchsorted(at, self.offsets)]
        body = ragged.bytes_to_text(characters, offsets)
        if not (self.nterm.any() or self.cterm.any()):
            return _series(body)
        first, last = self._tags(self.nterm, N_TERM, tag), self._tags(self.cterm, C_TERM, tag)
        nothing = pa.scalar("", pa.large_string())
        return _series(pc.binary_join_element_wise(first, body, last, nothing))

    def has_slot(self, test: Callable[[Slot], bool]) -> NDArray[np.bool_]:
        """Mark the peptides that carry a slot which passes `test`."""
        passes = np.array([bool(slot) and test(slot) for slot in self.slots])
        if not passes.any():
            return np.zeros(len(self), bool)
        inside = ragged.reduce_rows(np.logical_or, passes[self.mods], self.offsets)
        return inside | passes[self.nterm] | passes[self.cterm]

    def modifications(self) -> list[Modification]:
        """List the modifications that occur."""
        used = np.flatnonzero(np.bincount(np.concatenate([self.mods, self.nterm, self.cterm])))
        return list(dict.fromkeys(mod for index in used for mod in self.slots[index]))

    def with_modification(self, rule: SiteRule, *, stack: bool = False) -> "Peptides":
        """Modify every bare site that `rule` names; with `stack`, modified ones too (a label)."""

        def modified(slot: Slot) -> Slot:
            is_taken = rule.modification in slot if stack else bool(slot)
            return slot if is_taken else (*slot, rule.modification)

        return self.with_sites_changed(rule, modified)

    def with_sites_changed(self, rule: SiteRule, change: Callable[[Slot], Slot]) -> "Peptides":
        """Apply `change` to the slot of every site that `rule` names."""
        allowed = np.full(256, not rule.residues)
        allowed[list(rule.residues.encode())] = True
        name, chosen = "mods", allowed[self.residues]
        if rule.terminus:
            name = "nterm" if rule.terminus == N_TERM else "cterm"
            ends = self.offsets[:-1] if rule.terminus == N_TERM else self.offsets[1:] - 1
            chosen = np.append(chosen, False)[ends] & (self.lengths > 0)
        indices, at = getattr(self, name).copy(), np.flatnonzero(chosen)
        slots = list(self.slots)
        renumber = np.arange(len(slots), dtype=np.uint16)
        for index in np.unique(indices[at]):
            slot = change(slots[index])
            if slot not in slots:
                slots.append(slot)
            renumber[index] = slots.index(slot)
        indices[at] = renumber[indices[at]]
        changed = {name: indices, "slots": tuple(slots)}
        return replace(self, **changed)  # type: ignore[arg-type]

    def _tags(self, indices: NDArray, site: str, tag: Callable[[Slot, str], str]) -> pa.Array:
        used, codes = np.unique(indices, return_inverse=True)
        tags = [tag(self.slots[index], site) if index else "" for index in used]
        return pa.array(tags, pa.large_string()).take(codes)


def check_slot_count(count: int) -> None:
    if count > MAX_DISTINCT_MODIFICATIONS:
        raise InputError("Too many distinct modifications. Name them, in place of masses.")


def _proforma_tag(slot: Slot, site: str) -> str:
    tags = "".join(f"[{modification.proforma}]" for modification in slot)
    return {N_TERM: f"{tags}-", C_TERM: f"-{tags}"}.get(site, tags)


def _series(text: pa.Array) -> pd.Series:
    return pd.Series(pd.array(text, dtype="str"))
