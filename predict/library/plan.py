"""List the precursors of a library, a shard at a time: forms, labels, charges and decoys."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.modifications import Modification, SiteRule, parse_site_rule
from pepcast.data.chemistry.modified_forms import VariableModifications, with_heavy_partners
from pepcast.data.chemistry.parse_peptides import skip_problems
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys, span_keys
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import as_decoys, decoy_peptides
from pepcast.models.encoding import unusable_reasons
from pepcast.predict.library.peptides import Entries, PeptidePool
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_FORMS_IN_A_LIBRARY, MAX_FORMS_OF_A_PEPTIDE

_SEQUENCES_AT_ONCE = 100_000


def modifications_asked(settings: Settings) -> list[Modification]:
    """The fixed and variable modifications and the labels; refuses one with no formula."""
    options = settings.library
    rules = [*settings.fixed_modifications, *options.variable_modifications, *options.heavy_labels]
    modifications = [rule.modification for rule in _rules(rules)]
    for rule, modification in zip(rules, modifications, strict=True):
        if modification.composition is None:
            raise InputError(
                f"Modification {rule!r}: the models need its atoms, and this mass is not in "
                "Unimod. Give its formula, as in Formula:C2H2O@K."
            )
    return modifications


class LibraryPlan:
    """The shards of a library: tables for `predict_library`, made as they are asked for.

    The precursors of `measured` are left out, and no decoy equals one of them.
    """

    def __init__(
        self,
        pool: PeptidePool,
        settings: Settings,
        *,
        decoys: bool,
        measured: Library | None = None,
    ) -> None:
        self._pool, self._settings, self._decoys = pool, settings, decoys
        self._labels = _rules(settings.library.heavy_labels)
        self._variable = VariableModifications(
            _rules(settings.library.variable_modifications),
            settings.library.max_variable_modifications,
            _rules(settings.fixed_modifications),
        )
        self._bounds = self._shard_bounds()
        self._taken = None if measured is None else _pairs(measured.precursors)
        if decoys:
            others = [] if measured is None else [measured.peptides]
            self._targets = np.sort(np.concatenate([pool.keys(), *map(sequence_keys, others)]))
            self._without_decoy = self._decoy_clashes(others)

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for start, stop in pairwise(self._bounds.tolist()):
            yield self._precursors(_usable(self._pool.entries(start, stop)[0]))

    def measured_decoys(self, measured: Library) -> Library:
        """Decoys with their targets' intensities: predicted ones would match less well."""
        targets = measured.take(self._may_have_decoy(measured.peptides))
        return decoy_library(targets, self._settings.seed, self._targets)

    def _may_have_decoy(self, peptides: Peptides) -> NDArray[np.bool_]:
        return ~np.isin(_exact_keys(peptides), self._without_decoy)

    def _precursors(self, entries: Entries) -> pd.DataFrame:
        modified = self._variable.forms(entries.peptides, entries.ends)
        peptides, of_form = with_heavy_partners(modified.peptides, self._labels)
        entry = modified.rows[of_form]
        rows, charges = self._charged(peptides, entries.table["charge"].to_numpy()[entry])
        _report_out_of_range(entries, entry[rows])
        table = entries.table[["proteins", "genes"]].iloc[entry[rows]].reset_index(drop=True)
        table.insert(0, "peptide", peptides.proforma().array[rows])
        table.insert(1, "charge", charges)
        new = ~table.duplicated(["peptide", "charge"]).to_numpy()
        if self._taken is not None:
            new &= self._taken.get_indexer(_pairs(table)) < 0
        targets, rows = table[new].assign(decoy=False), rows[new]
        if not self._decoys:
            return targets.reset_index(drop=True)
        decoys, made_from = decoy_peptides(peptides, self._settings.seed, self._targets)
        text = decoys.proforma().set_axis(made_from).reindex(rows)
        made = text.notna().to_numpy() & self._may_have_decoy(peptides)[rows]
        return pd.concat([targets, as_decoys(targets[made], text[made])], ignore_index=True)

    def _charged(self, peptides: Peptides, given: NDArray) -> tuple[NDArray, NDArray]:
        """The row and charge of each precursor within the m/z range."""
        options = self._settings.library
        usual = np.unique(options.charges)
        offsets = ragged.offsets_from_lengths(np.where(given > 0, 1, len(usual)))
        rows = ragged.row_of_each(offsets)
        charges = np.where(given[rows] > 0, given[rows], usual[ragged.position_of_each(offsets)])
        mz = mass_to_mz(peptides.masses()[rows], charges)
        inside = (mz >= options.min_mz) & (mz <= options.max_mz)
        return rows[inside], charges[inside].astype(np.int64)

    def _shard_bounds(self) -> NDArray[np.int64]:
        """Cut between sequences, so that repeats of a precursor meet in one shard."""
        counts = np.ones(len(self._pool), np.int64)
        for start in range(0, len(counts) if self._variable.rules else 0, _SEQUENCES_AT_ONCE):
            entries, offsets = self._pool.entries(start, start + _SEQUENCES_AT_ONCE)
            forms = self._variable.count_forms(entries.peptides, entries.ends)
            counts[start : start + _SEQUENCES_AT_ONCE] = ragged.reduce_rows(np.add, forms, offsets)
            _refuse_too_many(entries.peptides, forms, int(counts.sum()))
        counts *= 2 if self._labels else 1
        shard = (np.cumsum(counts) - counts) // self._settings.library.shard_size
        return np.append(np.flatnonzero(np.diff(shard, prepend=-1)), len(counts))

    def _decoy_clashes(self, others: Sequence[Peptides]) -> Keys:
        """Anagrams may be shuffled into the same decoy, which only the first of them gets."""

        def keys(peptides: Peptides) -> pd.DataFrame:
            decoys, rows = decoy_peptides(peptides, self._settings.seed, self._targets)
            return pd.DataFrame({"own": _exact_keys(peptides)[rows], "decoy": _exact_keys(decoys)})

        blocks = chain(others, self._pool.sequences(_SEQUENCES_AT_ONCE))
        pairs = pd.concat(map(keys, blocks), ignore_index=True).drop_duplicates("own")
        return np.asarray(pairs["own"][pairs["decoy"].duplicated()], np.uint64)


