"""List the precursors of a library, a shard at a time."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain, pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.modifications import Modification, parse_site_rule
from pepcast.data.chemistry.parse_peptides import skip_problems
from pepcast.data.libraries.channels import in_channels
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import DECOY_PREFIX, prefixed
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.library.decoys import UniqueDecoys
from pepcast.predict.library.peptides import BasePeptides, PeptidePool, PeptidePools, channels_of
from pepcast.predict.library.precursors import PrecursorLister, too_many_forms
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_FORMS_IN_A_LIBRARY
from pepcast.runtime.parallel.threads import map_reporting_in_order, thread_count

_SEQUENCES_AT_ONCE = 100_000
# More gain little, as the threads share Python's lock.
_MOST_THREADS = 4
_PRECURSOR = ["peptide", "charge"]


def modifications_asked(settings: Settings) -> list[Modification]:
    """The fixed and variable modifications and the labels; refuses one with no formula."""
    rules = map(
        parse_site_rule, [*settings.fixed_modifications, *settings.library.variable_modifications]
    )
    modifications = [rule.modification for rule in chain(rules, *channels_of(settings).labels)]
    for modification in modifications:
        if modification.composition is None:
            raise InputError(
                f"Modification {modification.name}: the models need its atoms, and this mass is "
                "not in Unimod. Give its formula, as in Formula:C2H2O@K."
            )
    return modifications


class LibraryPlan:
    """The shards of a library: tables for `predict_library`, made as they are asked for.

    Targets have their priors, from the precursor `model`, and a decoy has its
    target's. The precursors of `measured` are left out, and no decoy equals one of them. With
    `share_channels`, each predicted shard must go through `with_channels`.
    """

    def __init__(
        self,
        pools: PeptidePools,
        model: Model,
        settings: Settings,
        *,
        decoys: bool,
        measured: Library | None = None,
        share_channels: bool = False,
    ) -> None:
        self._pools, self._settings, self._decoys = pools, settings, decoys
        self._measured = measured
        self._lister = PrecursorLister(model, settings, share_channels=share_channels)
        self._adds_channels = self._lister.shares and self._lister.channels.has_labels
        self._has_energies = bool(pools.listed.table["collision_energy"].notna().any())
        self._bounds: list[NDArray[np.int64]] = []
        total = 0
        for pool in pools:
            forms = self._count_forms(pool)
            total += int(forms.sum())
            if total > MAX_FORMS_IN_A_LIBRARY:
                raise too_many_forms(f"The library has over {MAX_FORMS_IN_A_LIBRARY:,} peptides.")
            # Cut between sequences, so that repeats of a precursor meet in one shard.
            shard = (np.cumsum(forms) - forms) // settings.library.shard_size
            self._bounds.append(np.append(np.flatnonzero(np.diff(shard, prepend=-1)), len(forms)))

    def __len__(self) -> int:
        return sum(len(bounds) - 1 for bounds in self._bounds)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for number, pool in enumerate(self._pools):
            maker = self._decoy_maker(pool, number) if self._decoys else None
            shards = pairwise(self._bounds[number].tolist())
            threads = min(thread_count(), _MOST_THREADS)
            yield from map_reporting_in_order(partial(self._table, pool, maker), shards, threads)

    def measured_decoys(self, measured: Library) -> Library:
        """Decoys with their targets' intensities: predicted ones would match less well."""
        homes = self._pools.pool_of(measured.peptides)
        parts = [
            self._decoy_maker(pool, number).of_library(measured.take(homes == number))
            for number, pool in enumerate(self._pools)
        ]
        return Library.concat(parts)

    def with_channels(self, predicted: Library) -> Library:
        """Add the label channels that share the predictions of a shard."""
        if not (self._adds_channels and len(predicted)):
            return predicted
        library, options = in_channels(predicted, self._lister.channels), self._settings.library
        table = library.precursors
        inside = table["mz"].between(options.min_mz, options.max_mz).to_numpy()
        return library.take(inside & ~table.duplicated(_PRECURSOR).to_numpy() & self._is_new(table))

    def _table(
        self, pool: PeptidePool, maker: UniqueDecoys | None, bounds: tuple[int, int]
    ) -> pd.DataFrame:
        entries = _usable(pool.entries(*bounds)[0])
        peptides, entry, form, charge, priors = self._lister.precursors(entries)
        _report_out_of_range(entries, entry[form])
        known = entries.table[["proteins", "genes", "collision_energy"]]
        known = known if self._has_energies else known.drop(columns="collision_energy")
        targets = _rows(peptides.proforma().array[form], charge, known, entry[form], decoy=False)
        targets = targets.join(priors)
        new = np.ones(len(form), bool) if self._adds_channels else self._is_new(targets)
        if entries.table["listed"].any() or self._lister.channels.has_labels:
            new &= ~_repeats(targets)
        if not new.all():
            targets, form, charge = targets[new].reset_index(drop=True), form[new], charge[new]
        if maker is None:
            return targets
        decoys, made_from = maker.of_peptides(peptides)
        decoy_of = np.full(len(peptides), -1)
        decoy_of[made_from] = np.arange(len(made_from))
        made = decoy_of[form] >= 0
        form, charge = form[made], charge[made]
        names = {name: prefixed(known[name], DECOY_PREFIX) for name in ("proteins", "genes")}
        text = decoys.proforma().array[decoy_of[form]]
        shuffled = _rows(text, charge, known.assign(**names), entry[form], decoy=True)
        shuffled = shuffled.join(targets.loc[made, priors.columns].reset_index(drop=True))
        return pd.concat([targets, shuffled], ignore_index=True)

    def _is_new(self, table: pd.DataFrame) -> NDArray[np.bool_]:
        """Mark the precursors that are not measured."""
        if self._taken is None:
            return np.ones(len(table), bool)
        return np.asarray(self._taken.get_indexer(_pairs(table)) < 0)

    @cached_property
    def _taken(self) -> pd.MultiIndex | None:
        if self._measured is None:
            return None
        taken = _pairs(self._measured.precursors)
        if self._adds_channels and self._decoys:
            taken = taken.append(_pairs(self.measured_decoys(self._measured).precursors)).unique()
        return taken

    def _decoy_maker(self, pool: PeptidePool, number: int) -> UniqueDecoys:
        every = [] if self._measured is None else [self._measured.peptides]
        measured = [peptides.take(self._pools.pool_of(peptides) == number) for peptides in every]
        return UniqueDecoys(pool, measured, self._settings.seed)

    def _count_forms(self, pool: PeptidePool) -> NDArray[np.int64]:
        """Of each sequence, in all its channels."""
        counts = np.ones(len(pool), np.int64)
        if self._lister.variable.rules:
            for start in range(0, len(pool), _SEQUENCES_AT_ONCE):
                entries, offsets = pool.entries(start, start + _SEQUENCES_AT_ONCE)
                forms = ragged.reduce_rows(np.add, self._lister.count_forms(entries), offsets)
                counts[start : start + _SEQUENCES_AT_ONCE] = forms
        return counts * len(self._lister.channels.labels)


