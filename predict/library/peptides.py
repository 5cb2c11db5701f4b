"""The peptides of a library: those of a digest, those of lists, and entrapment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.irt_standards import (
    IRT_CHARGE,
    IRT_PROTEIN,
    IRT_STANDARDS,
    is_irt_standard,
)
from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.chemistry.modified_forms import ProteinEnds, with_fixed
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.proteome.decoys import ENTRAPMENT_PREFIX, entrapment_peptides, prefixed
from pepcast.data.proteome.digest import Digest, join_names
from pepcast.data.proteome.nonspecific import NonspecificDigest


def channels_of(settings: Settings) -> Channels:
    options = settings.library
    return Channels.of(options.channels, options.heavy_labels, settings.fixed_modifications)


@dataclass(frozen=True)
class BasePeptides:
    """Peptides before variable modifications and charges.

    `table` has `proteins`, `genes`, `charge` (0 for every charge of the settings),
    `collision_energy` (NaN for that of the settings), `listed` (asked for by name),
    `starts_protein`, `ends_protein` and `cleavage_probability` (NaN if not from a digest).
    """

    peptides: Peptides
    table: pd.DataFrame

    @classmethod
    def listed(cls, peptides: Peptides, table: pd.DataFrame) -> "BasePeptides":
        """From a table with `proteins`, `genes`, `charge` and perhaps `collision_energy`."""
        names = ["proteins", "genes", "charge", "collision_energy"]
        columns = table.reindex(columns=names).reset_index(drop=True)
        columns = columns.assign(listed=True, starts_protein=False, ends_protein=False)
        return cls(peptides, columns.assign(cleavage_probability=np.float32("nan")))

    @classmethod
    def digested(cls, digest: Digest, fixed: Sequence[str]) -> "BasePeptides":
        ends = ProteinEnds(*digest.at_protein_ends())
        peptides = with_fixed(digest.peptides(), list(map(parse_site_rule, fixed)), ends)
        table = digest.names().assign(
            charge=0,
            collision_energy=np.nan,
            listed=False,
            starts_protein=ends.starts,
            ends_protein=ends.ends,
            cleavage_probability=digest.probability(),
        )
        return cls(peptides, table)

    @classmethod
    def concat(cls, parts: Sequence["BasePeptides"]) -> "BasePeptides":
        table = pd.concat([part.table for part in parts], ignore_index=True)
        return cls(Peptides.concat([part.peptides for part in parts]), table)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def ends(self) -> ProteinEnds:
        starts, ends = (self.table[f"{end}_protein"].to_numpy(bool) for end in ("starts", "ends"))
        return ProteinEnds(starts, ends)

    def take(self, rows: ArrayLike) -> "BasePeptides":
        rows = ragged.as_indices(rows)
        return BasePeptides(self.peptides.take(rows), self.table.iloc[rows].reset_index(drop=True))


@dataclass(frozen=True)
class PeptidePool:
    """Distinct sequences, numbered from 0, each with one entry or several.

    Those of the `digest` come last, and stay spans of their proteins until they are asked for.
    Both parts are sorted by length: a shard of one length is predicted fastest.
    """

    listed: BasePeptides
    # Sequence `i` owns the rows `offsets[i]` up to `offsets[i + 1]` of `listed`.
    offsets: ragged.Offsets
    digest: Digest
    fixed: Sequence[str]

    @classmethod
    def of(cls, digest: Digest, listed: BasePeptides, settings: Settings) -> "PeptidePool":
        """Join the sources, so that a sequence has all the proteins that any of them gives it."""
        fixed = channels_of(settings).fixed
        if settings.library.entrapment == "shuffled" and len(listed):
            asked = listed.take(~is_irt_standard(listed.table["proteins"]))
            listed = BasePeptides.concat([listed, _shuffled(asked, digest, settings.seed)])
        if len(listed):
            shared = np.isin(_digest_keys(digest), sequence_keys(listed.peptides))
            moved = digest.take(shared)
            # What is on a list can be in the sample, so it is no entrapment.
            moved = moved.take(
                ~moved.proteins.decoy[moved.proteins.protein_of(moved.first_spans().start)]
            )
            listed = BasePeptides.concat([listed, BasePeptides.digested(moved, fixed)])
            digest = digest.take(~shared)
        digest = digest.take(np.argsort(digest.first_spans().length, kind="stable"))
        listed = listed.take(np.argsort(listed.peptides.lengths, kind="stable"))
        return cls(*_grouped(listed), digest, fixed)

    def __len__(self) -> int:
        return len(self.offsets) - 1 + len(self.digest)

    def keys(self) -> Keys:
        """The sorted keys of all sequences, with I = L."""
        return np.sort(np.append(sequence_keys(self.listed.peptides), _digest_keys(self.digest)))

    def sequences(self, block: int) -> Iterator[Peptides]:
        """All the sequences, some more than once; cheaper than `entries`."""
        yield self.listed.peptides
        for start in range(0, len(self.digest), block):
            yield self.digest.slice(start, start + block).peptides()

    def entries(self, start: int, stop: int) -> tuple[BasePeptides, ragged.Offsets]:
        """The entries of these sequences, and the offset of each sequence among them."""
        count = len(self.offsets) - 1
        offsets = self.offsets[min(start, count) : min(stop, count) + 1]
        digest = self.digest.slice(max(start - count, 0), max(stop - count, 0))
        entries = BasePeptides.digested(digest, self.fixed)
        if len(offsets) > 1:
            listed = self.listed.take(np.arange(offsets[0], offsets[-1]))
            entries = BasePeptides.concat([listed, entries])
        sizes = np.append(np.diff(offsets), np.ones(len(digest), np.int64))
        return entries, ragged.offsets_from_lengths(sizes)

    def names_of(self, peptides: Peptides) -> pd.DataFrame:
        """The `proteins` and `genes` that the pool has for each of these; "" if it has none."""
        digest = self.digest.take(np.isin(_digest_keys(self.digest), sequence_keys(peptides)))
        known = BasePeptides.concat([self.listed, BasePeptides.digested(digest, self.fixed)])
        names = known.table[["proteins", "genes"]].set_index(known.peptides.stripped())
        found = names[~names.index.duplicated()].reindex(peptides.stripped(), fill_value="")
        return found.reset_index(drop=True)


class PeptidePools:
    """All the peptides of a library: one pool, or one for each part of a nonspecific digest.

    Those are made as they are asked for, so that only one is in memory at a time.
    """

    def __init__(
        self, digest: Digest | NonspecificDigest, lists: Sequence[BasePeptides], settings: Settings
    ) -> None:
        self.digest, self._settings = digest, settings
        standards = [_standards()] if settings.library.irt_standards else []
        self.listed = BasePeptides.concat(
            [BasePeptides.digested(Digest.empty(), []), *lists, *standards]
        )

    def __bool__(self) -> bool:
        digested = len(self.digest) if isinstance(self.digest, Digest) else self.digest.span_count
        return bool(digested or len(self.listed))

    def __iter__(self) -> Iterator[PeptidePool]:
        if isinstance(self.digest, Digest):
            yield PeptidePool.of(self.digest, self.listed, self._settings)
            return
        listed_in = self.pool_of(self.listed.peptides)
        for part, digest in enumerate(self.digest):
            yield PeptidePool.of(digest, self.listed.take(listed_in == part), self._settings)

    def pool_of(self, peptides: Peptides) -> NDArray[np.int64]:
        """The number of the pool that each of these would be in."""
        if isinstance(self.digest, Digest):
            return np.zeros(len(peptides), np.int64)
        return self.digest.part_of(peptides)

    def names_of(self, peptides: Peptides) -> pd.DataFrame:
        """The `proteins` and `genes` that the pools have for each of these; "" if none."""
        homes, found = self.pool_of(peptides), []
        for number, pool in enumerate(self):
            rows = np.flatnonzero(homes == number)
            found.append(pool.names_of(peptides.take(rows)).set_axis(rows))
        return pd.concat(found).sort_index()


def _digest_keys(digest: Digest) -> Keys:
    return digest.first_spans().keys(digest.proteins, merge_isoleucine=True)


def _standards() -> BasePeptides:
    table = pd.DataFrame(
        {"proteins": IRT_PROTEIN, "genes": "", "charge": [IRT_CHARGE] * len(IRT_STANDARDS)}
    )
    return BasePeptides.listed(parse_peptides(list(IRT_STANDARDS)), table)


def _shuffled(listed: BasePeptides, digest: Digest, seed: int) -> BasePeptides:
    avoid = np.sort(np.append(sequence_keys(listed.peptides), _digest_keys(digest)))
    peptides, rows = entrapment_peptides(listed.peptides, seed, avoid)
    table = listed.table.iloc[rows].reset_index(drop=True)
    proteins = prefixed(table["proteins"].replace("", "peptide"), ENTRAPMENT_PREFIX)
    genes = prefixed(table["genes"], ENTRAPMENT_PREFIX)
    return BasePeptides(peptides, table.assign(proteins=proteins, genes=genes, listed=False))


def _grouped(entries: BasePeptides) -> tuple[BasePeptides, ragged.Offsets]:
    """Bring the entries of each sequence together, and let them share what is known of it."""
    sequence, distinct = pd.factorize(entries.peptides.stripped())
    table = entries.table.copy()
    for column in ("proteins", "genes"):
        names = pd.Series(table[column].array, sequence).str.split(";").explode().astype("str")
        joined = join_names(names.index.to_numpy(np.int64), names.str.strip(), len(distinct))
        table[column] = joined.array[sequence]
    for column in ("starts_protein", "ends_protein"):
        table[column] = table[column].groupby(sequence).transform("any")
    grouped = replace(entries, table=table).take(np.argsort(sequence, kind="stable"))
    return grouped, ragged.offsets_from_lengths(np.bincount(sequence))