def _rules(texts: Sequence[str]) -> list[SiteRule]:
    return list(map(parse_site_rule, texts))


def _pairs(precursors: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(precursors[["peptide", "charge"]])


def _exact_keys(peptides: Peptides) -> Keys:
    starts = peptides.offsets[:-1]
    return span_keys(peptides.residues, starts, peptides.lengths, merge_isoleucine=False)


def _usable(entries: Entries) -> Entries:
    reasons = unusable_reasons(entries.peptides)
    usable = reasons == ""
    skip_problems("the digest", entries.peptides.take(~usable).proforma(), reasons[~usable])
    return entries.take(usable)


def _report_out_of_range(entries: Entries, in_range: NDArray) -> None:
    lost = entries.table["listed"].to_numpy(bool).copy()
    lost[in_range] = False
    reason = "m/z outside library.min_mz to library.max_mz"
    ledger.skip("the peptide list", reason, entries.peptides.take(lost).proforma())


def _refuse_too_many(peptides: Peptides, forms: NDArray, total: int) -> None:
    remedy = "Lower library.max_variable_modifications, or list fewer variable modifications."
    if forms.max() > MAX_FORMS_OF_A_PEPTIDE:
        worst = peptides.take([forms.argmax()]).stripped()[0]
        raise InputError(f"{worst} has over {MAX_FORMS_OF_A_PEPTIDE:,} modified forms. {remedy}")
    if total > MAX_FORMS_IN_A_LIBRARY:
        raise InputError(f"The library has over {MAX_FORMS_IN_A_LIBRARY:,} peptides. {remedy}")