def _rows(
    peptide: ArrayLike, charge: NDArray, known: pd.DataFrame, entry: NDArray, *, decoy: bool
) -> pd.DataFrame:
    columns = {name: column.array[entry] for name, column in known.items()}
    flags = np.full(len(entry), decoy)
    return pd.DataFrame({"peptide": peptide, "charge": charge, **columns, "decoy": flags})


def _repeats(targets: pd.DataFrame) -> NDArray[np.bool_]:
    repeats = targets.duplicated(_PRECURSOR).to_numpy()
    if "collision_energy" in targets:
        other_energy = repeats & ~targets.duplicated([*_PRECURSOR, "collision_energy"])
        reason = "a further collision energy of a precursor"
        ledger.skip("the peptide list", reason, targets["peptide"][other_energy])
    return repeats


def _pairs(precursors: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(precursors[_PRECURSOR])


def _usable(entries: BasePeptides) -> BasePeptides:
    reasons = unusable_reasons(entries.peptides)
    usable = reasons == ""
    if usable.all():
        return entries
    skip_problems("the digest", entries.peptides.take(~usable).proforma(), reasons[~usable])
    return entries.take(usable)


def _report_out_of_range(entries: BasePeptides, in_range: NDArray) -> None:
    lost = entries.table["listed"].to_numpy(bool).copy()
    lost[in_range] = False
    if lost.any():
        reason = "m/z outside library.min_mz to library.max_mz"
        ledger.skip("the peptide list", reason, entries.peptides.take(lost).proforma())
