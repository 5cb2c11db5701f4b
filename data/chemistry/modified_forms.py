"""Put fixed and variable modifications on peptides."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.modifications import N_TERM, SiteRule
from pepcast.data.chemistry.peptides import Peptides, Slot

# Counts of forms stop here, so that their sums stay exact.
_COUNT_CEILING = 10**9


class ProteinEnds(NamedTuple):
    """Which peptides start a protein, and which end one."""

    starts: NDArray[np.bool_]
    ends: NDArray[np.bool_]


class Forms(NamedTuple):
    """`peptides[i]` is a form of row `rows[i]`; `rows` ascend."""

    peptides: Peptides
    rows: NDArray[np.int64]


class _Options(NamedTuple):
    """Each way to modify one site, sorted by peptide and site."""

    peptide: NDArray[np.int64]
    # A residue's position in its peptide; -1 and the peptide's length are the termini.
    position: NDArray[np.int64]
    slot: NDArray[np.int64]
    # Options `after[i]` up to `stop[i]` are on the later sites of the same peptide.
    after: NDArray[np.int64]
    stop: NDArray[np.int64]
    slots: tuple[Slot, ...]


def with_fixed(peptides: Peptides, rules: Sequence[SiteRule], ends: ProteinEnds) -> Peptides:
    """Modify every bare site that one of the rules names."""
    for rule in rules:
        modified = peptides.with_modification(rule)
        if rule.protein_terminus_only:
            nterm = np.where(ends.starts, modified.nterm, peptides.nterm)
            cterm = np.where(ends.ends, modified.cterm, peptides.cterm)
            modified = replace(modified, nterm=nterm, cterm=cterm)
        peptides = modified
    return peptides


class VariableModifications(NamedTuple):
    """A variable modification goes on a bare site, or takes the place of a `fixed` one."""

    rules: Sequence[SiteRule]
    most: int
    fixed: Sequence[SiteRule]

    def count_forms(self, peptides: Peptides, ends: ProteinEnds) -> NDArray[np.int64]:
        """Count each peptide's forms, itself included, without making them."""
        options = self._options(peptides, ends)
        counts = np.ones(len(peptides), np.int64)
        # The ways to choose some number of options, of which option i is the first.
        ways = np.ones(len(options.peptide), np.int64)
        for _ in range(self.most):
            if not ways.any():
                break
            counts += np.bincount(options.peptide, ways, len(peptides)).astype(np.int64)
            running = ragged.offsets_from_lengths(ways)
            ways = np.minimum(running[options.stop] - running[options.after], _COUNT_CEILING)
        return counts

    def forms(self, peptides: Peptides, ends: ProteinEnds) -> Forms:
        """Each peptide, followed by its forms with one modification, two, and so on."""
        if not self.rules:
            return Forms(peptides, np.arange(len(peptides)))
        options = self._options(peptides, ends)
        peptides = replace(peptides, slots=options.slots)
        found = [Forms(peptides, np.arange(len(peptides)))]
        chosen = np.arange(len(options.peptide))[:, None]
        while len(chosen) and chosen.shape[1] <= self.most:
            found.append(_applied(peptides, options, chosen))
            if chosen.shape[1] == self.most:
                break
            after, stop = options.after[chosen[:, -1]], options.stop[chosen[:, -1]]
            added, _ = ragged.gather_spans(after, stop - after)
            chosen = np.column_stack([np.repeat(chosen, stop - after, axis=0), added])
        return _merged(found)

    def _options(self, peptides: Peptides, ends: ProteinEnds) -> _Options:
        slots = tuple(dict.fromkeys([*peptides.slots, *((r.modification,) for r in self.rules)]))
        replaceable = [(), *((rule.modification,) for rule in self.fixed)]
        found = [np.empty((0, 3), np.int64)]
        for rule in self.rules:
            new = (rule.modification,)
            is_open = np.array([slot in replaceable and slot != new for slot in slots])
            peptide, position = _open_sites(peptides, rule, ends, is_open)
            found.append(
                np.column_stack([peptide, position, np.full(len(position), slots.index(new))])
            )
        peptide, position, slot = np.unique(np.concatenate(found), axis=0).T
        site = peptide << 32 | position + 1
        after, stop = (np.searchsorted(key, key, side="right") for key in (site, peptide))
        return _Options(peptide, position, slot, after, stop, slots)


def _open_sites(
    peptides: Peptides, rule: SiteRule, ends: ProteinEnds, is_open: NDArray[np.bool_]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    named = np.isin(np.arange(256), list(rule.residues.encode())) | (not rule.residues)
    if not rule.terminus:
        flat = np.flatnonzero(named[peptides.residues] & is_open[peptides.mods])
        rows = np.searchsorted(peptides.offsets, flat, side="right") - 1
        return rows, flat - peptides.offsets[rows]
    first = rule.terminus == N_TERM
    residue = peptides.residues[peptides.offsets[:-1] if first else peptides.offsets[1:] - 1]
    fits = named[residue] & is_open[peptides.nterm if first else peptides.cterm]
    if rule.protein_terminus_only:
        fits &= ends.starts if first else ends.ends
    rows = np.flatnonzero(fits)
    return rows, np.full(len(rows), -1) if first else peptides.lengths[rows]


def _applied(peptides: Peptides, options: _Options, chosen: NDArray) -> Forms:
    """Make one form for each row of `chosen`, which lists its options."""
    rows = options.peptide[chosen[:, 0]]
    forms = peptides.take(rows)
    for option in chosen.T:
        position, slot = options.position[option], options.slot[option]
        first, last = position < 0, position == forms.lengths
        inside = ~first & ~last
        forms.nterm[first], forms.cterm[last] = slot[first], slot[last]
        forms.mods[(forms.offsets[:-1] + position)[inside]] = slot[inside]
    return Forms(forms, rows)


def _merged(parts: Sequence[Forms]) -> Forms:
    if len(parts) == 1:
        return parts[0]
    rows = np.concatenate([part.rows for part in parts])
    order = np.argsort(rows, kind="stable")
    return Forms(Peptides.concat([part.peptides for part in parts]).take(order), rows[order])
