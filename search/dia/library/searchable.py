"""A library that is ready to search: in memory, or on disk and read a window at a time."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.libraries.entries import joined
from pepcast.data.libraries.library import PRIOR_COLUMNS, Library
from pepcast.runtime.errors import InputError
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.scoring.elution import share

Item = TypeVar("Item")

# Precursors in memory at once while a library is prepared. One such block stays in memory.
BLOCK_PRECURSORS = 400_000
# A smaller file is read whole, which is faster.
WHOLE_FILE_BYTES = 50_000_000
PRECURSOR_COLUMNS = ["peptide", "charge", "mz", "rt", "ion_mobility", "proteins", "genes", "decoy"]
_TABLES = [field.name for field in fields(Assays) if field.name != "precursors"]
_TABLE_PREFIX = "assay_"
# A few targets have no decoy, so the shares of each that have a prior may differ by this much.
_UNLIKE_PRIORS = 0.1
# Isomers share an m/z. Their order settles ties, and so must not be that of the user's file.
_ORDER = [(name, "ascending") for name in ("mz", "peptide", "charge", "decoy", "rt")]


@dataclass(frozen=True)
class AssaysOnDisk:
    """An `AssaySource` in Arrow files, each a block of the library in order of m/z.

    A file is mapped only while it is read, so that its pages do not count as the job's memory.
    """

    paths: list[Path]
    # The first row of each block, and the end of the last.
    starts: NDArray[np.int64]

    def __len__(self) -> int:
        return int(self.starts[-1])

    def between(self, low: float, high: float) -> Assays:
        parts = []
        for block in map(_mapped, self.paths):
            parts.append(block.take(np.arange(*np.searchsorted(block["mz"], [low, high]))))
        table = pa.concat_tables(parts)
        return _assays(table.sort_by(_ORDER))

    def take(self, rows: NDArray[np.int64]) -> Assays:
        order = np.argsort(rows, kind="stable")
        groups = np.split(rows[order], np.searchsorted(rows[order], self.starts[1:-1]))
        parts = [
            _mapped(path).take(group - start)
            for path, group, start in zip(self.paths, groups, self.starts, strict=False)
        ]
        return _assays(pa.concat_tables(parts).take(np.argsort(order)))


@dataclass(frozen=True)
class SearchableLibrary:
    assays: Assays | AssaysOnDisk
    key: str
    decoys: int
    # False where all decoys go by a few names, or none, and so would be few decoy proteins.
    decoys_name_proteins: bool
    # The distinct `proteins` of its targets.
    target_proteins: pd.Series

    @classmethod
    def of(cls, parts: Iterable[Library], fragments: int, scratch: Path) -> "SearchableLibrary":
        """A library of more than one block goes into `scratch`, which must outlive it."""
        key, decoys, priors = hashlib.sha256(), 0, np.zeros((2, len(PRIOR_COLUMNS) + 1))
        names: dict[bool, set[str]] = {False: set(), True: set()}

        def noted(library: Library) -> Assays:
            nonlocal decoys
            assays = Assays.from_library(in_mz_order(library), fragments)
            key.update(assays_key(assays).encode())
            decoys += int(assays.decoy.sum())
            given = np.column_stack([np.ones(len(assays)), assays.log_priors < 0])
            for decoy, known in names.items():
                priors[int(decoy)] += given[assays.decoy == decoy].sum(axis=0)
                known.update(assays.precursors["proteins"][assays.decoy == decoy].unique())
            return assays

        blocks = map(noted, in_blocks(parts))
        held = list(islice(blocks, 2))
        assays = held[0] if len(held) == 1 else _written(chain(_emptied(held), blocks), scratch)
        _check_priors(share(priors[:, 1:], priors[:, :1]), decoys)
        named = 2 * len(names[True]) >= len(names[False])
        return cls(assays, key.hexdigest(), decoys, named, pd.Series(sorted(names[False])))

    def __len__(self) -> int:
        return len(self.assays)

    def precursors(self, rows: NDArray[np.int64]) -> pd.DataFrame:
        """The names of these rows, without holding all their fragments at once."""
        parts = np.array_split(rows, len(rows) // BLOCK_PRECURSORS + 1)
        tables = (self.assays.take(part).precursors[PRECURSOR_COLUMNS] for part in parts)
        return pd.concat(tables, ignore_index=True)

    def all_precursors(self) -> Iterator[pd.DataFrame]:
        """The names of all rows, a block at a time, indexed by row."""
        for rows in np.array_split(np.arange(len(self)), len(self) // BLOCK_PRECURSORS + 1):
            yield self.precursors(rows).set_axis(rows)


def _check_priors(given: NDArray, decoys: int) -> None:
    """`given` has the share of the targets, and of the decoys, that has a value in each column."""
    if decoys and (unlike := np.abs(given[0] - given[1]) > _UNLIKE_PRIORS).any():
        raise InputError(
            f"The library's targets and decoys do not both have {PRIOR_COLUMNS[unlike.argmax()]}, "
            "so a search could tell them apart by it. Give each decoy its target's value, or "
            "remove the column."
        )


def assays_key(assays: Assays) -> str:
    """A hash of all that a search reads of these assays."""
    table, key = assays.precursors, hashlib.sha256()
    numbers = table[["charge", "mz", "rt", "ion_mobility", "decoy"]].to_numpy(np.float64)
    text = ragged.text_to_bytes(pa.table(table[["peptide"]])["peptide"].combine_chunks())
    for values in (numbers, *text, *(getattr(assays, name) for name in _TABLES)):
        key.update(np.ascontiguousarray(values).data)
    return key.hexdigest()


def in_mz_order(library: Library) -> Library:
    keys = pa.table(library.precursors[[name for name, _ in _ORDER]])
    return library.take(pc.sort_indices(keys, _ORDER).to_numpy().astype(np.int64))


def in_blocks(parts: Iterable[Library]) -> Iterator[Library]:
    """Join small parts and cut large ones, to about BLOCK_PRECURSORS each."""
    held: list[Library] = []
    for part in parts:
        for start in range(0, len(part), BLOCK_PRECURSORS):
            rows = np.arange(start, min(start + BLOCK_PRECURSORS, len(part)))
            if held and sum(map(len, held)) + len(rows) > BLOCK_PRECURSORS:
                yield joined(list(_emptied(held)))
            held.append(part if len(rows) == len(part) else part.take(rows))
    if held:
        yield joined(held)


def _emptied(items: list[Item]) -> Iterator[Item]:
    """Yield each item and let go of it."""
    while items:
        yield items.pop(0)


def _written(blocks: Iterable[Assays], folder: Path) -> AssaysOnDisk:
    folder.mkdir(parents=True, exist_ok=True)
    paths, starts = [], [0]
    for number, assays in enumerate(blocks):
        table = pa.Table.from_pandas(assays.precursors[PRECURSOR_COLUMNS], preserve_index=False)
        for name in _TABLES:
            values = assays.row + starts[-1] if name == "row" else getattr(assays, name)
            column = pa.array(values.ravel())
            if values.ndim == 2:
                column = pa.FixedSizeListArray.from_arrays(column, values.shape[1])
            table = table.append_column(_TABLE_PREFIX + name, column)
        paths.append((folder / f"{number}.arrow").absolute())
        starts.append(starts[-1] + len(assays))
        with paths[-1].open("wb") as file, pa.ipc.new_file(file, table.schema) as writer:
            writer.write_table(table.combine_chunks())
    return AssaysOnDisk(paths, np.array(starts))


def _mapped(path: Path) -> pa.Table:
    with pa.memory_map(str(path)) as file:
        return pa.ipc.open_file(file).read_all()


def _assays(table: pa.Table) -> Assays:
    arrays = {}
    for name in _TABLES:
        column = table[_TABLE_PREFIX + name].combine_chunks()
        # Copies, as numba compiles anew for the read-only arrays that Arrow gives.
        if pa.types.is_fixed_size_list(column.type):
            arrays[name] = np.array(column.flatten()).reshape(-1, column.type.list_size)
        else:
            arrays[name] = np.array(column)
    return Assays(precursors=table.select(PRECURSOR_COLUMNS).to_pandas(), **arrays)
